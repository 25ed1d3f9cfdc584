"""The likelihood-ratio interval, from the convex minorants of every prefix and suffix of the data.

Under F(t) = θ the fit left of t is its own isotonic regression capped at θ, and the fit right of t is
floored at θ. Only the few blocks that the cap or floor moves change the likelihood, so the cost per
θ is a few blocks, not n subjects.
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from estimators._elementary import log
from estimators._jit import compiled, inlined
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Ints
from estimators.current_status.data import CurrentStatusData, CurrentStatusStack
from estimators.errors import DataWarning, InputError
from estimators.intervals import Limits
from estimators.isotonic import ONE_SUBJECT, positives_of, rises, subjects_of

#: Simulated quantiles of the limit law (Banerjee and Wellner, 2001), as tabulated in the R package csci.
CRITICAL_VALUES = {0.75: 0.80694, 0.80: 0.98729, 0.85: 1.22756, 0.90: 1.60246, 0.95: 2.26916, 0.99: 3.83630}


def likelihood_ratio(
    data: CurrentStatusData, t: ArrayLike, *, level: float = 0.95, critical_value: float | None = None
) -> Interval:
    """{θ : 2(ℓ(F̂) − ℓ(F̂_θ)) ≤ d}, where F̂_θ is the MLE under F(t) = θ (Banerjee and Wellner, 2001).

    The limit law assumes continuous inspection times, so heavy ties give a `DataWarning`.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    level : float
        The confidence level.
    critical_value : float, optional
        The critical value d. It is required at a level other than 0.75, 0.8, 0.85, 0.9, 0.95 or 0.99.

    Returns
    -------
    Interval
        Around the MLE, with a value per t.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import current_status
    >>> event, time = np.random.default_rng(1).exponential(size=(2, 500))
    >>> found = current_status.likelihood_ratio(current_status.CurrentStatusData(time, event <= time), [0.5, 1])
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.4  0.52] [0.63 0.75]
    """
    grid, threshold = checks.grid(t), threshold_for(level, critical_value)
    _warn_of_ties(_distinct(data.time), data.n)
    return profile_interval(data, grid, threshold)


def likelihood_ratios(stack: CurrentStatusStack, grid: Floats, threshold: float) -> Interval:
    """`likelihood_ratio` for each sample of a stack. The arrays have a row per sample."""
    _warn_of_ties(min(map(_distinct, stack.time)), stack.time.shape[1])
    return Interval(*_intervals(stack.time, stack.status, checks.grid(grid), threshold / 2))


def _warn_of_ties(distinct_times: int, subjects: int) -> None:
    if 2 * distinct_times <= subjects:
        warnings.warn(
            "the inspection times are heavily tied (two or more subjects per distinct time), but the "
            "likelihood-ratio interval's critical value assumes continuous times",
            DataWarning,
            stacklevel=3,
        )


def threshold_for(level: float, critical_value: float | None = None) -> float:
    level = round(checks.level(level), 10)
    if critical_value is not None:
        return checks.positive(critical_value, "critical_value")
    if level not in CRITICAL_VALUES:
        raise InputError(
            f"the likelihood ratio has no tabulated critical value at level {level:g}: use one of "
            f"{', '.join(map(str, CRITICAL_VALUES))}, or give your own critical_value"
        )
    return CRITICAL_VALUES[level]


def profile_interval(data: CurrentStatusData, grid: Floats, threshold: float) -> Interval:
    return Interval(*_interval(data.time, data.status, np.ascontiguousarray(grid), threshold / 2))


def guard_limits(data: CurrentStatusData, grid: Floats, threshold: float | Floats, prior: float) -> Limits:
    """Likelihood-ratio limits, each computed with `prior` extra subjects at t.

    The extra subjects are negative for the lower limit and positive for the upper limit. They prevent a few subjects at
    an end or a corner from determining the limit.
    """
    lower, upper = _guard(data.time, data.status, np.ascontiguousarray(grid), np.full(grid.size, threshold / 2), prior)
    return lower, upper


@inlined
def _x_log_x(count: int) -> float:
    return np.int32(count) * log(max(np.float64(np.int32(count)), 1.0))


@inlined
def _deficit(
    logit: float, before: int, through: int, totals: Ints, links: Ints, logliks: Floats
) -> tuple[float, float, float]:
    """The log likelihood lost to the constraint, up to a constant, and its two derivatives in logit θ."""
    odds = math.exp(-abs(logit))
    theta = (1.0 if logit > 0 else odds) / (1 + odds)
    free, low, high, last = 0.0, np.uint64(before), np.uint64(through), np.uint64(totals.size - 1)
    while low > 0 and _mean_excess(totals[low] - totals[links[0, low]], theta) > 0:
        free += logliks[0, low]
        low = np.uint64(links[0, low])
    while high < last and _mean_excess(totals[links[1, high]] - totals[high], theta) < 0:
        free += logliks[1, high]
        high = np.uint64(links[1, high])
    pooled = totals[high] - totals[low]
    total, positives = subjects_of(pooled), positives_of(pooled)
    linear = (total - positives) * logit if logit > 0 else -positives * logit
    return free + linear + total * math.log(1 + odds), total * theta - positives, total * theta * (1 - theta)


@inlined
def _mean_excess(block: int, theta: float) -> float:
    return positives_of(block) - theta * subjects_of(block)


@compiled
def _distinct(time: Floats) -> int:
    count = 1
    for i in range(time.size - 1):
        count += time[i] != time[i + 1]
    return count


@inlined
def _subjects_before(time: Floats, t: float) -> int:
    """The number of times below t. The binary search has no branches, because the processor would mispredict them."""
    first, size = 0, time.size
    while size > 1:
        half = size >> 1
        first += half * (time[np.uint64(first + half - 1)] < t)
        size -= half
    return first + (time[first] < t)


@compiled
def _diagram(time: Floats, status: Ints, grid: Floats) -> tuple[Ints, Ints, Ints]:
    """The cumulative sum diagram at its corners and the grid points; and where each t's subjects start and end."""
    n, before, through = status.size, np.empty(grid.size, np.int64), np.empty(grid.size, np.int64)
    for j in range(grid.size):
        before[j] = through[j] = _subjects_before(time, grid[j])
        while through[j] < n and time[through[j]] == grid[j]:
            through[j] += 1
    wanted = np.ones(n + 1, np.uint8)
    for i in range(1, n):
        wanted[i] = status[i] > status[i - 1]
    for j in range(before.size):
        wanted[before[j]] = wanted[through[j]] = 1
    totals, index = np.empty(n + 1, np.int64), np.empty(n + 1, np.uint32)
    total, size = 0, np.uint64(0)
    for i in range(n):
        totals[size], index[i] = total, size
        size += np.uint64(wanted[i])
        total += ONE_SUBJECT + status[i]
    totals[size], index[n] = total, size
    for j in range(before.size):
        before[j], through[j] = index[before[j]], index[through[j]]
    return totals[: int(size) + 1], before, through


@compiled
def _minorants(totals: Ints) -> tuple[Ints, Floats]:
    """links[0, k] starts the last block of the fit up to point k; links[1, k] ends the first block of the
    fit from k on. Also each such block's own maximal log likelihood."""
    last = totals.size - 1
    links, blocks = np.zeros((2, last + 1), np.uint32), np.zeros((2, last + 1), np.int64)
    for k in range(1, last + 1):
        edge = np.uint32(k - 1)
        while edge > 0 and not rises(blocks[0, edge], totals[k] - totals[edge]):
            edge = links[0, edge]
        links[0, k], blocks[0, k] = edge, totals[k] - totals[edge]
    for k in range(last - 1, -1, -1):
        edge = np.uint32(k + 1)
        while edge < last and not rises(totals[edge] - totals[k], blocks[1, edge]):
            edge = links[1, edge]
        links[1, k], blocks[1, k] = edge, totals[edge] - totals[k]
    logliks = np.empty((2, last + 1))
    for side in range(2):
        for k in range(last + 1):
            total, positives = subjects_of(blocks[side, k]), positives_of(blocks[side, k])
            logliks[side, k] = _x_log_x(positives) + _x_log_x(total - positives) - _x_log_x(total)
    return links, logliks


@compiled
def _interval(time: Floats, status: Ints, grid: Floats, allowance: float) -> tuple[Floats, Floats, Floats]:
    totals, before, through = _diagram(time, status, grid)
    links, logliks = _minorants(totals)
    estimate, lower, upper = np.zeros(before.size), np.zeros(before.size), np.ones(before.size)
    logits = np.full(2, np.nan)
    vertex, level = 0, 0.0
    for j in range(before.size):
        left, right = before[j], through[j]
        if j and right < through[j - 1]:
            vertex, level = 0, 0.0
        while vertex < right:
            block = totals[links[1, vertex]] - totals[vertex]
            level, vertex = positives_of(block) / subjects_of(block), int(links[1, vertex])
        estimate[j] = level
        if 0 < estimate[j] < 1:
            centre = math.log(estimate[j] / (1 - estimate[j]))
            target = allowance + _deficit(centre, left, right, totals, links, logliks)[0]
        else:
            centre, target = math.copysign(math.log(status.size + 1.0), estimate[j] - 0.5), allowance
        later = totals[totals.size - 1] - totals[left]
        for side in range(2):
            if (subjects_of(later) - positives_of(later) if side else positives_of(totals[right])) == 0:
                continue  # the likelihood does not fall as θ → 0 (or 1), so there is no root
            outward = 2.0 * side - 1.0
            logit = logits[side] if (logits[side] - centre) * outward > 0.05 else centre + 0.5 * outward
            inside, outside = -outward * math.inf, outward * math.inf
            for _ in range(1000):  # from the previous point's root, solve quadratic models within a bracket
                value, slope, curvature = _deficit(logit, left, right, totals, links, logliks)
                on_branch = slope * outward > 0
                inside, outside = (inside, logit) if on_branch and value > target else (logit, outside)
                root = math.sqrt(max(slope * slope + 2 * curvature * (target - value), 0.0))
                step = 2 * (target - value) / (slope + outward * root) if on_branch else outward
                logit += min(max(step, -1.0), 1.0)
                if abs(step) < 1e-6:  # convergence is at least quadratic, so the error is now near 1e-12
                    break
                if not inside * outward < logit * outward < outside * outward:
                    logit = (inside + outside) / 2
            logits[side] = logit
            (upper if side else lower)[j] = 1 / (1 + math.exp(-logit))
    return estimate, lower, upper


@compiled
def _intervals(times: Floats, statuses: Ints, grid: Floats, allowance: float) -> tuple[Floats, Floats, Floats]:
    shape = (len(times), grid.size)
    estimates, lowers, uppers = np.empty(shape), np.empty(shape), np.empty(shape)
    for row in range(len(times)):
        estimate, lower, upper = _interval(times[row], statuses[row], grid, allowance)
        for j in range(grid.size):
            estimates[row, j], lowers[row, j], uppers[row, j] = estimate[j], lower[j], upper[j]
    return estimates, lowers, uppers


@compiled
def _guard(time: Floats, status: Ints, grid: Floats, allowances: Floats, prior: float) -> Floats:
    totals, before, through = _diagram(time, status, grid)
    links, logliks = _minorants(totals)
    limits = np.empty((2, before.size))
    for side in range(2):
        outward = 2.0 * side - 1.0
        for j in range(before.size):
            left, right, allowance = before[j], through[j], allowances[j]
            later = totals[totals.size - 1] - totals[left]
            if (subjects_of(later) - positives_of(later) if side else positives_of(totals[right])) == 0:
                limits[side, j] = side
                continue
            low, high, best, value, curvature = -40.0, 40.0, 0.0, 0.0, 1.0
            for _ in range(100):  # Newton's method within a bracket, for the best θ with the added subjects
                value, slope, curvature = _with_prior(best, outward, prior, left, right, totals, links, logliks)
                low, high = (low, best) if slope > 0 else (best, high)
                step = min(max(-slope / curvature, -1.0), 1.0)
                if abs(step) < 1e-7:
                    break
                best = best + step if low < best + step < high else (low + high) / 2
            target, logit = value + allowance, best + outward * min(math.sqrt(2 * allowance / curvature), 2.0)
            for _ in range(100):  # the deficit is convex, so after one step Newton's method converges from outside
                value, slope, _ = _with_prior(logit, outward, prior, left, right, totals, links, logliks)
                step = min(max((target - value) / slope, -2.0), 2.0)
                logit += step
                if abs(step) < 1e-7:
                    break
            limits[side, j] = 1 / (1 + math.exp(-logit))
    return limits


@inlined
def _with_prior(
    logit: float, outward: float, prior: float, before: int, through: int, totals: Ints, links: Ints, logliks: Floats
) -> tuple[float, float, float]:
    """`_deficit` with `prior` more subjects at t: positive ones if `outward` is 1, negative ones if it is −1."""
    value, slope, curvature = _deficit(logit, before, through, totals, links, logliks)
    against = 1 / (1 + math.exp(outward * logit))
    return (
        value + prior * math.log1p(math.exp(-outward * logit)),
        slope - prior * outward * against,
        curvature + prior * against * (1 - against),
    )
