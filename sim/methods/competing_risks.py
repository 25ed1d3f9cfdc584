"""Methods for competing risks under current status."""

from typing import Any

from numpy.random import Generator

from estimators import Interval, competing_risks
from estimators.common import checks
from estimators.common.types import Floats, Progress, Support
from estimators.competing_risks import CompetingRisksData, CompetingRisksFit
from estimators.competing_risks.estimates import converged_mle
from estimators.competing_risks.resampled import RESAMPLINGS, RULES
from estimators.current_status.profile import threshold_for
from estimators.kernels import get_kernel
from sim.methods.bandwidths import Power, bandwidth_rule
from sim.methods.declare import AT_THE_ENDS, SMOOTHING_BIAS, Declaration, ForFit, Role, Weakness, building_on, method
from sim.methods.shared import SharedWork

MODEL = "competing risks"
_RULES = {"power": Power}
_HAZARDS = Weakness(
    "everywhere", "its hazard intervals miss the truth in at least 10% of samples, and often in most samples"
)


def bandwidth_for(data: CompetingRisksData, grid: Floats, support: Support, bandwidth: Any) -> Any:
    rule = bandwidth_rule(bandwidth, _RULES, grid)
    return rule(data.n, support, float(data.time[-1])) if isinstance(rule, Power) else rule


def _check(
    grid: Floats,
    bandwidth: Any = None,
    density_bandwidth: Any = None,
    kernel: str = "triweight",
    rule: str = "basic",
    resampling: str = "pairs",
) -> None:
    bandwidth_rule(bandwidth, _RULES, grid)
    bandwidth_rule(density_bandwidth, _RULES, grid)
    get_kernel(kernel)
    checks.choice(rule, RULES, "interval rule")
    checks.choice(resampling, RESAMPLINGS, "resampling")


def shared_mle(data: CompetingRisksData, shared: SharedWork | None) -> CompetingRisksFit:
    return converged_mle(data) if shared is None else shared.once("MLE", lambda: converged_mle(data))


def _smoothed_resampling(
    data: CompetingRisksData,
    grid: Floats,
    support: Support,
    level: float,
    bootstraps: int,
    rng: Generator,
    bandwidth: Any = None,
    kernel: str = "triweight",
    progress: Progress = None,
    shared: SharedWork | None = None,
) -> dict[str, Any]:
    """The keyword arguments of an estimator."""
    smoothing = {"bandwidth": bandwidth_for(data, grid, support, bandwidth), "support": support, "kernel": kernel}
    resampling = {"level": level, "bootstraps": bootstraps, "seed": rng, "progress": progress}
    return {"data": shared_mle(data, shared), "t": grid} | smoothing | resampling


def _smoother(weaknesses: dict[str, Weakness], **roles: Role) -> Declaration:
    for_fit = ForFit(smooths=True, resamples=True, weaknesses=weaknesses, roles=roles)
    return Declaration(MODEL, revision=1, for_fit=for_fit, check=_check)


@method(
    _smoother(
        {"": SMOOTHING_BIAS, "hazard_": _HAZARDS, "cause_hazard_": _HAZARDS}, competing_smooth=Role.DEFAULT_SMOOTHER
    )
)
@building_on(_smoothed_resampling)
def smoothed(
    arguments: dict[str, Any],
    data: CompetingRisksData,
    grid: Floats,
    support: Support,
    rule: str,
    resampling: str,
    density_bandwidth: Any = None,
) -> dict[str, Interval]:
    """Bootstrap intervals around the smoothed MLE of each cause."""
    width = None if density_bandwidth is None else bandwidth_for(data, grid, support, density_bandwidth)
    return _by_estimand(
        competing_risks.bootstrap(**arguments, rule=rule, resampling=resampling, density_bandwidth=width)
    )


@method(_smoother({"": AT_THE_ENDS}))
@building_on(_smoothed_resampling)
def sen_xu(arguments: dict[str, Any]) -> Interval:
    """Sen and Xu's intervals around the MLE of each cause, from causes that are drawn from the smoothed MLE."""
    return competing_risks.sen_xu(**arguments)


@method(Declaration(MODEL, revision=2, for_fit=ForFit(roles={"competing_robust": Role.DEFAULT})))
def robust(data: CompetingRisksData, grid: Floats, level: float) -> dict[str, Interval]:
    """covsim's recommended intervals for current status data, applied to the indicator of each cause."""
    return _by_estimand(competing_risks.robust(data, grid, level=level))


@method(
    Declaration(
        MODEL,
        revision=1,
        for_fit=ForFit(weaknesses={"": AT_THE_ENDS}, roles={"competing_likelihood_ratio": Role.RIVAL}),
        check=threshold_for,
    )
)
def likelihood_ratio(
    data: CompetingRisksData, grid: Floats, level: float, critical_value: float | None = None
) -> Interval:
    """Banerjee and Wellner's likelihood-ratio intervals, applied to the indicator of each cause."""
    return competing_risks.likelihood_ratio(data, grid, level=level, critical_value=critical_value)


def _by_estimand(found: competing_risks.CompetingRisksIntervals) -> dict[str, Interval]:
    return {
        "": found.distribution,
        "hazard_": found.subdistribution_hazard,
        "cause_hazard_": found.cause_specific_hazard,
    }
