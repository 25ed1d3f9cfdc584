"""The compiled loops. A tile is a number of consecutive resamples, with one in each row."""

from functools import cache
from typing import Any

import numba
import numpy as np

from estimators._jit import compiled
from estimators._random import draw_buffer, fill_indices
from estimators.common.types import Floats, Ints


@compiled
def indices(key: np.uint64, first: int, count: int, draws: int, choices: int) -> Ints:
    """For each resample, `draws` indices that are uniform on 0 … choices − 1."""
    found, buffer = np.empty((count, draws), np.uint32), draw_buffer(draws)
    for b in range(count):
        fill_indices(key, first + b, choices, buffer)
        for k in range(draws):
            found[b, k] = buffer[k]
    return found


@compiled
def gathered(values: Floats, index: Ints) -> Floats:
    """values[index], which NumPy would compute only after converting the indices."""
    found = np.empty(index.shape)
    for b in range(index.shape[0]):
        for k in range(index.shape[1]):
            found[b, k] = values[index[b, k]]
    return found


@compiled
def counts(index: Ints, choices: int) -> Floats:
    """How often each resample has each index."""
    found, own = np.empty((len(index), choices)), np.zeros(choices, np.uint32)
    for b in range(index.shape[0]):
        for k in range(index.shape[1]):
            own[index[b, k]] += np.uint32(1)
        for k in range(choices):
            found[b, k], own[k] = own[k], 0
    return found


@cache
def loop_over(statistic: Any, arrays: int, is_unpacked: bool) -> Any:
    """A compiled loop that fills `out` with a user's numba function of each resample of one or two arrays."""

    def of_one(out: Floats, stacks: Any, extras: Any) -> None:
        for b in range(len(out)):
            out[b] = statistic(stacks[0][b], *extras)

    def of_two(out: Floats, stacks: Any, extras: Any) -> None:
        for b in range(len(out)):
            out[b] = statistic(stacks[0][b], stacks[1][b], *extras)

    def of_a_pair(out: Floats, stacks: Any, extras: Any) -> None:
        for b in range(len(out)):
            out[b] = statistic((stacks[0][b], stacks[1][b]), *extras)

    return numba.njit(of_one if arrays == 1 else of_two if is_unpacked else of_a_pair)
