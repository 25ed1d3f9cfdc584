"""The `robust` intervals of the Cox model: those of current status data, with the variance from one bootstrap.

All smoothing is of the curve at the covariates' means, where the data are. The curve at other covariates, the
baseline among them, is a shift of it on the scale log(−log(1 − F)). Where the times are uneven, as on scheduled
visits, profile-likelihood limits take the smoother's place. The constants were tuned by simulation.

The *guard* is the profile-likelihood interval of `guard.py`. The final interval always contains it.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from estimators import intervals
from estimators._random import stream_key
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Progress, Seed
from estimators.cox.data import IntervalData
from estimators.cox.ends import Ends, Nodes
from estimators.cox.estimates import CoxFit, converged_fit, fit, open_left, spread, wald_errors
from estimators.cox.guard import pulled_limits
from estimators.cox.resampled import RESAMPLINGS, usual_resampling
from estimators.cox.schemes import ModelScheme, Refits, RowScheme
from estimators.errors import InputError
from estimators.isotonic import pool_violators
from estimators.local_scale import LocalScale
from estimators.unevenness import Unevenness

#: The bandwidth, in half-widths of the 95% band of the resampled MLEs. Then its maximum, as a share of the data's span.
_HALF_WIDTHS, _MOST_SPANS = 2.3, 0.45
#: The guard's added subject weighs this many times z², and enough more to move the MLE by this many z·SD.
_GUARD_PRIOR, _GUARD_REACH = 0.4, 0.2
#: The curve's standard error is multiplied by this, to allow for the remaining bias of smoothing.
_MARGIN = 1.05
#: What each flattened step of the MLE adds to the guard's critical value, in units of z².
#: Without it the guard is too short at the edge of a flat stretch of distinct times.
_PER_STEP = 0.8
_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class RobustCox:
    """What `robust` returns: intervals for the coefficients, and for the curve at any covariates.

    Attributes
    ----------
    coefficients : Interval
        The Wald intervals for β.
    standard_errors : ndarray
        The standard errors of β.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> found = cox.robust(data, [1, 2], seed=1).curve([1])
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.27 0.63] [0.53 0.87]
    """

    coefficients: Interval
    standard_errors: Floats
    _t: Floats = field(repr=False)
    _nodes: Nodes = field(repr=False)
    #: The interval for the curve at the covariates' means, at the nodes.
    _at_means: Interval = field(repr=False)
    _means: Floats = field(repr=False)
    #: Resamples minus their mean: of the coefficients, and of the curve at the means divided by its standard error.
    _coefficient_errors: Floats = field(repr=False)
    _curve_scores: Floats = field(repr=False)
    _z: float = field(repr=False)

    @property
    def baseline(self) -> Interval:
        """The `Interval` of F₀(t), the curve at covariates 0."""
        return self.curve(np.zeros(self._means.size))

    def curve(self, covariates: ArrayLike) -> Interval:
        """F(t) for a subject with these covariates.

        The curve is a shift of the curve at the covariates' means. Its limits combine the uncertainty of that curve
        with the uncertainty of the shift, in the way that two correlated standard errors are combined.

        Parameters
        ----------
        covariates : array_like
            One value for each covariate.

        Returns
        -------
        Interval
            With a value per t.
        """
        given = np.atleast_1d(np.asarray(covariates, dtype=np.float64))
        if given.shape != self._means.shape or not np.isfinite(given).all():
            raise InputError(f"give {self._means.size} finite covariates, not {given.tolist()}")
        offset, usual = given - self._means, self._at_means
        if not offset.any():
            return self._nodes.read(usual, self._t)
        errors, middle = self._coefficient_errors @ offset, _log_hazard(usual.estimate)
        variance, covariance = self._z**2 * np.mean(errors**2), self._z * errors @ self._curve_scores / errors.size

        def shifted(distribution: Floats, sign: int) -> Floats:
            own = np.abs(_log_hazard(distribution) - middle)
            reach = np.sqrt(np.maximum(own**2 + variance + 2 * own * covariance, 0))
            with np.errstate(over="ignore"):
                moved = -np.expm1(-np.exp(middle + offset @ self.coefficients.estimate + sign * reach))
            return np.where(distribution % 1 == 0, distribution, moved.clip(_EDGE, 1 - _EDGE))

        estimate = shifted(usual.estimate, 0)
        lower, upper = _rising(estimate, (shifted(usual.lower, -1), shifted(usual.upper, 1)))
        return self._nodes.read(replace(usual, estimate=estimate, lower=lower, upper=upper), self._t)


def robust(
    data: IntervalData,
    t: ArrayLike,
    *,
    resampling: str | None = None,
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> RobustCox:
    """Score intervals around a local quadratic fit to the MLE, widened at corners.

    This is the recommended interval, and it chooses its own bandwidth. The coefficients get Wald intervals from the
    profile likelihood's curvature, which need no resamples. Between scheduled visits the interval includes every value
    that the data cannot exclude. The estimate and both limits are non-decreasing in t.

    Parameters
    ----------
    data : IntervalData
        The sample.
    t : array_like
        The times at which to estimate.
    resampling : str, optional
        "model" keeps the inspection times and covariates, and is the default for data with both inspection times.
        "rows" draws whole subjects.
    level : float
        The confidence level.
    bootstraps : int
        The number of resamples.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    RobustCox
        The intervals for the coefficients, the baseline, and the curve at any covariates.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> found = cox.robust(data, [1, 2], seed=1).coefficients
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.21] [1.27]
    """
    grid, z = checks.grid(t), intervals.normal_quantile(checks.level(level))
    bootstraps = checks.bootstraps(checks.whole_number(bootstraps, "bootstraps", 2, checks.MAX_BOOTSTRAPS), grid.size)
    if resampling:
        checks.choice(resampling, RESAMPLINGS, "resampling")
    if not data.names and fit(data).status == "degenerate":
        return _without_a_model(data, grid, z)
    means = np.average(data.covariates, axis=0, weights=data.weights)
    data = replace(data, covariates=data.covariates - means)
    fitted = converged_fit(data)
    ends, resampling = Ends(data, fitted), resampling or usual_resampling(data, fitted)
    refits = _resample(data, fitted, ends, resampling, stream_key(seed), bootstraps, progress)

    nodes, at_means, resampled = _curve_at_the_means(data, fitted, ends, refits, z)
    error = resampled.std(axis=0)

    beta, standard_errors = fitted.coefficients, wald_errors(data, fitted)
    # In small samples the resamples overstate the spread of β by up to half. So the curve's shift uses the geometric
    # mean of their spread and the Wald standard error.
    errors = refits.coefficients - refits.coefficients.mean(axis=0)
    errors *= np.sqrt(standard_errors / np.maximum(errors.std(axis=0), _EDGE))
    return RobustCox(
        Interval(beta, beta - z * standard_errors, beta + z * standard_errors, failed_resamples=refits.failed),
        standard_errors,
        grid,
        nodes,
        at_means,
        means,
        errors,
        (resampled - resampled.mean(axis=0)) / np.where(error > _EDGE, error, np.inf),
        z,
    )


def _curve_at_the_means(
    data: IntervalData, fitted: CoxFit, ends: Ends, refits: Refits, z: float
) -> tuple[Nodes, Interval, Floats]:
    """The nodes, the interval at the nodes, and each resample's estimate at the nodes."""
    band = intervals.percentile(refits.baselines(ends.knots), 0.95)
    bandwidth = LocalScale.of(ends.knots, *band, ends.deciles).bandwidth(ends.knots, _HALF_WIDTHS, _MOST_SPANS)
    at_knots, weights = ends.smooth(bandwidth), ends.cells.weights(ends.knots, bandwidth)
    nodes = Nodes.of(ends, np.interp(ends.times, ends.knots, at_knots))
    t = nodes.times
    smooth, widths = np.interp(t, ends.knots, at_knots), np.interp(t, ends.knots, weights.bandwidth)
    to_nodes = np.array([np.interp(t, ends.knots, unit) for unit in np.eye(ends.knots.size)])
    smooths = (refits.baselines(ends.cells.time) @ (weights.level * ends.cells.total).T @ to_nodes).clip(0, 1)
    typical = smooths.mean(axis=0).clip(0.5 / data.n, 1 - 0.5 / data.n)
    scores = intervals.wilson(smooth, smooths.var(axis=0) / (typical * (1 - typical)), _MARGIN * z)

    scores = np.maximum.accumulate(scores[0]), np.minimum.accumulate(scores[1][::-1])[::-1]  # F cannot fall

    is_inspection = ends.times > 0
    uneven = Unevenness.of(ends.times[is_inspection], ends.totals[is_inspection], t, widths)
    mle, mles = fitted.baseline(t), refits.baselines(t)
    estimate, lower, upper = (own + uneven.unsmoothed * (mle - own) for own in (smooth, *scores))
    # The estimate may be 0 or 1 only where the MLE is, because only there do the data allow that value.
    estimate = pool_violators(estimate, np.ones(t.size)).clip(mle / 2, (1 + mle) / 2)
    critical, per_step = uneven.guarded * z * z, uneven.unsmoothed * _PER_STEP * z * z
    guard = pulled_limits(data, fitted, t, _pulls(mles, z, data.n), _GUARD_PRIOR * z * z, critical, per_step)
    limits = _rising(estimate, intervals.hull((lower, upper), guard))
    return (
        nodes,
        Interval(estimate, *limits, widths, None, refits.failed),
        smooths + uneven.unsmoothed * (mles - smooths),
    )


def _rising(estimate: Floats, limits: intervals.Limits) -> intervals.Limits:
    """The limits, widened just enough to be non-decreasing and to contain the estimate."""
    lower, upper = np.minimum.accumulate(limits[0][::-1])[::-1], np.maximum.accumulate(limits[1])
    return intervals.hull((lower, upper), (estimate, estimate))


def _without_a_model(data: IntervalData, grid: Floats, z: float) -> RobustCox:
    """The limits for data whose intervals all share a point. Resampling is useless then, as all refits are alike.

    F(t) is at least the probability that an interval ends by t, and at most the probability that it starts before t.
    """
    t, nothing = np.unique(grid), np.empty(0)
    ended, started = (
        np.average(ends[:, None] <= t, axis=0, weights=data.weights)
        for ends in (data.right, np.nextafter(open_left(data), np.inf))
    )
    squares, nodes = np.full(t.size, 1 / data.n), Nodes(t, np.arange(t.size))
    curve = Interval(
        fit(data).baseline(t), intervals.wilson(ended, squares, z)[0], intervals.wilson(started, squares, z)[1]
    )
    return RobustCox(Interval(nothing, nothing, nothing), nothing, grid, nodes, curve, nothing, nothing, nothing, z)


def _resample(
    data: IntervalData, fitted: CoxFit, ends: Ends, resampling: str, key: np.uint64, count: int, progress: Progress
) -> Refits:
    if resampling == "rows":
        return RowScheme(data, fitted).draw(key, count, progress).require_most()
    source = ends.smooth(np.full(ends.knots.size, spread(fitted) * data.n**-0.2))
    scheme = ModelScheme(data)
    return scheme.draw(
        lambda t: np.interp(t, ends.knots, source), fitted.coefficients, key, count, progress
    ).require_most()


def _pulls(resampled_mles: Floats, z: float, n: int) -> Floats:
    """The smallest weights of the guard's added subject, with a row for the lower limits and a row for the upper.

    A subject of weight w moves the MLE up by about w·SD²/F, or down by about w·SD²/(1 − F).
    """
    typical, error = resampled_mles.mean(axis=0), resampled_mles.std(axis=0)
    further = _GUARD_REACH * z * np.array([1 - typical, typical]) / np.where(error > 1e-9, error, np.inf)
    return np.minimum(further, n**0.5)


def _log_hazard(distribution: Floats) -> Floats:
    return np.log(-np.log1p(-distribution.clip(_EDGE, 1 - _EDGE)))
