"""The `robust` interval: short, yet with no knowledge of the truth and no bandwidth to choose.

Bias cannot be estimated well, so it is kept small. A local quadratic fit has no second-order bias and
none from the ends of the support, and its bandwidth is the smallest that makes the interval a set
fraction of the likelihood-ratio interval's length. The constants were tuned by simulation;
docs/findings.md says on which designs, and how the method fares on others.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from estimators import _checks, intervals
from estimators._random import generator
from estimators._types import Floats, Seed
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.local_fit import Cells
from estimators.current_status.profile import CRITICAL_VALUES, profile_interval
from estimators.intervals import Interval, Limits
from estimators.isotonic import pool_violators

#: Of the likelihood-ratio interval's mean length, at n = 1000. It falls as n^(−1/24), so h ∝ n^(−1/4).
_LENGTH_RATIO, _LARGEST_RATIO = 0.765, 0.85
#: The most that the bandwidth may change per unit of t, so that a plateau's window stays off the next rise.
_BANDWIDTH_SLOPE = 0.6
#: Lengths are matched where F is at least this far from 0 and 1.
_TAIL = 0.05
_POINTS = 64
_Z95 = NormalDist().inv_cdf(0.975)


def robust(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    bootstraps: int = 1000,
    seed: Seed = None,
) -> Interval:
    """Score intervals around a monotone, undersmoothed local quadratic fit of status on time.

    Before the first inspection the lower limit is 0, and after the last the upper limit is 1. Nothing
    is resampled, except that `simultaneous` takes the sup-t critical value from `bootstraps` draws of
    the fit's Gaussian limit.
    """
    grid, level, cells = _checks.grid(t), _checks.level(level), Cells.of(data)
    knots, widths = _choose_bandwidth(data, cells)
    # Fitted on nodes that depend on the data alone, so the answer at one t does not depend on the others.
    nodes = np.sort(np.concatenate((knots, (knots[1:] + knots[:-1]) / 2)))
    weights = np.zeros((nodes.size, cells.time.size)) if simultaneous else None
    fit = cells.fit(nodes, np.interp(nodes, knots, widths), weights)
    monotone = np.clip(pool_violators(fit.estimate, 1 / fit.squared_weights), 0, 1)
    z = NormalDist().inv_cdf((1 + level) / 2)
    if weights is not None:
        first, last = (max(np.searchsorted(nodes, grid.min(), "right") - 1, 0), np.searchsorted(nodes, grid.max()))
        z = max(z, _sup_critical_value(weights[first : last + 1] * np.sqrt(cells.total), level, bootstraps, seed))
    estimate, squares, bandwidth = (np.interp(grid, nodes, v) for v in (monotone, fit.squared_weights, fit.bandwidth))
    lower, upper = score_limits(estimate, squares, z)
    return Interval(
        estimate, np.where(grid < data.time[0], 0.0, lower), np.where(grid > data.time[-1], 1.0, upper), bandwidth
    )


def score_limits(estimate: Floats, squared_weights: Floats, z: float) -> Limits:
    """The θ with (p − θ)² = z²·v(1 − v)·Σl².

    Towards ½, v is θ: Wilson's limit. Away from ½, v is halfway between p and θ, because smoothing
    pulls a tail inwards and Wilson's outer limit is short already.
    """
    p, c = np.clip(estimate, 0, 1), z * z * squared_weights
    limits = []
    for sign in (-1, 1):
        pull = np.where(sign * (p - 0.5) > 0, 0.5, 1.0)
        a, b = 1 + c * pull**2, c * pull * (1 - 2 * p)
        limits.append(p + (b + sign * np.sqrt(b * b + 4 * a * c * p * (1 - p))) / (2 * a))
    return intervals.clipped((limits[0], limits[1]))


def _choose_bandwidth(data: CurrentStatusData, cells: Cells) -> tuple[Floats, Floats]:
    """Knots across the data, and the bandwidth at each. It is the same at every confidence level."""
    everywhere = np.linspace(data.time[0], data.time[-1], _POINTS)
    span = float(everywhere[-1] - everywhere[0])
    if span <= 1e-9 * everywhere[-1]:
        return everywhere[:1], np.array([max(everywhere[-1], 1.0)])
    core, lengths = _core(data, everywhere)
    target = min(_LENGTH_RATIO * (data.n / 1000) ** (-1 / 24), _LARGEST_RATIO) * lengths.mean()

    def rescaled(factor: float, widths: Floats) -> float:
        fit = cells.fit(core, widths)
        lower, upper = score_limits(fit.estimate, fit.squared_weights, _Z95)
        return float(
            np.clip(factor * (np.mean(upper - lower) / target) ** 2, 1e-6 * span, 10 * span)
        )  # length ∝ h^(−½)

    factor = max(float(np.ptp(core)), span / _POINTS) / 3
    for _ in range(2):
        factor = rescaled(factor, np.full(core.size, factor))

    # The shape follows the scale on which the MLE itself smooths, (F(1−F) / (n·g·f²))^⅓.
    knots = np.unique(np.concatenate((everywhere, core)))
    pilot, in_core = cells.fit(knots, np.full(knots.size, factor)), np.searchsorted(knots, core)
    middle = np.clip(np.mean(score_limits(pilot.estimate, pilot.squared_weights, _Z95), axis=0), _TAIL, 1 - _TAIL)
    shape = np.log(middle * (1 - middle) / (pilot.density * (np.maximum(pilot.slope * span, 0) ** 2 + 1e-4))) / 3
    shape = np.minimum(np.exp(shape - shape[in_core].mean()), 3)

    def widths_for(factor: float) -> Floats:
        ramp = _BANDWIDTH_SLOPE * (knots - knots[0])
        from_left = np.minimum.accumulate(factor * shape - ramp) + ramp
        return np.minimum(from_left, np.minimum.accumulate((factor * shape + ramp)[::-1])[::-1] - ramp)

    for _ in range(3):
        factor = rescaled(factor, widths_for(factor)[in_core])
    return knots, widths_for(factor)


def _core(data: CurrentStatusData, points: Floats) -> tuple[Floats, Floats]:
    """Even points across the range where F is away from 0 and 1, and the likelihood-ratio lengths there."""
    for is_final in (False, False, True):  # zooming in finds even a very steep rise
        interval = profile_interval(data, points, CRITICAL_VALUES[0.95])
        middle = (interval.lower + interval.upper) / 2
        first, last = np.searchsorted(middle, (_TAIL, 1 - _TAIL)).tolist()
        if is_final or last - first > _POINTS // 2 or first == points.size or last == 0:
            break
        points = np.linspace(points[max(first - 1, 0)], points[min(last, points.size - 1)], _POINTS)
    chosen = slice(first, last) if last - first > 1 else slice(None)
    return points[chosen], (interval.upper - interval.lower)[chosen]


def _sup_critical_value(weights: Floats, level: float, bootstraps: int, seed: Seed) -> float:
    """The quantile of max |Z| for Gaussian Z with the correlations of the fit under a locally constant variance."""
    rows = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    factor = np.linalg.cholesky(rows @ rows.T + 1e-9 * np.eye(len(rows)))
    draws = generator(seed).standard_normal((_checks.bootstraps(bootstraps, len(rows)), len(rows)))
    return float(np.sort(np.abs(draws @ factor.T).max(axis=1))[intervals.rank(level, len(draws))])
