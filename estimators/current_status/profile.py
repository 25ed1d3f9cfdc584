"""The likelihood-ratio interval, from the convex minorants of every prefix and suffix of the data.

Under F(t) = θ the fit left of t is its own isotonic regression capped at θ, and the fit right of t is
floored at θ. Only the few blocks that the cap or floor moves change the likelihood, so the cost per
θ is a few blocks, not n subjects.
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from estimators import _checks
from estimators._jit import compiled, inlined
from estimators._types import Floats, Ints
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.estimates import mle
from estimators.errors import DataWarning, InputError
from estimators.intervals import Interval
from estimators.isotonic import ONE_SUBJECT, positives_of, rises, subjects_of

#: Simulated quantiles of the limit law (Banerjee and Wellner, 2001), as tabulated in the R package csci.
CRITICAL_VALUES = {0.75: 0.80694, 0.80: 0.98729, 0.85: 1.22756, 0.90: 1.60246, 0.95: 2.26916, 0.99: 3.83630}


def likelihood_ratio(
    data: CurrentStatusData, t: ArrayLike, *, level: float = 0.95, critical_value: float | None = None
) -> Interval:
    """{θ : 2(ℓ(F̂) − ℓ(F̂_θ)) ≤ d}, where F̂_θ is the MLE under F(t) = θ (Banerjee and Wellner, 2001).

    d is tabulated for the levels 0.75, 0.8, 0.85, 0.9, 0.95 and 0.99; for another, give `critical_value`.
    The limit law assumes continuous inspection times, so heavy ties give a `DataWarning`.
    """
    grid, threshold = _checks.grid(t), threshold_for(level, critical_value)
    distinct = 1 + np.count_nonzero(data.time[1:] != data.time[:-1])
    if 2 * distinct <= data.n:
        warnings.warn(
            "the inspection times are heavily tied (two or more subjects per distinct time), but the "
            "likelihood-ratio interval's critical value assumes continuous times",
            DataWarning,
            stacklevel=2,
        )
    return profile_interval(data, grid, threshold)


def threshold_for(level: float, critical_value: float | None = None) -> float:
    level = round(_checks.level(level), 10)
    if critical_value is not None:
        return _checks.positive(critical_value, "critical_value")
    if level not in CRITICAL_VALUES:
        raise InputError(
            f"the likelihood ratio has no tabulated critical value at level {level:g}: use one of "
            f"{', '.join(map(str, CRITICAL_VALUES))}, or give your own critical_value"
        )
    return CRITICAL_VALUES[level]


def profile_interval(data: CurrentStatusData, grid: Floats, threshold: float) -> Interval:
    estimate = mle(data)(grid)
    before, through = np.searchsorted(data.time, grid, "left"), np.searchsorted(data.time, grid, "right")
    limits = _limits(data.status, before, through, estimate, threshold / 2)
    return Interval(estimate, limits[0], limits[1])


@inlined
def _best_loglik(block: int) -> float:
    total, positives = subjects_of(block), positives_of(block)
    if positives == 0 or positives == total:
        return 0.0
    return positives * math.log(positives / total) + (total - positives) * math.log(1 - positives / total)


@compiled
def _deficit(
    logit: float, before: int, through: int, totals: Ints, links: Ints, logliks: Floats
) -> tuple[float, float]:
    """The log likelihood lost to the constraint, up to a constant, and its slope in logit θ."""
    odds = math.exp(-abs(logit))
    theta = (1.0 if logit > 0 else odds) / (1 + odds)
    free = 0.0
    for side in range(2):
        edge = through if side else before
        while edge != (totals.size - 1 if side else 0):
            block = abs(totals[links[side, edge]] - totals[edge])
            excess = positives_of(block) - theta * subjects_of(block)
            if (-excess if side else excess) <= 0:
                break
            if logliks[side, edge] > 0:  # not yet computed
                logliks[side, edge] = _best_loglik(block)
            free += logliks[side, edge]
            edge = links[side, edge]
        before, through = (before, edge) if side else (edge, through)
    pooled = totals[through] - totals[before]
    total, positives = subjects_of(pooled), positives_of(pooled)
    linear = (total - positives) * logit if logit > 0 else -positives * logit
    return free + linear + total * math.log1p(odds), total * theta - positives


@compiled
def _limits(status: Ints, before: Ints, through: Ints, estimate: Floats, allowance: float) -> Floats:
    n = status.size
    totals = np.zeros(n + 1, np.int64)
    # links[0, k] starts the last block of the fit to subjects [0, k); links[1, k] ends the first of [k, n).
    links, logliks = np.zeros((2, n + 1), np.int64), np.ones((2, n + 1))
    for k in range(1, n + 1):
        totals[k] = totals[k - 1] + ONE_SUBJECT + status[k - 1]
        edge = k - 1
        while edge > 0 and not rises(totals[edge] - totals[links[0, edge]], totals[k] - totals[edge]):
            edge = links[0, edge]
        links[0, k] = edge
    for k in range(n - 1, -1, -1):
        edge = k + 1
        while edge < n and not rises(totals[edge] - totals[k], totals[links[1, edge]] - totals[edge]):
            edge = links[1, edge]
        links[1, k] = edge

    limits = np.empty((2, estimate.size))
    for j in range(estimate.size):
        left, right = before[j], through[j]
        if 0 < estimate[j] < 1:
            centre = math.log(estimate[j] / (1 - estimate[j]))
            target = allowance + _deficit(centre, left, right, totals, links, logliks)[0]
        else:
            centre, target = math.copysign(math.log(n + 1.0), estimate[j] - 0.5), allowance
        later = totals[n] - totals[left]
        for side in range(2):
            if (subjects_of(later) - positives_of(later) if side else positives_of(totals[right])) == 0:
                limits[side, j] = side  # no subject opposes θ → 0 (or 1)
                continue
            # The deficit is convex in logit θ, so Newton's method converges once it is on the right branch.
            outward = 2.0 * side - 1.0
            logit = centre + 0.5 * outward
            for _ in range(1000):
                value, slope = _deficit(logit, left, right, totals, links, logliks)
                step = (target - value) / slope if slope * outward > 0 else outward
                logit += min(max(step, -2.0), 2.0)
                if abs(step) < 1e-7:  # convergence is quadratic, so the error is now near 1e-14
                    break
            limits[side, j] = 1 / (1 + math.exp(-logit))
    return limits
