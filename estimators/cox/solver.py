"""The joint maximiser of the Cox likelihood, by active-set Newton steps with a line search."""

import math

import numpy as np

from estimators._jit import compiled
from estimators._newton import System, coarsen, conjugate_gradients, dot, line_search, next_target, optimality_gap
from estimators.common.types import Floats, Ints
from estimators.cox.likelihood import Problem, derivatives, log_likelihood, reduce_to_innermost

CONVERGED, NO_INFORMATION, UNBOUNDED, STALLED = range(4)

_MOST_ITERATIONS, _MOST_SHORTENINGS = 500, 60
_LONGEST_MOVE = 6.0  # in a log hazard
#: A larger standard deviation of βᵀs counts as separation, because no real hazard ratios are that large.
_SEPARATED = 40.0
#: Information per subject, on whitened covariates, below which the likelihood is flat.
_FLAT = 1e-7


@compiled
def solve(
    left: Ints,
    right: Ints,
    weights: Floats,
    covariates: Floats,
    ranks: int,
    hazard_guess: Floats,
    coefficient_guess: Floats,
    tolerance: float,
) -> tuple[int, Ints, Floats, float, float, int]:
    """(status, ranks of the innermost right ends, levels and coefficients, log likelihood, gap, iterations).

    `left` and `right` are ranks among all times. `hazard_guess` is Λ at every rank, or empty.
    """
    problem, ends = reduce_to_innermost(left, right, weights, covariates, ranks)
    levels, subjects = ends.size - 1, weights.sum()
    point = _starting_point(problem, ends, hazard_guess, coefficient_guess)
    if levels == 0:
        return NO_INFORMATION, ends, point, 0.0, 0.0, 0
    sequence, terms = np.zeros(levels, np.int64), np.empty((8, problem[0].size))
    value = log_likelihood(problem, point, terms)
    status, length, moved, gap, iteration = STALLED, 1.0, 0.0, math.inf, 0
    while True:
        gradient, system = derivatives(problem, point.size, terms)
        gap = optimality_gap(point, gradient, sequence) / subjects
        # Under separation the gradient vanishes while β keeps moving, so a loose tolerance is not enough.
        if gap < tolerance and (moved < math.sqrt(tolerance) or gap < 1e-10):
            status = CONVERGED
            break
        if dot(point[levels:], point[levels:]) > _SEPARATED**2:
            return UNBOUNDED, ends, point, value, gap, iteration
        if iteration == _MOST_ITERATIONS or not math.isfinite(value):
            break
        iteration += 1
        target = next_target(system, point, gradient, sequence, gap, iteration, length)
        length = _LONGEST_MOVE / max(_farthest(point, target), _LONGEST_MOVE)
        trial, value, length = line_search(
            log_likelihood, problem, terms, point, value, gradient, target, length, subjects, _MOST_SHORTENINGS
        )
        point, moved = trial, _farthest(point[levels:], trial[levels:])
    if len(covariates) and _is_flat(profile_information(system, point), subjects):
        status = UNBOUNDED
    return status, ends, point, value, gap, iteration


@compiled
def _farthest(one: Floats, other: Floats) -> float:
    distance = 0.0
    for k in range(one.size):
        distance = max(distance, abs(other[k] - one[k]))
    return distance


@compiled
def _starting_point(problem: Problem, ends: Ints, hazard_guess: Floats, coefficient_guess: Floats) -> Floats:
    """A coarse step function that follows the guess, with a jump inside every subject's interval."""
    low, high, _, _, early, bounded = problem
    levels = ends.size - 1
    latest_start = np.zeros(levels + 1, np.int64)
    for i in range(early, bounded):
        latest_start[high[i]] = max(latest_start[high[i]], low[i] + 1)
    point = np.empty(levels + coefficient_guess.size)
    width, start = max(int(levels / (1.2 * low.size ** (1 / 3) + 1)), 1), 0
    for stop in range(1, levels + 1):
        if stop == levels or stop - start >= width or latest_start[stop] > start:
            middle = (start + stop - 1) // 2
            hazard = -math.log1p(-(middle + 1) / (levels + 1))
            if hazard_guess.size:  # the blend rises strictly even where the guess is flat
                hazard = 0.1 * hazard + 0.9 * hazard_guess[ends[middle]]
            for k in range(start, stop):
                point[k] = math.log(hazard)
            start = stop
    for j in range(coefficient_guess.size):
        point[levels + j] = coefficient_guess[j]
    return point


@compiled
def profile_information(system: System, point: Floats) -> Floats:
    """The information on β when the heights of Λ's steps are estimated too: a Schur complement."""
    free, levels = len(system[5]), system[0].size
    group, count = np.zeros(levels, np.uint32), 0
    for k in range(1, levels):
        count += point[k] > point[k - 1]
        group[k] = count
    diagonal, sub, rows, columns, values, border, corner = coarsen(system, group, count + 1)
    among_levels = (diagonal, sub, rows, columns, values, border[:0], corner[:0])
    information = corner.copy()
    for j in range(free):
        solution = conjugate_gradients(among_levels, border[j].copy(), 1e-9)
        for other in range(free):
            information[j, other] -= dot(border[other], solution)
    return information


@compiled
def _is_flat(information: Floats, subjects: float) -> bool:
    """Whether the matrix, which this overwrites, is singular."""
    free = len(information)
    for j in range(free):
        if not information[j, j] > _FLAT * subjects:
            return True
        for row in range(j + 1, free):
            for column in range(j + 1, free):
                information[row, column] -= information[row, j] * information[j, column] / information[j, j]
    return False
