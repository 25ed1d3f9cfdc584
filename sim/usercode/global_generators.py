"""The global random generators, which older code draws from in place of `rng`.

They are NumPy's, Python's, and numba's copies of both. A frozen SciPy distribution also uses NumPy's.
"""

import hashlib
import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from estimators.common import library_internals

State = tuple[Any, Any]


@cache
def numpys() -> np.random.RandomState:
    generator: np.random.RandomState = library_internals.numpys_global_generator()
    return generator


@cache
def pythons() -> random.Random:
    generator: random.Random = library_internals.pythons_global_generator()
    return generator


class _Latest:
    """The key of the latest seeding, and the number of processes that have been started since."""

    key: tuple[int, ...] = ()
    processes = 0


def seed(*key: int) -> None:
    """Give each generator its own stream, named by the key."""
    _Latest.key, _Latest.processes = key, 0
    entropy = _entropy(key)
    np.random.seed(np.frombuffer(entropy, "<u4", 4))
    random.seed(int.from_bytes(entropy[16:32], "little"))
    library_internals.seed_numba(entropy[32:48], entropy[48:])


def seed_numba_too() -> None:
    """numba has just been imported, so it missed the latest seeding."""
    entropy = _entropy(_Latest.key)
    library_internals.seed_numba(entropy[32:48], entropy[48:])


def _entropy(key: tuple[int, ...]) -> bytes:
    return hashlib.blake2b(" ".join(map(str, key)).encode()).digest()


def key_of_new_process() -> tuple[int, ...]:
    """The key for the next process that users' code starts. Its last number counts those processes, from 1."""
    _Latest.processes += 1
    return (*_Latest.key, _Latest.processes)


def state() -> State:
    return np.random.get_state(legacy=False), random.getstate()


def restore(saved: State) -> None:
    np.random.set_state(saved[0])
    random.setstate(saved[1])


def position() -> tuple[int, ...]:
    """A number for each generator, which changes with every draw from it."""
    now: Any = np.random.get_state(legacy=False)
    of_numpy = b"".join(np.asarray(part).tobytes() for part in (*now["state"].values(), now["has_gauss"]))
    of_numba = (hash((index, *words)) for index, words in library_internals.numba_generator_states())
    return hash(of_numpy), hash(random.getstate()), *of_numba


def moved_since(before: tuple[int, ...]) -> tuple[int, ...]:
    """The positions of the generators that have been drawn from, or seeded."""
    return tuple(now for then, now in zip(before, position(), strict=False) if then != now)


@contextmanager
def borrowed() -> Iterator[None]:
    """Leave the caller's generators as they were."""
    saved = state()
    try:
        yield
    finally:
        restore(saved)
