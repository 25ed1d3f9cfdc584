"""The joint maximiser of the Cox likelihood, by active-set Newton steps with a line search.

A *point* holds the unknowns: first the levels of log Λ, and then the coefficients β.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._jit import compiled
from estimators._newton import System, coarsen, conjugate_gradients, dot, line_search, next_target, optimality_gap
from estimators.common.types import Floats, Ints
from estimators.cox.likelihood import Problem, derivatives, empty_terms, log_likelihood, reduce_to_innermost

CONVERGED, NO_INFORMATION, UNBOUNDED, STALLED = range(4)

_MOST_ITERATIONS, _MOST_SHORTENINGS = 500, 60
_LONGEST_MOVE = 6.0  # in a log hazard
#: A larger standard deviation of βᵀs counts as separation, because no real hazard ratios are that large.
_SEPARATED = 40.0
#: Information per subject, on whitened covariates, below which the likelihood is flat.
_FLAT = 1e-7
#: A gap that is as small as rounding allows.
_NO_GAP = 1e-10


class Solution(NamedTuple):
    status: int
    #: The ranks of the right ends of the innermost intervals.
    ends: Ints
    point: Floats
    loglik: float
    #: The largest violation of the conditions for a maximum, per subject.
    gap: float
    iterations: int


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
) -> Solution:
    """`left` and `right` are ranks among all times. `hazard_guess` is Λ at every rank, or empty."""
    problem, ends = reduce_to_innermost(left, right, weights, covariates, ranks)
    point = _starting_point(problem, ends, hazard_guess, coefficient_guess)
    levels = ends.size - 1
    if levels == 0:
        return Solution(NO_INFORMATION, ends, point, 0.0, 0.0, 0)

    subjects = weights.sum()
    sequence = np.zeros(levels, np.int64)  # all levels belong to one non-decreasing sequence
    terms = empty_terms(problem)
    loglik = log_likelihood(problem, point, terms)
    status, iteration = STALLED, 0
    step_length, coefficients_moved = 1.0, 0.0
    while True:
        gradient, system = derivatives(problem, point.size, terms)
        gap = optimality_gap(point, gradient, sequence) / subjects
        if _has_converged(gap, coefficients_moved, tolerance):
            status = CONVERGED
            break
        coefficients = point[levels:]
        if dot(coefficients, coefficients) > _SEPARATED**2:
            return Solution(UNBOUNDED, ends, point, loglik, gap, iteration)
        if iteration == _MOST_ITERATIONS or not math.isfinite(loglik):
            break
        iteration += 1
        target = next_target(system, point, gradient, sequence, gap, iteration, step_length)
        longest = _LONGEST_MOVE / max(_largest_difference(point, target), _LONGEST_MOVE)
        point, loglik, step_length = line_search(
            log_likelihood, problem, terms, point, loglik, gradient, target, longest, subjects, _MOST_SHORTENINGS
        )
        coefficients_moved = _largest_difference(coefficients, point[levels:])

    if len(covariates) and _is_flat(profile_information(system, point), subjects):
        status = UNBOUNDED
    return Solution(status, ends, point, loglik, gap, iteration)


@compiled
def _has_converged(gap: float, coefficients_moved: float, tolerance: float) -> bool:
    if not gap < tolerance:
        return False
    # Under separation the gradient vanishes while β keeps moving, so a loose tolerance is not enough.
    return coefficients_moved < math.sqrt(tolerance) or gap < _NO_GAP


@compiled
def _largest_difference(one: Floats, other: Floats) -> float:
    distance = 0.0
    for k in range(one.size):
        distance = max(distance, abs(other[k] - one[k]))
    return distance


@compiled
def _starting_point(problem: Problem, ends: Ints, hazard_guess: Floats, coefficient_guess: Floats) -> Floats:
    """A coarse step function that follows the guess, with a jump inside every subject's interval."""
    levels = ends.size - 1
    # For each level, the latest level at which an interval begins that ends there.
    latest_start = np.zeros(levels + 1, np.int64)
    for i in range(problem.early, problem.bounded):
        high = problem.high[i]
        latest_start[high] = max(latest_start[high], problem.low[i] + 1)

    steps = 1.2 * problem.low.size ** (1 / 3) + 1  # about as many as the estimate will have
    width = max(int(levels / steps), 1)
    point = np.empty(levels + coefficient_guess.size)
    start = 0
    for stop in range(1, levels + 1):
        must_jump = stop == levels or latest_start[stop] > start
        if must_jump or stop - start >= width:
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
    levels = system.diagonal.size
    step_of_level = np.zeros(levels, np.uint32)
    jumps = 0
    for k in range(1, levels):
        if point[k] > point[k - 1]:
            jumps += 1
        step_of_level[k] = jumps
    steps = coarsen(system, step_of_level, jumps + 1)
    without_coefficients = System(
        steps.diagonal, steps.subdiagonal, steps.rows, steps.columns, steps.values, steps.border[:0], steps.corner[:0]
    )
    information = steps.corner.copy()
    for j in range(len(information)):
        solution = conjugate_gradients(without_coefficients, steps.border[j].copy(), 1e-9)
        for other in range(len(information)):
            information[j, other] -= dot(steps.border[other], solution)
    return information


@compiled
def _is_flat(information: Floats, subjects: float) -> bool:
    """Whether the matrix is singular, by Gaussian elimination. This overwrites it."""
    free = len(information)
    for j in range(free):
        if not information[j, j] > _FLAT * subjects:
            return True
        for row in range(j + 1, free):
            for column in range(j + 1, free):
                information[row, column] -= information[row, j] * information[j, column] / information[j, j]
    return False
