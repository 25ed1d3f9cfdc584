"""A cause's hazards: the slope of a local quadratic fit to its indicator, divided by the share still at risk.

The data cannot separate the bias of a slope from its noise, so a parametric `Pilot` estimates the bias. The bandwidth
is reduced until that bias is no larger than the standard error. The interval allows for the remaining bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators import intervals
from estimators.common.interval import Interval
from estimators.common.types import Floats
from estimators.competing_risks.pilot import Pilot
from estimators.current_status.oracle_free import RobustCurve
from estimators.unevenness import Unevenness

#: The candidate bandwidths, in units of span·n^(−1/7).
_LADDER = 0.8 ** np.arange(8)
#: The bandwidth is chosen at this many points. It changes by at most `_STEEPEST` per unit of time.
_KNOTS, _STEEPEST = 33, 0.5
#: One limit allows for all of the pilot's bias, the other for this share of it.
_TRUSTED = 0.3
_POINTS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class _Density:
    """The local fit of the cause's density, which is the numerator of its hazards. Each array has a row per point."""

    slope_weights: Floats
    #: The bandwidth that the fit has used, which is wider where the data are sparse.
    bandwidth: Floats
    estimate: Floats
    #: The estimates and variances from which the lower and the upper limit are made.
    low: Floats
    low_variance: Floats
    high: Floats
    high_variance: Floats


class LocalHazard:
    def __init__(self, curve: RobustCurve) -> None:
        self._curve = curve
        self._cells = cells = curve.cells
        self._failures = cells.sums(curve.data.status)
        self._chance = _chance(curve)
        self._variance = cells.total * self._chance * (1 - self._chance)
        # With few failures the variance is uncertain, and a larger hazard would mean a larger variance. So the upper
        # limit uses a chance that is moved towards ½, as far as the data allow.
        nearest_to_half = np.clip(0.5, *curve.score_limits(cells.time, 1))
        generous = (self._chance + nearest_to_half) / 2
        self._generous_variance = cells.total * generous * (1 - generous)

    def intervals(self, t: Floats, z: float, leaving: Sequence[RobustCurve]) -> list[Interval]:
        """The intervals for f/(1 − F), for each curve F in `leaving`.

        They are [0, ∞] outside the range of the inspection times and in long gaps, where the data give no information.
        """
        cells = self._cells
        if cells.time.size == 1:
            unknown = Interval(np.zeros(t.size), np.zeros(t.size), np.full(t.size, np.inf), np.ones(t.size))
            return [unknown for _ in leaving]

        inside = t.clip(cells.time[0], cells.time[-1])
        pilot = Pilot.of(cells, self._failures, self._variance / cells.total)
        bandwidth = np.interp(inside, *self._bandwidths(pilot))
        bandwidths_used = []
        pieces_by_curve: list[list[Floats]] = [[] for _ in leaving]
        for first in range(0, t.size, _POINTS_AT_ONCE):
            points = slice(first, first + _POINTS_AT_ONCE)
            density = self._density(inside[points], bandwidth[points], pilot)
            bandwidths_used.append(density.bandwidth)
            for pieces, curve in zip(pieces_by_curve, leaving, strict=True):
                pieces.append(self._hazard(inside[points], density, curve, z))
        used = np.concatenate(bandwidths_used)

        trust = 1 - Unevenness.of(cells.time, cells.total, inside, used).guarded
        trust = np.where(t == inside, trust, 0)
        found = []
        for pieces in pieces_by_curve:
            estimate, lower, upper = np.concatenate(pieces, axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                found.append(Interval(estimate, lower * trust, np.where(trust > 0, upper / trust, np.inf), used))
        return found

    def _biases(self, pilot: Pilot, slope_weights: Floats, t: Floats) -> Floats:
        """The bias of the slope under each pilot curve, with a row per point and a column per curve."""
        expected_failures = pilot.distributions(self._cells.time) * self._cells.total
        return slope_weights @ expected_failures.T - pilot.densities(t).T

    def _bandwidths(self, pilot: Pilot) -> tuple[Floats, Floats]:
        """The knots, and at each the widest bandwidth whose bias is no larger than its standard error."""
        knots = np.linspace(self._cells.time[0], self._cells.time[-1], _KNOTS)
        ladder = _LADDER * self._curve.scale.span * self._curve.data.n ** (-1 / 7)
        points = np.tile(knots, ladder.size)
        slope_weights = self._cells.weights(points, np.repeat(ladder, _KNOTS)).slope
        squared_bias = self._biases(pilot, slope_weights, points) ** 2 @ pilot.weights
        variance = slope_weights**2 @ self._variance
        is_fair = (squared_bias <= variance).reshape(ladder.size, _KNOTS)
        is_fair[-1] = True  # the narrowest is the last resort
        widest = ladder[is_fair.argmax(axis=0)]
        distances = np.abs(knots[:, None] - knots)
        return knots, (widest + _STEEPEST * distances).min(axis=1)

    def _density(self, t: Floats, bandwidth: Floats, pilot: Pilot) -> _Density:
        weights = self._cells.weights(t, bandwidth)
        slope = weights.slope @ self._failures
        bias = self._biases(pilot, weights.slope, t) @ pilot.weights
        return _Density(
            slope_weights=weights.slope,
            bandwidth=weights.bandwidth,
            estimate=np.maximum(slope - bias, 0),
            low=np.maximum(slope - np.maximum(bias, _TRUSTED * bias), 0),
            low_variance=weights.slope**2 @ self._variance,
            high=np.maximum(slope - np.minimum(bias, _TRUSTED * bias), 0),
            high_variance=weights.slope**2 @ self._generous_variance,
        )

    def _hazard(self, t: Floats, density: _Density, leaving: RobustCurve, z: float) -> Floats:
        """The density divided by the share at risk. The rows are the estimate, the lower limit and the upper limit."""
        cells = self._cells
        level_weights = cells.weights(t, np.interp(t, leaving.nodes, leaving.weights.bandwidth)).level
        at_risk = np.maximum(1 - level_weights @ cells.sums(leaving.data.status), 0)
        gone = _chance(leaving)
        variance = level_weights**2 @ (cells.total * gone * (1 - gone))
        covariance = -(level_weights * density.slope_weights) @ (cells.total * self._chance * (1 - gone))

        lower, _ = _fieller(density.low, at_risk, density.low_variance, covariance, variance, z)
        _, upper = _fieller(density.high, at_risk, density.high_variance, covariance, variance, z)
        estimate = density.estimate / np.maximum(at_risk, np.sqrt(variance))
        lower, upper = intervals.hull((lower, upper), (estimate, estimate))
        return np.array([estimate, lower, upper])


def _chance(curve: RobustCurve) -> Floats:
    """F at each cell, moved away from 0 and 1 so that a stretch without failures has a positive variance."""
    return np.mean(curve.score_limits(curve.cells.time, 1), axis=0)


def _fieller(
    top: Floats, bottom: Floats, top_variance: Floats, covariance: Floats, bottom_variance: Floats, z: float
) -> intervals.Limits:
    """The λ ≥ 0 with (top − λ·bottom)² ≤ z²·Var(top − λ·bottom). That is, aλ² − 2bλ + c ≤ 0."""
    a = bottom**2 - z * z * bottom_variance
    b = top * bottom - z * z * covariance
    c = top**2 - z * z * top_variance
    larger = b + np.sqrt(np.maximum(b * b - a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where((c > 0) & (larger > 0), c / larger, 0)
        upper = np.where((a > 0) & (larger > 0), larger / a, np.inf)
    return lower, upper
