"""The compiled loops. A tile is a number of consecutive resamples, with one in each row."""

from functools import cache
from typing import Any

import numba
import numpy as np

from estimators._jit import compiled, vectorised
from estimators._random import draw_buffer, fill_indices
from estimators.common.types import Floats, Ints


@compiled
def indices(key: np.uint64, first: int, count: int, draws: int, choices: int) -> Ints:
    """For each resample, `draws` indices that are uniform on 0 … choices − 1."""
    found = np.empty((count, draws + draws % 2), np.uint32)  # each random word gives two indices
    for b in range(count):
        fill_indices(key, first + b, choices, found[b])
    return np.ascontiguousarray(found[:, :draws])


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


@vectorised
def means(key: np.uint64, first: int, count: int, draws: int, terms: Floats) -> Floats:
    """counts(indices(…)) @ terms.T / draws, without those two arrays. Four resamples share each pass over a term."""
    size = terms.shape[1]
    found, drawn = np.empty((count + 3, len(terms))), draw_buffer(draws)
    whole, own = np.zeros((4, size), np.int32), np.empty((4, size))
    for start in range(0, count, 4):
        for b in range(4):
            fill_indices(key, first + start + b, size, drawn)
            for k in range(draws):
                whole[b, drawn[k]] += np.int32(1)
        for b in range(4):
            for k in range(size):
                own[b, k], whole[b, k] = whole[b, k], 0
        for j in range(len(terms)):
            one = two = three = four = 0.0
            for k in range(size):
                one += own[0, k] * terms[j, k]
                two += own[1, k] * terms[j, k]
                three += own[2, k] * terms[j, k]
                four += own[3, k] * terms[j, k]
            found[start, j], found[start + 1, j] = one / draws, two / draws
            found[start + 2, j], found[start + 3, j] = three / draws, four / draws
    return found[:count]


@compiled
def quantiles(ordered: Floats, probabilities: Floats) -> Floats:
    """`ordered` has a sorted row for each column of `probabilities`, with any NaN last."""
    found = np.full(probabilities.shape, np.nan)
    for j in range(len(ordered)):
        count = ordered.shape[1]
        while count and np.isnan(ordered[j, count - 1]):
            count -= 1
        for k in range(len(probabilities)):
            if count and not np.isnan(probabilities[k, j]):
                place = min(max(np.rint(1e9 * (count + 1) * probabilities[k, j]) / 1e9, 1), count) - 1
                low, high, weight = ordered[j, int(place)], ordered[j, int(np.ceil(place))], place % 1
                found[k, j] = low if low == high else (1 - weight) * low + weight * high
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
