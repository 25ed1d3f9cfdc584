"""Bootstrap intervals for F(t) from current status data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators import intervals
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Progress, Seed, Support
from estimators.current_status.data import CurrentStatusData, smoother_for
from estimators.current_status.estimates import mle
from estimators.current_status.schemes import Scheme
from estimators.scale import ScaleTable
from estimators.smoothing import Smoother
from estimators.steps import StepFunction


def naive_bootstrap(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    density_slope: ArrayLike | None = None,
    simultaneous: bool = False,
    progress: Progress = None,
) -> Interval:
    """The studentised pair bootstrap around the SMLE (Groeneboom and Hendrickx, 2017).

    With q the quantiles of (F̃* − F̃)/S*, the interval is [F̃ − β − q_{1−α/2}S, F̃ − β − q_{α/2}S]. The bias β is
    taken as 0 unless `density_slope` is given, so it misses too often where F is curved.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One, or one per t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        [a, b], at whose ends the smoother reflects. By default [0, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
    level : float
        The confidence level.
    bootstraps : int
        The number of resamples.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    density_slope : array_like, optional
        The true f′ at each t: an oracle, known only in a simulation.
    simultaneous : bool
        Give a sup-t band that covers at all of t at once.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.naive_bootstrap(data, [2, 3], seed=1)
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.13 0.31] [0.3  0.51]
    """
    smoother, fit = smoother_for(data, t, bandwidth, support, kernel), mle(data)
    smoothed = estimate = smoother.smooth(fit)
    if density_slope is not None:
        slope = checks.vector(density_slope, "density_slope")
        checks.same_length(t=smoother.t, density_slope=slope)
        estimate = smoothed - smoother.bias(slope)
    scheme = Scheme.pairs(data, seed)
    return _studentised(data, fit, smoother, scheme, estimate, smoothed, level, bootstraps, simultaneous, progress)


def smooth_bootstrap(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    simultaneous: bool = False,
    progress: Progress = None,
) -> Interval:
    """The studentised interval around the SMLE from Δ*_i ~ Bernoulli(F̃(T_i)).

    F̃* is centred on the twice-smoothed ∫W(t, x) dF̃(x).

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One, or one per t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        [a, b], at whose ends the smoother reflects. By default [0, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
    level : float
        The confidence level.
    bootstraps : int
        The number of resamples.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    simultaneous : bool
        Give a sup-t band that covers at all of t at once.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.smooth_bootstrap(data, [2, 3], seed=1)
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.22 0.43] [0.41 0.62]
    """
    smoother, fit = smoother_for(data, t, bandwidth, support, kernel), mle(data)
    scheme = Scheme.bernoulli(data, smoother.at(data.time).smooth(fit), seed)
    estimate, centre = smoother.smooth(fit), smoother.smooth(smoother.discretised(fit))
    return _studentised(data, fit, smoother, scheme, estimate, centre, level, bootstraps, simultaneous, progress)


def sen_xu(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> Interval:
    """The interval around the MLE from Δ*_i ~ Bernoulli(F̃(T_i)) (Sen and Xu, 2015).

    With q the quantiles of F̂*(t) − F̃(t), it is [F̂ − q_{1−α/2}, F̂ − q_{α/2}]. It misses very often
    near both ends of the support.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One, or one per t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        [a, b], at whose ends the smoother reflects. By default [0, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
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
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.sen_xu(data, [2, 3], seed=1)
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.18 0.36] [0.41 0.66]
    """
    smoother, fit = smoother_for(data, t, bandwidth, support, kernel), mle(data)
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, smoother.t.size)
    scheme = Scheme.bernoulli(data, smoother.at(data.time).smooth(fit), seed)
    estimate = fit(smoother.t)
    limits = intervals.basic(estimate, scheme.fits(bootstraps, progress)(smoother.t), smoother.smooth(fit), level)
    return Interval(estimate, *intervals.clipped(limits), bandwidth=smoother.bandwidth)


def mle_bootstrap(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> Interval:
    """The basic interval from F̂* − F̂ under pair resampling. It is inconsistent: a negative control.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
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
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.mle_bootstrap(data, [2, 3], seed=1)
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.16 0.36] [0.44 0.67]
    """
    grid = checks.grid(t)
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, grid.size)
    estimate = mle(data)(grid)
    resampled = Scheme.pairs(data, seed).fits(bootstraps, progress)(grid)
    return Interval(estimate, *intervals.clipped(intervals.basic(estimate, resampled, estimate, level)))


def _studentised(
    data: CurrentStatusData,
    fit: StepFunction,
    smoother: Smoother,
    scheme: Scheme,
    estimate: Floats,
    centre: Floats,
    level: float,
    bootstraps: int,
    simultaneous: bool,
    progress: Progress,
) -> Interval:
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, smoother.t.size)
    table = ScaleTable.build(smoother, data.time)
    scale = table(((data.status - fit(data.time)) ** 2)[None, :])[0]
    fits, scales = scheme.fits_and_scales(bootstraps, table, progress)
    limits = intervals.studentised(
        estimate, scale, smoother.smooth_batch(fits), scales, centre, level, simultaneous=simultaneous
    )
    return Interval(
        np.clip(estimate, 0, 1), *intervals.clipped(limits), bandwidth=smoother.bandwidth, unstudentised=scale == 0
    )
