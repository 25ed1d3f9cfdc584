"""The Cox log likelihood and its derivatives in (log Λ, β), in which it is jointly concave.

With a = cΛ(L) and b = cΛ(R), a subject contributes −a + log(1 − e^(a−b)). Level k is log Λ from the
right end of innermost interval k on. The last interval's jump is always infinite, so it has no level.
"""

from typing import NamedTuple

import numpy as np

from estimators._elementary import exp_and_expm1, log
from estimators._jit import compiled, inlined, vectorised
from estimators._newton import System
from estimators.common.types import Floats, Ints


class Problem(NamedTuple):
    """The informative subjects: first the left-censored, then the interval-censored, and then the right-censored."""

    #: Each subject's level at L and at R. A missing end has the spare level, where Λ = 0.
    low: Ints
    high: Ints
    weights: Floats
    #: A row per covariate.
    covariates: Floats
    #: Where the interval-censored subjects start, and where the right-censored ones do.
    early: int
    bounded: int


@inlined
def empty_terms(problem: Problem) -> Floats:
    """The working space that `log_likelihood` and `derivatives` share."""
    return np.empty((8, problem.low.size))


@compiled
def reduce_to_innermost(
    left: Ints, right: Ints, weights: Floats, covariates: Floats, ranks: int
) -> tuple[Problem, Ints]:
    """The problem on Turnbull's innermost intervals, and the rank of each interval's right end."""
    is_left, is_right = np.zeros(ranks, np.uint8), np.zeros(ranks, np.uint8)
    for i in range(left.size):
        is_left[left[i]] |= weights[i] > 0
        is_right[right[i]] |= weights[i] > 0
    passed, ends = np.empty(ranks, np.uint32), np.empty(ranks, np.uint32)
    count = opened = 0
    for rank in range(ranks):  # intervals are (L, R], so at one time right ends come first
        ends[count] = rank
        count += np.int64(opened & is_right[rank])  # type: ignore[assignment]
        opened = (opened & (1 - is_right[rank])) | is_left[rank]
        passed[rank] = count

    kinds, starts = np.empty(left.size, np.uint8), np.zeros(4, np.int64)
    early = middle = late = 0
    for i in range(left.size):
        below, above, used = passed[left[i]] > 0, passed[right[i]] < count, weights[i] > 0
        kinds[i] = (3 - 2 * above - (below ^ above)) if used else 3  # 3: no information
        early, middle, late = early + (kinds[i] == 0), middle + (kinds[i] == 1), late + (kinds[i] == 2)
    size = early + middle + late
    starts[1], starts[2], starts[3] = early, early + middle, size
    order = np.empty(left.size, np.uint32)
    for i in range(left.size):
        order[starts[kinds[i]]] = i
        starts[kinds[i]] += 1
    low, high, kept = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    for i in range(size):
        low[i] = passed[left[order[i]]] - 1 if i >= early else count - 1
        high[i], kept[i] = passed[right[order[i]]] - 1, weights[order[i]]
    rows = np.empty((len(covariates), size))
    for j in range(len(covariates)):
        for i in range(size):
            rows[j, i] = covariates[j, order[i]]
    return Problem(low, high, kept, rows, early, early + middle), ends[:count]


@vectorised
def log_likelihood(problem: Problem, point: Floats, terms: Floats) -> float:
    """Also leaves a, b and 1/(e^(b−a) − 1) in `terms`, for `derivatives`."""
    low, high, weights, covariates, _, bounded = problem
    levels = point.size - len(covariates)
    hazard = np.zeros(levels + 1)
    for k in range(levels):
        hazard[k] = exp_and_expm1(point[k])[0]
    a, b, odds = terms[0], terms[1], terms[2]
    for i in range(low.size):
        odds[i] = 0.0
    for j in range(len(covariates)):
        coefficient = point[levels + j]
        for i in range(low.size):
            odds[i] += coefficient * covariates[j, i]
    for i in range(low.size):
        a[i], b[i] = hazard[low[i]], hazard[high[i]]
    total = 0.0
    for i in range(low.size):
        risk = exp_and_expm1(odds[i])[0]
        b[i] = risk * (b[i] - a[i])
        a[i] *= risk
        total -= weights[i] * a[i]
    for i in range(bounded):
        survives, change = exp_and_expm1(-b[i])
        total += weights[i] * log(-change)
        odds[i] = -survives / change if b[i] < 600 else 0.0
        b[i] = min(b[i] + a[i], 1e100)
    return total


@vectorised
def derivatives(problem: Problem, size: int, terms: Floats) -> tuple[Floats, System]:
    """The gradient and minus the Hessian, at the point last given to `log_likelihood`."""
    low, high, weights, covariates, early, bounded = problem
    n, free = low.size, len(covariates)
    levels = size - free
    a, b, odds = terms[0], terms[1], terms[2]
    # Slopes and curvatures in the level at L and at R; `both` couples the two.
    slope_low, slope_high, curve_low, curve_high, both = terms[3], terms[4], terms[5], terms[6], terms[7]
    for i in range(bounded, n):
        odds[np.uint64(i)] = b[np.uint64(i)] = 0.0
    for i in range(n):
        slope_low[i] = -weights[i] * a[i] * (1 + odds[i])
        curve_low[i] = -slope_low[i] * (1 + a[i] * odds[i])
    for i in range(n):
        slope_high[i] = weights[i] * b[i] * odds[i]
        curve_high[i] = slope_high[i] * max(b[i] * (1 + odds[i]) - 1, 0.0)
    for i in range(n):
        both[i] = slope_low[i] * b[i] * odds[i]

    gradient, diagonal = np.zeros(size), np.zeros(levels)
    for i in range(np.uint64(early), np.uint64(n)):
        gradient[low[i]] += slope_low[i]
        diagonal[low[i]] += curve_low[i]
    for i in range(bounded):
        gradient[high[i]] += slope_high[i]
        diagonal[high[i]] += curve_high[i]

    # A coefficient shifts both levels at once.
    border, corner = np.zeros((free, levels)), np.empty((free, free))
    for i in range(n):
        curve_low[i] += both[i]
        curve_high[i] += both[i]
    for j in range(free):
        column, row, total = covariates[j], border[j], 0.0
        for i in range(np.uint64(early), np.uint64(n)):
            row[low[i]] += curve_low[i] * column[i]
        for i in range(bounded):
            row[high[i]] += curve_high[i] * column[i]
        for i in range(n):
            total += (slope_low[i] + slope_high[i]) * column[i]
        gradient[levels + j] = total
        for other in range(j + 1):
            total = 0.0
            for i in range(n):
                total += (curve_low[i] + curve_high[i]) * column[i] * covariates[other, i]
            corner[j, other] = corner[other, j] = total
    rows, columns, values = low[early:bounded], high[early:bounded], both[early:bounded]
    return gradient, System(diagonal, np.zeros(0), rows, columns, values, border, corner)
