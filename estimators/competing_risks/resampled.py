"""Bootstrap intervals under competing risks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators import intervals
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Progress, Seed, Support
from estimators.competing_risks.data import CompetingRisksData
from estimators.competing_risks.estimates import (
    CompetingRisksFit,
    converged_mle,
    densities,
    density_smoother_for,
    hazard_from,
    smoothed,
    smoother_for,
)
from estimators.competing_risks.schemes import resample
from estimators.scale import ScaleTable

RULES = ("basic", "studentised")
RESAMPLINGS = ("pairs", "multinomial")


@dataclass(frozen=True, eq=False)
class CompetingRisksIntervals:
    """What `robust` and `bootstrap` return. Each interval has a row per cause and a column per t.

    Attributes
    ----------
    distribution : Interval
        The intervals for the sub-distribution F_k.
    subdistribution_hazard : Interval
        The intervals for f_k/(1 − F_k).
    cause_specific_hazard : Interval
        The intervals for f_k/(1 − F₊).

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> competing_risks.robust(data, [1.5, 2, 2.5]).cause_specific_hazard.upper.shape
    (2, 3)
    """

    distribution: Interval
    subdistribution_hazard: Interval
    cause_specific_hazard: Interval


def bootstrap(
    data: CompetingRisksData | CompetingRisksFit,
    t: ArrayLike,
    *,
    rule: str = "studentised",
    resampling: str = "pairs",
    bandwidth: ArrayLike | None = None,
    density_bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
    level: float = 0.95,
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> CompetingRisksIntervals:
    """Bootstrap intervals around the smoothed sub-distributions and both hazards.

    Parameters
    ----------
    data : CompetingRisksData or CompetingRisksFit
        The sample, or the result of `mle` for it, which avoids a second fit.
    t : array_like
        The times at which to estimate.
    rule : str
        "studentised" or "basic", for the sub-distributions. The hazards' intervals are always basic.
    resampling : str
        "pairs" draws subjects. "multinomial" is Sen and Xu's scheme: it keeps the times and draws each cause from the
        SMLE, so resampled estimates are centred on the twice-smoothed ones.
    bandwidth : float or array_like, optional
        One bandwidth, or one for each t. By default (b − a)·n^(−1/5).
    density_bandwidth : float or array_like, optional
        The bandwidth of the densities in the hazards. By default (b − a)·n^(−1/7).
    support : (float, float), optional
        The interval [a, b]. The smoother reflects at its ends. By default [min T, max T].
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
    CompetingRisksIntervals
        The intervals for the sub-distributions and both hazards.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> found = competing_risks.bootstrap(data, [2], seed=1).distribution
    >>> print(found.lower[:, 0].round(2), found.upper[:, 0].round(2))
    [0.16 0.05] [0.28 0.13]
    """
    checks.choice(rule, RULES, "interval rule")
    checks.choice(resampling, RESAMPLINGS, "resampling")
    fit = converged_mle(data)
    data = fit.data
    smoother = smoother_for(data, t, bandwidth, support, kernel)
    density_smoother = density_smoother_for(data, t, density_bandwidth, support, kernel)
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, smoother.t.size * data.causes)
    source, probabilities = fit.distributions, None
    if resampling == "multinomial":
        source = tuple(map(smoother.discretised, fit.distributions))
        probabilities = smoothed(smoother.at(data.time), fit.distributions)
    table = ScaleTable.build(smoother, data.time) if rule == "studentised" else None
    refits = resample(data, probabilities, bootstraps, seed, progress, table)

    estimate, centre = smoothed(smoother, fit.distributions), smoothed(smoother, source)
    resampled = np.stack([smoother.smooth_batch(batch) for batch in refits.distributions], axis=1)
    unstudentised = None
    if table is None:
        limits = intervals.basic(estimate, resampled, centre, level)
    else:
        fitted, failures = fit(data.time), data.counts[:, 1:].T
        scale = table(failures * (1 - fitted) ** 2 + (data.counts.sum(axis=1) - failures) * fitted**2)
        limits, unstudentised = (
            intervals.studentised(estimate, scale, resampled, refits.scales, centre, level),
            scale == 0,
        )

    density, centre_density = (densities(density_smoother, fit.distributions), densities(density_smoother, source))
    resampled_density = np.stack(
        [b.integrate(density_smoother.density_weights(b.times)) for b in refits.distributions], axis=1
    )

    def hazard_interval(kind: str) -> Interval:
        value = hazard_from(density, estimate, kind)
        with np.errstate(invalid="ignore"):
            lower, upper = intervals.basic(
                value, hazard_from(resampled_density, resampled, kind), hazard_from(centre_density, centre, kind), level
            )
        unknown = np.isnan(lower) | np.isnan(upper)  # an infinite hazard
        limits = np.where(unknown, 0.0, lower), np.where(unknown, np.inf, upper)
        return Interval(value, *intervals.clipped(limits, 0, np.inf), density_smoother.bandwidth, None, refits.failed)

    return CompetingRisksIntervals(
        Interval(estimate, *intervals.clipped(limits), smoother.bandwidth, unstudentised, refits.failed),
        hazard_interval("subdistribution"),
        hazard_interval("cause_specific"),
    )


def sen_xu(
    data: CompetingRisksData | CompetingRisksFit,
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
    """Sen and Xu's interval around the MLE itself: F̂_k minus the quantiles of F̂*_k − F̃_k, under multinomial draws.

    Parameters
    ----------
    data : CompetingRisksData or CompetingRisksFit
        The sample, or the result of `mle` for it, which avoids a second fit.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One bandwidth, or one for each t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        The interval [a, b]. The smoother reflects at its ends. By default [min T, max T].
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
        A row per cause and a column per t.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> found = competing_risks.sen_xu(data, [2], seed=1)
    >>> print(found.lower[:, 0].round(2), found.upper[:, 0].round(2))
    [0.2  0.07] [0.36 0.17]
    """
    fit = converged_mle(data)
    data, smoother = fit.data, smoother_for(fit.data, t, bandwidth, support, kernel)
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, smoother.t.size * data.causes)
    refits = resample(data, smoothed(smoother.at(data.time), fit.distributions), bootstraps, seed, progress)
    estimate: Floats = fit(smoother.t)
    resampled = np.stack([batch(smoother.t) for batch in refits.distributions], axis=1)
    limits = intervals.basic(estimate, resampled, smoothed(smoother, fit.distributions), level)
    return Interval(estimate, *intervals.clipped(limits), smoother.bandwidth, None, refits.failed)
