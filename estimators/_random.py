"""Counter-based random numbers for the inner bootstraps.

Word k of a stream is SplitMix64's output function applied to key + k·γ (Steele, Lea and Flood, 2014).
No word depends on the one before, so the loop runs in SIMD lanes, and resample b is the same
however the resamples are tiled.
"""

import numpy as np

from estimators._jit import compiled, inlined
from estimators.common.checks import generator
from estimators.common.types import Ints, Seed

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def stream_key(seed: Seed) -> np.uint64:
    """The key of a fresh stream. A Generator advances by one draw."""
    return np.uint64(generator(seed).integers(0, 2**64, dtype=np.uint64))


@inlined
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def draw_buffer(n: int) -> Ints:
    """Room for n draws; the length is even, as each 64-bit word gives two."""
    return np.empty(n + n % 2, np.uint32)


@compiled
def fill_uniform(key: np.uint64, resample: int, draws: Ints) -> None:
    """Fill a `draw_buffer` with the uniform 32-bit integers of one resample."""
    words = draws.view(np.uint64)
    state = key + np.uint64(resample) * np.uint64(words.size) * _GAMMA
    for k in range(words.size):
        state += _GAMMA
        words[k] = _mix(state)


@compiled
def fill_indices(key: np.uint64, resample: int, n: int, draws: Ints) -> None:
    """Fill a `draw_buffer` with indices uniform on 0 … n−1, each to within 2⁻³² in probability."""
    fill_uniform(key, resample, draws)
    size = np.uint64(np.uint32(n))
    for k in range(draws.size):
        draws[k] = (np.uint64(draws[k]) * size) >> np.uint64(32)


@compiled
def fill_counts(key: np.uint64, resample: int, draws: Ints, counts: Ints) -> None:
    """How often each of the n = counts.size subjects is drawn in the n draws of `fill_indices`."""
    fill_uniform(key, resample, draws)
    size = np.uint64(np.uint32(counts.size))
    for k in range(counts.size):
        counts[k] = 0
    for k in range(counts.size):
        counts[(np.uint64(draws[k]) * size) >> np.uint64(32)] += 1
