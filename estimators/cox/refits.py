"""Compiled loops that draw resamples and refit each."""

import math

import numpy as np

from estimators._jit import compiled
from estimators._random import draw_buffer, fill_indices, fill_uniform
from estimators.common.types import Floats, Ints
from estimators.cox.solver import CONVERGED, NO_INFORMATION, solve


@compiled
def baseline_steps(ends: Ints, point: Floats, origin: Floats, ranks: int, where: Ints, values: Floats) -> int:
    """Write the ranks and values of the steps of F₀ = 1 − exp(−Λ) at s = 0, and return their number."""
    levels, shift, count = ends.size - 1, 0.0, 0
    for j in range(origin.size):
        shift += origin[j] * point[levels + j]
    for k in range(levels):
        if k == 0 or point[k] > point[k - 1]:
            where[count], values[count] = ends[k], -math.expm1(-np.exp(point[k] + shift))
            count += 1
    if ends[levels] < ranks - 1:  # the last rank is ∞
        where[count], values[count] = ends[levels], 1.0
        count += 1
    return count


@compiled
def refit(
    choices: Ints,
    thresholds: Floats,
    pool: Ints,
    key: np.uint64,
    first: int,
    count: int,
    covariates: Floats,
    origin: Floats,
    ranks: int,
    hazard_guess: Floats,
    coefficient_guess: Floats,
    tolerance: float,
) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    """A tile for `StepBatch.gather`, the whitened coefficients, and the numbers of the refits that converged.

    Row i of `choices` lists the ranks that bound subject i's possible intervals. With `thresholds`, a
    uniform draw picks the interval. Without them, each subject keeps its first interval, and subjects are drawn
    from `pool`.
    """
    n, free = len(choices), len(covariates)
    left, right, weights, draws = choices[:, 0].copy(), choices[:, 1].copy(), np.ones(n), draw_buffer(n)
    sizes, converged, coefficients = (np.empty(count, np.int64), np.empty(count, np.int64), np.empty((count, free)))
    where, values = np.empty(count * n, np.int64), np.empty(count * n)
    kept = steps = 0
    for b in range(first, first + count):
        if thresholds.size:
            fill_uniform(key, b, draws)
            for i in range(n):
                interval = np.uint64(draws[i] >= thresholds[i, 0]) + np.uint64(draws[i] >= thresholds[i, 1])
                left[i], right[i] = choices[i, interval], choices[i, interval + np.uint64(1)]
        else:
            fill_indices(key, b, n, draws)
            for i in range(n):
                weights[i] = 0.0
            for i in range(n):
                weights[pool[draws[i]]] += 1.0
        solution = solve(left, right, weights, covariates, ranks, hazard_guess, coefficient_guess, tolerance)
        status, ends, point = solution.status, solution.ends, solution.point
        if status == CONVERGED or (status == NO_INFORMATION and free == 0):
            sizes[kept] = baseline_steps(ends, point, origin, ranks, where[steps:], values[steps:])
            for j in range(free):
                coefficients[kept, j] = point[ends.size - 1 + j]
            converged[kept], steps, kept = b, steps + sizes[kept], kept + 1
    return sizes[:kept], where[:steps].copy(), values[:steps].copy(), coefficients[:kept], converged[:kept]
