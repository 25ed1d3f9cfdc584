"""Bootstrap intervals under competing risks."""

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
    """Each with a row per cause and a column per t."""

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
    """Intervals around the smoothed sub-distributions (by `rule`) and both hazards (always basic).

    `resampling="pairs"` draws subjects. `"multinomial"` is Sen and Xu's scheme: it keeps the times and
    draws each cause from the SMLE, so resampled estimates are centred on the twice-smoothed ones.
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
    """Sen and Xu's interval around the MLE itself: F̂_k minus the quantiles of F̂*_k − F̃_k, under multinomial draws."""
    fit = converged_mle(data)
    data, smoother = fit.data, smoother_for(fit.data, t, bandwidth, support, kernel)
    level, bootstraps = checks.level(level), checks.bootstraps(bootstraps, smoother.t.size * data.causes)
    refits = resample(data, smoothed(smoother.at(data.time), fit.distributions), bootstraps, seed, progress)
    estimate: Floats = fit(smoother.t)
    resampled = np.stack([batch(smoother.t) for batch in refits.distributions], axis=1)
    limits = intervals.basic(estimate, resampled, smoothed(smoother, fit.distributions), level)
    return Interval(estimate, *intervals.clipped(limits), smoother.bandwidth, None, refits.failed)
