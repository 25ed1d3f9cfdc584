"""The `robust` interval, which needs no knowledge of the truth and no bandwidth.

Bias cannot be estimated well, so it is kept small. The fit is a local quadratic, and its bandwidth follows the local
scale of the data. Some bias remains at corners of F. To cover it, the interval is widened to contain the *guard*: a
short likelihood-ratio interval, which assumes no smoothness.

Where the times are uneven, as with scheduled visits, the guard grows to its full length, and limits from the nearest
subjects replace those of the fit.

The constants were tuned by simulation. docs/findings.md shows how the method performs on other designs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators import intervals
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Ints, Seed
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.estimates import mle
from estimators.current_status.profile import CRITICAL_VALUES, guard_limits, profile_interval
from estimators.isotonic import pool_violators
from estimators.local_fit import Cells, LocalWeights
from estimators.local_scale import LocalScale, knots_across
from estimators.unevenness import Unevenness

#: The bandwidth, in half-widths of the 95% likelihood-ratio band. Then its maximum, as a share of the data's span.
HALF_WIDTHS, MOST_SPANS = 2.5, 0.45
#: The guard's critical value divided by z², which at 95% gives half the usual critical value of the likelihood ratio.
#: Then the number of subjects that the guard adds at t.
_GUARD_SHARE, _GUARD_PRIOR = 0.29, 0.5
#: F is monotone, so a limit at one time also bounds F at other times. The best of many such limits is used, so they are
#: computed with z multiplied by this factor.
_BORROWED = 1.35
#: Where the smoother is not trusted, limits are computed from these two numbers of nearest subjects, in units of n^⅔.
#: The tighter limit is used.
_NEIGHBOURS = np.array([0.3, 1.5])


def robust(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    bootstraps: int = 1000,
    seed: Seed = None,
) -> Interval:
    """Score intervals around a monotone local quadratic fit of status on time, widened at corners.

    This is the recommended interval, and it chooses its own bandwidth. Before the first inspection the lower limit
    is 0, and after the last the upper limit is 1.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    level : float
        The confidence level.
    simultaneous : bool
        Give a sup-t band that covers F at all the times t at once.
    bootstraps : int
        For a band only: the number of draws from the fit's Gaussian limit, which give its critical value.
    seed : int or Generator, optional
        Makes those draws repeatable.

    Returns
    -------
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.robust(data, [2, 3])
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.17 0.37] [0.46 0.67]
    """
    grid, z = checks.grid(t), intervals.normal_quantile(checks.level(level))
    curve = RobustCurve.of(data, minds_unevenness=has_ties(data))
    if simultaneous:
        first = max(int(np.searchsorted(curve.nodes, grid.min(), "right")) - 1, 0)
        rows = curve.weights.level[first : np.searchsorted(curve.nodes, grid.max()) + 1]
        z = max(z, _sup_critical_value(rows * np.sqrt(curve.cells.total), level, bootstraps, seed))
    return curve.interval(grid, z)


def has_ties(data: CurrentStatusData) -> bool:
    return bool((data.time[1:] == data.time[:-1]).any())


@dataclass(frozen=True, eq=False)
class RobustCurve:
    """The fit at its nodes. The nodes depend only on the data, so the result at one t does not depend on other t."""

    data: CurrentStatusData
    cells: Cells
    scale: LocalScale
    nodes: Floats
    weights: LocalWeights
    smooth: Floats
    #: `smooth`, clipped to the 95% guard, so that a clear corner in the data is not smoothed away. On uneven times it
    #: is first blended with the MLE.
    estimate: Floats
    #: Σ l², the sum of the squared weights. It is the fit's variance divided by F(1 − F).
    squared_weights: Floats
    uneven: Unevenness

    @classmethod
    def of(cls, data: CurrentStatusData, minds_unevenness: bool = True) -> Self:
        time, cells, steps = data.time, Cells.of(data.time), mle(data)
        distinct = time[np.append(True, time[1:] != time[:-1])]
        knots = knots_across(distinct, steps.times)
        band = profile_interval(data, knots, CRITICAL_VALUES[0.95])
        scale = LocalScale.of(knots, band.lower, band.upper, time[[data.n // 10, -1 - data.n // 10]])
        weights = cells.weights(knots, scale.bandwidth(knots, HALF_WIDTHS, MOST_SPANS))
        squares = weights.level**2 @ cells.total
        smooth = weights.monotone_fit(cells.sums(data.status), cells.total)
        uneven, blend = Unevenness(*np.zeros((2, knots.size))), smooth
        if minds_unevenness:
            uneven = Unevenness.of(cells.time, cells.total, knots, weights.bandwidth)
        if uneven.unsmoothed.any():
            rough = np.interp(knots, distinct, steps(distinct))
            blend = pool_violators(smooth + uneven.unsmoothed * (rough - smooth), np.ones(knots.size))
        estimate = np.clip(blend, *_guard(data, knots, intervals.normal_quantile(0.95), 0.0))
        return cls(data, cells, scale, knots, weights, smooth, estimate, squares, uneven)

    def at(self, t: Floats) -> Floats:
        return np.interp(t, self.nodes, self.estimate)

    def score_limits(self, t: Floats, z: float) -> intervals.Limits:
        return intervals.wilson(
            np.interp(t, self.nodes, self.smooth), np.interp(t, self.nodes, self.squared_weights), z
        )

    def interval(self, t: Floats, z: float) -> Interval:
        (lower, upper), (earlier, later) = self.score_limits(t, z), self.score_limits(self.nodes, _BORROWED * z)
        lower = np.maximum(lower, np.interp(t, self.nodes, np.maximum.accumulate(earlier)))
        upper = np.minimum(upper, np.interp(t, self.nodes, np.minimum.accumulate(later[::-1])[::-1]))
        guarded, unsmoothed = (np.interp(t, self.nodes, own) for own in (self.uneven.guarded, self.uneven.unsmoothed))
        if unsmoothed.any():
            lowest, highest = _neighbours_limits(self.data, t, z)
            lower, upper = lower + unsmoothed * (lowest - lower), upper + unsmoothed * (highest - upper)
        lower, upper = intervals.hull((lower, upper), _guard(self.data, t, z, guarded))
        return Interval(self.at(t).clip(lower, upper), lower, upper, np.interp(t, self.nodes, self.weights.bandwidth))


def _guard(data: CurrentStatusData, t: Floats, z: float, guarded: float | Floats) -> intervals.Limits:
    return guard_limits(data, t, (_GUARD_SHARE + (1 - _GUARD_SHARE) * guarded) * z * z, _GUARD_PRIOR)


def _neighbours_limits(data: CurrentStatusData, t: Floats, z: float) -> intervals.Limits:
    """Wilson's lower limit from the last subjects up to t, and upper limit from the first subjects from t on.

    Tied subjects are included. The limits hold for any F. They are needed because the likelihood-ratio interval alone
    is too short at the edge of a flat stretch of distinct times.
    """
    time, positives = data.time, np.concatenate(([0], np.cumsum(data.status, dtype=np.int64)))
    counts = np.ceil(_NEIGHBOURS[:, None] * data.n ** (2 / 3)).astype(np.int64)

    def limits(start: Ints, stop: Ints) -> intervals.Limits:
        size = np.maximum(stop - start, 1e-6)
        return intervals.wilson((positives[stop] - positives[start]) / size, 1 / size, z)

    through, before = time.searchsorted(t, "right"), time.searchsorted(t)
    lower = limits(time.searchsorted(time[np.maximum(through - counts, 0)]).clip(max=through), through)[0]
    last = time.searchsorted(time[np.minimum(before + counts, data.n) - 1], "right").clip(min=before)
    return lower.max(axis=0), np.where(before < data.n, limits(before, last)[1].min(axis=0), 1.0)


def _sup_critical_value(weights: Floats, level: float, bootstraps: int, seed: Seed) -> float:
    """The quantile of max |Z| for Gaussian Z with the correlations of the fit under a locally constant variance."""
    rows = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    factor = np.linalg.cholesky(rows @ rows.T + 1e-9 * np.eye(len(rows)))
    draws = checks.generator(seed).standard_normal((checks.bootstraps(bootstraps, len(rows)), len(rows)))
    return float(np.sort(np.abs(draws @ factor.T).max(axis=1))[intervals.rank(level, len(draws))])
