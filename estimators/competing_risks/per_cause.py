"""Intervals that take the causes one at a time.

Given T, the indicator of cause k is Bernoulli(F_k(T)) with F_k monotone, so it is current status data.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimators import current_status, intervals
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Ints
from estimators.competing_risks.data import CompetingRisksData
from estimators.competing_risks.local_hazard import LocalHazard
from estimators.competing_risks.resampled import CompetingRisksIntervals
from estimators.current_status import CurrentStatusData
from estimators.current_status.oracle_free import RobustCurve


def robust(data: CompetingRisksData, t: ArrayLike, *, level: float = 0.95) -> CompetingRisksIntervals:
    """`current_status.robust` for each sub-distribution, and Fieller's intervals around local quadratic hazards.

    Nothing is resampled. A hazard's upper limit is infinite where there may be nobody left at risk.

    Parameters
    ----------
    data : CompetingRisksData
        The sample.
    t : array_like
        The times at which to estimate.
    level : float
        The confidence level.

    Returns
    -------
    CompetingRisksIntervals
        The intervals for the sub-distributions and both hazards.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> found = competing_risks.robust(data, [2]).distribution
    >>> print(found.lower[:, 0].round(2), found.upper[:, 0].round(2))
    [0.2  0.07] [0.37 0.2 ]
    """
    grid, z = checks.grid(t), intervals.normal_quantile(checks.level(level))
    curves = [RobustCurve.of(indicator(data, failures)) for failures in data.counts[:, 1:].T]
    any_cause = RobustCurve.of(indicator(data, data.counts[:, 1:].sum(axis=1)))
    hazards = [LocalHazard(curve).intervals(grid, z, (curve, any_cause)) for curve in curves]
    apart, estimate = _stacked([curve.interval(grid, z) for curve in curves]), _summing_to_at_most_one(curves, grid)
    return CompetingRisksIntervals(
        Interval(estimate, np.minimum(apart.lower, estimate), np.maximum(apart.upper, estimate), apart.bandwidth),
        *map(_stacked, zip(*hazards, strict=True)),
    )


def likelihood_ratio(
    data: CompetingRisksData, t: ArrayLike, *, level: float = 0.95, critical_value: float | None = None
) -> Interval:
    """`current_status.likelihood_ratio` for each cause, around its own isotonic fit.

    Parameters
    ----------
    data : CompetingRisksData
        The sample.
    t : array_like
        The times at which to estimate.
    level : float
        The confidence level.
    critical_value : float, optional
        The critical value. It is required at a level other than 0.75, 0.8, 0.85, 0.9, 0.95 or 0.99.

    Returns
    -------
    Interval
        A row per cause and a column per t.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import competing_risks
    >>> first, second, time = np.random.default_rng(1).exponential(size=(3, 500))
    >>> cause = np.where(np.minimum(first, second) > time, 0, np.where(first < second, 1, 2))
    >>> found = competing_risks.likelihood_ratio(competing_risks.CompetingRisksData(time, cause), [1])
    >>> print(found.lower[:, 0].round(2), found.upper[:, 0].round(2))
    [0.39 0.27] [0.57 0.46]
    """
    return _stacked(
        [
            current_status.likelihood_ratio(indicator(data, failures), t, level=level, critical_value=critical_value)
            for failures in data.counts[:, 1:].T
        ]
    )


def indicator(data: CompetingRisksData, positives: Ints) -> CurrentStatusData:
    return CurrentStatusData.from_counts(data.time, positives, data.counts.sum(axis=1))


def _summing_to_at_most_one(curves: Sequence[RobustCurve], grid: Floats) -> Floats:
    nodes = np.unique(np.concatenate([curve.nodes for curve in curves]))
    apart = np.array([curve.at(nodes) for curve in curves])
    shrunk = apart / np.maximum(apart.sum(axis=0), 1)
    return np.array([np.interp(grid, nodes, np.minimum.accumulate(row[::-1])[::-1]) for row in shrunk])


def _stacked(causes: Sequence[Interval]) -> Interval:
    parts = ["estimate", "lower", "upper"]
    if causes[0].bandwidth is not None:
        parts.append("bandwidth")
    return Interval(*(np.array([getattr(cause, part) for cause in causes]) for part in parts))  # type: ignore[arg-type]
