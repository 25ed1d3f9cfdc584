"""A cause's hazards: the slope of a local quadratic fit to its indicator, divided by the share still at risk.

The data cannot separate the bias of a slope from its noise, so a parametric `Pilot` estimates the bias. The bandwidth
is reduced until that bias is no larger than the standard error. The interval allows for the remaining bias.
"""

from collections.abc import Sequence

import numpy as np

from estimators import intervals
from estimators.common.interval import Interval
from estimators.common.types import Floats
from estimators.competing_risks.pilot import Pilot
from estimators.current_status.oracle_free import RobustCurve
from estimators.unevenness import Unevenness

#: The candidate bandwidths, in units of span·n^(−1/7).
_LADDER = 0.8 ** np.arange(8)
_KNOTS, _STEEPEST = 33, 0.5
#: One limit allows for all of the pilot's bias, the other for this share of it.
_TRUSTED = 0.3
_POINTS_AT_ONCE = 500


class LocalHazard:
    def __init__(self, curve: RobustCurve) -> None:
        self._curve, self._cells, self._failures = curve, curve.cells, curve.cells.sums(curve.data.status)
        self._chance = _chance(curve)
        # With few failures the variance is uncertain, and a larger hazard would mean a larger variance. So the upper
        # limit uses a second, larger variance.
        generous = (self._chance + np.clip(0.5, *curve.score_limits(self._cells.time, 1))) / 2
        self._variances = [self._cells.total * p * (1 - p) for p in (self._chance, generous)]

    def intervals(self, t: Floats, z: float, leaving: Sequence[RobustCurve]) -> list[Interval]:
        """The intervals for f/(1 − F), for each curve F in `leaving`.

        They are [0, ∞] outside the range of the inspection times and in long gaps, where the data give no information.
        """
        time = self._cells.time
        if time.size == 1:
            return [Interval(np.zeros(t.size), np.zeros(t.size), np.full(t.size, np.inf), np.ones(t.size))] * 2
        inside, pilot = (
            t.clip(time[0], time[-1]),
            Pilot.of(self._cells, self._failures, self._variances[0] / self._cells.total),
        )
        bandwidth = np.interp(inside, *self._bandwidths(pilot))
        pieces = [slice(j, j + _POINTS_AT_ONCE) for j in range(0, t.size, _POINTS_AT_ONCE)]
        found = np.concatenate([self._fit(inside[j], bandwidth[j], z, pilot, leaving) for j in pieces], axis=-1)
        uneven = Unevenness.of(time, self._cells.total, inside, found[0, -1])
        trust = np.where(np.abs(t - inside) > 0, 0, 1 - uneven.guarded)
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                Interval(estimate, lower * trust, np.where(trust > 0, upper / trust, np.inf), used)
                for estimate, lower, upper, used in found
            ]

    def _biases(self, pilot: Pilot, slope_weights: Floats, t: Floats) -> Floats:
        """The bias of the slope under each pilot curve, with a row per point and a column per curve."""
        return slope_weights @ (pilot.distributions(self._cells.time) * self._cells.total).T - pilot.densities(t).T

    def _bandwidths(self, pilot: Pilot) -> tuple[Floats, Floats]:
        knots = np.linspace(self._cells.time[0], self._cells.time[-1], _KNOTS)
        ladder = _LADDER * self._curve.scale.span * self._curve.data.n ** (-1 / 7)
        points = np.tile(knots, ladder.size)
        slope = self._cells.weights(points, np.repeat(ladder, _KNOTS)).slope
        is_fair = self._biases(pilot, slope, points) ** 2 @ pilot.weights <= slope**2 @ self._variances[0]
        is_fair[-_KNOTS:] = True
        widest = ladder[is_fair.reshape(ladder.size, _KNOTS).argmax(axis=0)]
        return knots, (widest + _STEEPEST * np.abs(knots[:, None] - knots)).min(axis=1)

    def _fit(self, t: Floats, bandwidth: Floats, z: float, pilot: Pilot, leaving: Sequence[RobustCurve]) -> Floats:
        cells, weights = self._cells, self._cells.weights(t, bandwidth)
        raw, bias = weights.slope @ self._failures, self._biases(pilot, weights.slope, t) @ pilot.weights
        low, high = raw - np.maximum(bias, _TRUSTED * bias), raw - np.minimum(bias, _TRUSTED * bias)
        low_variance, high_variance = (weights.slope**2 @ variance for variance in self._variances)
        found = []
        for curve in leaving:
            level, gone = cells.weights(t, np.interp(t, curve.nodes, curve.weights.bandwidth)).level, _chance(curve)
            at_risk = np.maximum(1 - level @ cells.sums(curve.data.status), 0)
            variance = level**2 @ (cells.total * gone * (1 - gone))
            covariance = -(level * weights.slope) @ (cells.total * self._chance * (1 - gone))
            lower = _fieller(np.maximum(low, 0), at_risk, low_variance, covariance, variance, z)[0]
            upper = _fieller(np.maximum(high, 0), at_risk, high_variance, covariance, variance, z)[1]
            estimate = np.maximum(raw - bias, 0) / np.maximum(at_risk, np.sqrt(variance))
            found.append((estimate, *intervals.hull((lower, upper), (estimate, estimate)), weights.bandwidth))
        return np.array(found)


def _chance(curve: RobustCurve) -> Floats:
    """F at each cell, moved away from 0 and 1 so that a stretch without failures has a positive variance."""
    return np.mean(curve.score_limits(curve.cells.time, 1), axis=0)


def _fieller(
    top: Floats, bottom: Floats, top_variance: Floats, covariance: Floats, bottom_variance: Floats, z: float
) -> intervals.Limits:
    """The λ ≥ 0 with (top − λ·bottom)² ≤ z²·Var(top − λ·bottom)."""
    a, b, c = bottom**2 - z * z * bottom_variance, top * bottom - z * z * covariance, top**2 - z * z * top_variance
    larger = b + np.sqrt(np.maximum(b * b - a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((c > 0) & (larger > 0), c / larger, 0), np.where((a > 0) & (larger > 0), larger / a, np.inf)
