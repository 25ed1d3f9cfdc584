"""The competing risks MLE, by active-set Newton steps with a line search."""

import numpy as np

from estimators._jit import compiled
from estimators._newton import line_search, next_target, optimality_gap
from estimators.common.types import Floats, Ints
from estimators.competing_risks.likelihood import Problem, coupled_levels, derivatives, log_likelihood, reduce_to_levels

_MOST_ITERATIONS, _MOST_SHORTENINGS = 1000, 80


@compiled
def solve(counts: Ints, tolerance: float) -> tuple[Ints, Ints, Floats, float, float, int]:
    """(cause, row and value of each step; log likelihood; Fenchel gap per subject; iterations)."""
    problem, rows = reduce_to_levels(counts)
    cause, subjects = problem.cause, float(counts.sum())
    pairs, surviving = coupled_levels(problem), np.empty(problem.survivors.size)
    point = _starting_point(problem, subjects)
    value = log_likelihood(problem, point, surviving)
    length, iteration = 1.0, 0
    while True:
        gradient, system = derivatives(problem, pairs, point, surviving)
        gap = optimality_gap(point, gradient, cause) / subjects
        if gap < tolerance or iteration == _MOST_ITERATIONS:
            break
        iteration += 1
        target = next_target(system, point, gradient, cause, gap, iteration, length)
        point, value, length = line_search(
            log_likelihood, problem, surviving, point, value, gradient, target, 1.0, subjects, _MOST_SHORTENINGS
        )

    causes, count, total, below = np.empty_like(cause), 0, 0.0, 0.0
    for a in range(point.size):
        if a == 0 or cause[a] != cause[a - 1]:
            below = 0.0
        if point[a] > below + 1e-13:  # a smaller jump is only rounding error between tied levels
            total, below = total + point[a] - below, point[a]
            causes[count], rows[count], point[count] = cause[a], rows[a], point[a]
            count += 1
    scale = total if problem.multiplier else 1.0  # if F₊ ≤ 1 binds, the total is already within the tolerance of 1
    return causes[:count], rows[:count], point[:count] / scale, value, gap, iteration


@compiled
def _starting_point(problem: Problem, subjects: float) -> Floats:
    """A coarse step function that follows each cause's cumulative share of the failures."""
    cause, run, weight, survivors = problem.cause, problem.run, problem.failures, problem.survivors
    point, failures = np.empty(cause.size), weight.sum()
    unit = min(1.5 / subjects, 0.9 / max(failures, 1.0))
    width, start, seen, before = max(int(cause.size / (2 * subjects ** (1 / 3))), 1), 0, 0.0, 0.0
    for stop in range(1, cause.size + 1):
        seen += weight[stop - 1]
        ends = stop == cause.size or cause[stop] != cause[start]
        if ends or stop - start >= width or run[stop] == survivors.size:
            for a in range(start, stop):
                point[a] = unit * (before + seen) / 2
            start, seen = stop, 0.0 if ends else seen
            before = seen
    return point
