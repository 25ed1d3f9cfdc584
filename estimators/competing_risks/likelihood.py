"""The competing risks log likelihood on the fewest unknowns, and its derivatives.

Subjects who have not failed cut the time axis into runs. Within a run each F_k jumps at most once, at
the first failure of cause k: that value is a *level*. The survivors of run r contribute log s_r with
s_r = 1 − F₊, so a level enters s_r, with sign −1, over a range of runs.

If failures follow the last survivor, F₊ ≤ 1 binds. The total mass M = Σ_k F_k(∞) then replaces 1 and
n·M is subtracted, n being the Lagrange multiplier: the free maximum has M = 1. Each cause's last level
then enters s_r with sign +1, over the runs before its own.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._elementary import log
from estimators._jit import compiled, vectorised
from estimators._newton import System
from estimators.common.types import Floats, Ints


class Problem(NamedTuple):
    #: For each level, its cause, its run and its number of failures.
    cause: Ints
    run: Ints
    failures: Floats
    #: Each level enters s_r with this sign, in the runs from `start` to just before `stop`.
    sign: Floats
    start: Ints
    stop: Ints
    #: The number of survivors in each run.
    survivors: Floats
    #: n if F₊ ≤ 1 binds, and otherwise 0.
    multiplier: float


@compiled
def reduce_to_levels(counts: Ints) -> tuple[Problem, Ints]:
    """The problem, with levels in order of cause and time, and each level's row in `counts`."""
    times, causes = counts.shape[0], counts.shape[1] - 1
    run_of, survivors = np.empty(times, np.int64), np.zeros(times + 1)
    run = subjects = cells = 0
    for row in range(times):
        failures = 0
        for k in range(1, causes + 1):
            failures += counts[row, k]
            cells += counts[row, k] > 0
        run += (failures > 0) & (survivors[run] > 0)  # at one time, failures come before survivors
        run_of[row] = run
        survivors[run] += counts[row, 0]
        subjects += failures + counts[row, 0]
    binds = survivors[run] == 0
    runs = run + 1 - binds

    cause, level_run, rows = np.empty(cells, np.int64), np.empty(cells, np.int64), np.empty(cells, np.int64)
    weight, size = np.zeros(cells), 0
    for k in range(1, causes + 1):
        current = -1
        for row in range(times):
            if counts[row, k]:
                if run_of[row] != current:
                    cause[size], level_run[size], rows[size], current = k, run_of[row], row, run_of[row]
                    size += 1
                weight[size - 1] += counts[row, k]
    sign, start, stop = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    for a in range(size):
        if a + 1 < size and cause[a + 1] == cause[a]:
            sign[a], start[a], stop[a] = -1.0, level_run[a], level_run[a + 1]
        elif binds:
            sign[a], start[a], stop[a] = 1.0, 0, level_run[a]
        else:
            sign[a], start[a], stop[a] = -1.0, level_run[a], runs
    multiplier = float(subjects) if binds else 0.0
    problem = Problem(cause[:size], level_run[:size], weight[:size], sign, start, stop, survivors[:runs], multiplier)
    return problem, rows[:size]


@compiled
def coupled_levels(problem: Problem) -> tuple[Ints, Ints]:
    """The pairs of levels whose ranges of runs overlap: the Hessian's entries off the diagonal."""
    cause, sign, start, stop = problem.cause, problem.sign, problem.start, problem.stop
    size = cause.size
    firsts, present = np.empty(size + 1, np.int64), 0
    for a in range(size):
        if a == 0 or cause[a] != cause[a - 1]:
            firsts[present] = a
            present += 1
    firsts[present] = size
    rows, columns, count = np.empty(2 * size * present, np.uint32), np.empty(2 * size * present, np.uint32), 0
    for k in range(present):
        for other in range(k + 1, present):
            a, b = firsts[k], firsts[other]
            while a < firsts[k + 1] and b < firsts[other + 1] and sign[a] < 0 and sign[b] < 0:
                if max(start[a], start[b]) < min(stop[a], stop[b]):
                    rows[count], columns[count] = a, b
                    count += 1
                a, b = (a + 1, b) if stop[a] < stop[b] else (a, b + 1)
        last = firsts[k + 1] - 1
        if sign[last] < 0:
            continue
        for a in range(size):
            if (sign[a] < 0 or a < last) and start[a] < min(stop[a], stop[last]):
                rows[count], columns[count] = min(a, last), max(a, last)
                count += 1
    return rows[:count], columns[:count]


@vectorised
def log_likelihood(problem: Problem, point: Floats, surviving: Floats) -> float:
    """−∞ outside the feasible set. Also leaves s_r in `surviving`, for `derivatives`."""
    cause, run, weight = problem.cause, problem.run, problem.failures
    survivors, multiplier = problem.survivors, problem.multiplier
    mass = np.zeros(survivors.size + 1)
    for a in range(point.size):
        mass[run[a]] += point[a] - (point[a - 1] if a and cause[a] == cause[a - 1] else 0.0)
    total = mass.sum()
    remaining = mass[survivors.size] if multiplier else 1 - total
    for r in range(survivors.size - 1, -1, -1):
        surviving[r] = remaining
        remaining += mass[r]
    value = multiplier * (1 - total)
    for a in range(point.size):
        value += weight[a] * log(point[a])
    for r in range(survivors.size):
        value += survivors[r] * log(surviving[r])
    return value if math.isfinite(value) else -math.inf


@compiled
def derivatives(problem: Problem, pairs: tuple[Ints, Ints], point: Floats, surviving: Floats) -> tuple[Floats, System]:
    """The gradient and minus the Hessian, at the point last given to `log_likelihood`."""
    weight, sign, start, stop = problem.failures, problem.sign, problem.start, problem.stop
    survivors, multiplier = problem.survivors, problem.multiplier
    slopes, curvatures = np.zeros(survivors.size + 1), np.zeros(survivors.size + 1)
    for r in range(survivors.size):
        slope = survivors[r] / surviving[r]
        slopes[r + 1], curvatures[r + 1] = slopes[r] + slope, curvatures[r] + slope / surviving[r]
    gradient, diagonal = np.empty(point.size), np.empty(point.size)
    for a in range(point.size):
        slope = weight[a] / point[a]
        gradient[a] = slope + sign[a] * (slopes[stop[a]] - slopes[start[a]]) - multiplier * (sign[a] > 0)
        diagonal[a] = slope / point[a] + (curvatures[stop[a]] - curvatures[start[a]])
    rows, columns = pairs
    values = np.empty(rows.size)
    for e in range(rows.size):
        a, b = rows[e], columns[e]
        values[e] = sign[a] * sign[b] * (curvatures[min(stop[a], stop[b])] - curvatures[max(start[a], start[b])])
    return gradient, System(diagonal, np.zeros(0), rows, columns, values, np.zeros((0, point.size)), np.zeros((0, 0)))
