"""Methods for competing risks under current status."""

from typing import Any

from numpy.random import Generator

from estimators import Interval, competing_risks
from estimators.common import checks
from estimators.common.types import Floats, Progress, Support
from estimators.competing_risks import CompetingRisksData
from estimators.competing_risks.resampled import RESAMPLINGS, RULES
from estimators.current_status.profile import threshold_for
from estimators.kernels import get_kernel
from sim.methods.bandwidths import Power, bandwidth_rule
from sim.methods.declare import AT_THE_ENDS, SMOOTHING_BIAS, Declaration, Weakness, method

MODEL = "competing risks"
_RULES = {"power": Power}
_HAZARDS = Weakness("everywhere", "its hazard intervals miss 10% of the time at best, and often most of the time")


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


@method(
    Declaration(
        MODEL, revision=1, check=_check, weaknesses={"": SMOOTHING_BIAS, "hazard_": _HAZARDS, "cause_hazard_": _HAZARDS}
    )
)
def smoothed(
    data: CompetingRisksData,
    grid: Floats,
    support: Support,
    level: float,
    bootstraps: int,
    rng: Generator,
    rule: str,
    resampling: str,
    bandwidth: Any = None,
    density_bandwidth: Any = None,
    kernel: str = "triweight",
    progress: Progress = None,
) -> dict[str, Interval]:
    found = competing_risks.bootstrap(
        data,
        grid,
        rule=rule,
        resampling=resampling,
        bandwidth=bandwidth_for(data, grid, support, bandwidth),
        density_bandwidth=None if density_bandwidth is None else bandwidth_for(data, grid, support, density_bandwidth),
        support=support,
        kernel=kernel,
        level=level,
        bootstraps=bootstraps,
        seed=rng,
        progress=progress,
    )
    return _by_estimand(found)


@method(Declaration(MODEL, revision=1))
def robust(data: CompetingRisksData, grid: Floats, level: float) -> dict[str, Interval]:
    return _by_estimand(competing_risks.robust(data, grid, level=level))


@method(Declaration(MODEL, revision=1, check=threshold_for, weaknesses={"": AT_THE_ENDS}))
def likelihood_ratio(
    data: CompetingRisksData, grid: Floats, level: float, critical_value: float | None = None
) -> Interval:
    return competing_risks.likelihood_ratio(data, grid, level=level, critical_value=critical_value)


def _by_estimand(found: competing_risks.CompetingRisksIntervals) -> dict[str, Interval]:
    return {
        "": found.distribution,
        "hazard_": found.subdistribution_hazard,
        "cause_hazard_": found.cause_specific_hazard,
    }


@method(Declaration(MODEL, revision=1, check=_check, weaknesses={"": AT_THE_ENDS}))
def sen_xu(
    data: CompetingRisksData,
    grid: Floats,
    support: Support,
    level: float,
    bootstraps: int,
    rng: Generator,
    bandwidth: Any = None,
    kernel: str = "triweight",
    progress: Progress = None,
) -> Interval:
    return competing_risks.sen_xu(
        data,
        grid,
        bandwidth=bandwidth_for(data, grid, support, bandwidth),
        support=support,
        kernel=kernel,
        level=level,
        bootstraps=bootstraps,
        seed=rng,
        progress=progress,
    )
