"""The random stream of each replicate and method: `SeedSequence(seed, spawn_key=(data, replicate, stream))`.

Making one such sequence takes longer than many a method does. So the words that it would give its generator are
derived here for many replicates at once, by NumPy's own algorithm, which NumPy promises never to change.
"""

from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from estimators.common.types import Ints

_AT_ONCE = 512
_POOL = 4
#: The first multiplier, and the factor between multipliers: of the hash of entropy, and of the output.
_ENTROPY_HASH, _OUTPUT_HASH = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIX_KEPT, _MIX_ADDED = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def generator(seed: int, data: int, replicate: int, stream: int) -> Generator:
    words = _seed_words(seed, data, replicate // _AT_ONCE, stream)[replicate % _AT_ONCE]
    return Generator(PCG64(_PreparedSequence(words, seed, (data, replicate, stream))))


class _PreparedSequence(SeedSequence):
    """It knows the words that seed a PCG64. For all else, as for spawning, it makes the real sequence."""

    def __init__(self, words: Ints, seed: int, key: tuple[int, ...]) -> None:
        self._words: Ints | None = words
        self._seed, self._key = seed, key

    @cached_property
    def _real(self) -> SeedSequence:
        return SeedSequence(self._seed, spawn_key=self._key)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        words, self._words = self._words, None  # only its own generator asks first
        return self._real.generate_state(n_words, dtype) if words is None else words

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._real.__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(self._real)


for _name in ("entropy", "spawn_key", "pool", "pool_size", "n_children_spawned", "state", "spawn"):
    setattr(_PreparedSequence, _name, property(attrgetter(f"_real.{_name}")))


@lru_cache(maxsize=256)
def _seed_words(seed: int, data: int, batch: int, stream: int) -> Ints:
    """A row per replicate of the batch."""
    replicates = np.arange(batch * _AT_ONCE, (batch + 1) * _AT_ONCE, dtype=np.uint32)[:, None]
    pool = SeedSequence(seed, spawn_key=(data,)).pool[None, :]
    hashes = _POOL * (_POOL + len(_as_words(data)))
    for word in (replicates, *_as_words(stream)):
        pool = _MIX_KEPT * pool - _MIX_ADDED * _hashed(word, _ENTROPY_HASH, hashes, _POOL)
        pool ^= pool >> 16
        hashes += _POOL
    return _hashed(np.tile(pool, 2), _OUTPUT_HASH, 0, 2 * _POOL).astype("<u4").view("<u8").astype(np.uint64)


def _hashed(words: Any, constants: tuple[int, int], done: int, count: int) -> Ints:
    """A column for each of the next `count` multipliers."""
    first, factor = constants
    multipliers = np.array([first * pow(factor, done + k, 2**32) % 2**32 for k in range(count + 1)], np.uint32)
    values: Ints = (words ^ multipliers[:-1]) * multipliers[1:]
    return values ^ (values >> 16)


def _as_words(number: int) -> list[np.uint32]:
    return [np.uint32(number >> shift & 0xFFFFFFFF) for shift in range(0, number.bit_length() or 1, 32)]
