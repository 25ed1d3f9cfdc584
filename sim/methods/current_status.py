"""Methods for current status data."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.random import Generator

from estimators import Interval, current_status
from estimators.common import checks
from estimators.common.types import Floats, Progress, Support
from estimators.current_status import CurrentStatusData
from estimators.current_status.data import CurrentStatusStack
from estimators.current_status.oracle_free import has_ties
from estimators.current_status.profile import likelihood_ratios, threshold_for
from estimators.errors import InputError
from estimators.kernels import get_kernel
from sim.designs.contract import Design
from sim.methods.bandwidths import Power, bandwidth_rule
from sim.methods.declare import (
    AT_THE_ENDS,
    SMOOTHING_BIAS,
    Declaration,
    ForFit,
    Role,
    Unchanged,
    Weakness,
    building_on,
    method,
)

MODEL = "current status"
_INCONSISTENT = Weakness("everywhere", "it is inconsistent, and its intervals miss the truth in a quarter of samples")
_WITHOUT_TIES = Unchanged(2, lambda data: not has_ties(data), "samples with tied inspection times")

#: The keyword arguments of an estimator.
Arguments: TypeAlias = dict[str, Any]


@dataclass
class Subsampling:
    """One bandwidth per grid point, from this many subsamples."""

    subsamples: int = 1000

    def __post_init__(self) -> None:
        checks.whole_number(self.subsamples, "bandwidth.subsamples", 1, checks.MAX_BOOTSTRAPS)


_RULES = {"power": Power, "subsampling": Subsampling}


def smoothing(
    data: CurrentStatusData, grid: Floats, support: Support, bandwidth: Any, kernel: str, rng: Generator
) -> dict[str, Any]:
    """The smoothing arguments of an estimator, with the bandwidth rule applied to this sample."""
    rule = bandwidth_rule(bandwidth, _RULES, grid)
    if isinstance(rule, Power):
        rule = rule(data.n, support, float(data.time[-1]))
    elif isinstance(rule, Subsampling):
        rule = current_status.subsampling_bandwidth(
            data, grid, support=support, kernel=kernel, bootstraps=rule.subsamples, seed=rng
        )
    return {"bandwidth": rule, "support": support, "kernel": kernel}


def _check_smoothing(grid: Floats, bandwidth: Any = None, kernel: str = "triweight") -> None:
    bandwidth_rule(bandwidth, _RULES, grid)
    get_kernel(kernel)


def _check_oracle(design: Design, grid: Floats, bandwidth: Any = None, kernel: str = "triweight") -> None:
    if design.density_slope is None:
        raise InputError("the bias correction needs a design with density_slope(grid), the true f′")
    _check_smoothing(grid, bandwidth, kernel)


def _smoothed_resampling(
    data: CurrentStatusData,
    grid: Floats,
    support: Support,
    level: float,
    bootstraps: int,
    rng: Generator,
    bandwidth: Any = None,
    kernel: str = "triweight",
    progress: Progress = None,
) -> Arguments:
    resampling = {"level": level, "bootstraps": bootstraps, "seed": rng, "progress": progress}
    return {"data": data, "t": grid} | smoothing(data, grid, support, bandwidth, kernel, rng) | resampling


def _smoother(weakness: Weakness, **roles: Role) -> Declaration:
    for_fit = ForFit(smooths=True, resamples=True, weaknesses={"": weakness}, roles=roles)
    return Declaration(MODEL, revision=1, for_fit=for_fit, check=_check_smoothing)


@method(_smoother(SMOOTHING_BIAS, naive_bootstrap=Role.DEFAULT_SMOOTHER))
@building_on(_smoothed_resampling)
def naive_bootstrap(arguments: Arguments, simultaneous: bool = False) -> Interval:
    """Studentised intervals around the smoothed MLE, from resamples of the subjects."""
    return current_status.naive_bootstrap(**arguments, simultaneous=simultaneous)


@method(Declaration(MODEL, revision=1, check=_check_oracle))
@building_on(_smoothed_resampling)
def naive_bias_corrected(arguments: Arguments, design: Any, simultaneous: bool = False) -> Interval:
    """Studentised intervals around the smoothed MLE, from resamples of the subjects, minus its true asymptotic bias."""
    slope = design.density_slope(arguments["t"])
    return current_status.naive_bootstrap(**arguments, simultaneous=simultaneous, density_slope=slope)


@method(_smoother(SMOOTHING_BIAS))
@building_on(_smoothed_resampling)
def smooth_bootstrap(arguments: Arguments, simultaneous: bool = False) -> Interval:
    """Studentised intervals around the smoothed MLE, from statuses that are drawn from that estimate."""
    return current_status.smooth_bootstrap(**arguments, simultaneous=simultaneous)


@method(_smoother(AT_THE_ENDS))
@building_on(_smoothed_resampling)
def sen_xu(arguments: Arguments) -> Interval:
    """Sen and Xu's intervals around the MLE, from statuses that are drawn from the smoothed MLE."""
    return current_status.sen_xu(**arguments)


@method(Declaration(MODEL, revision=1, for_fit=ForFit(resamples=True, weaknesses={"": _INCONSISTENT})))
def mle_bootstrap(
    data: CurrentStatusData, grid: Floats, level: float, bootstraps: int, rng: Generator, progress: Progress = None
) -> Interval:
    """Basic intervals around the MLE, from resamples of the subjects. This bootstrap is inconsistent."""
    return current_status.mle_bootstrap(data, grid, level=level, bootstraps=bootstraps, seed=rng, progress=progress)


def _likelihood_ratio_on_stack(
    stack: CurrentStatusStack, grid: Floats, level: float, critical_value: float | None = None
) -> Interval:
    return likelihood_ratios(stack, grid, threshold_for(level, critical_value))


@method(
    Declaration(
        MODEL,
        revision=1,
        for_fit=ForFit(weaknesses={"": AT_THE_ENDS}, roles={"likelihood_ratio": Role.RIVAL}),
        check=threshold_for,
        on_stack=_likelihood_ratio_on_stack,
    )
)
def likelihood_ratio(
    data: CurrentStatusData, grid: Floats, level: float, critical_value: float | None = None
) -> Interval:
    """Banerjee and Wellner's intervals, which invert the likelihood-ratio test at each time."""
    return current_status.likelihood_ratio(data, grid, level=level, critical_value=critical_value)


@method(Declaration(MODEL, revision=1, for_fit=ForFit(roles={"finite_sample": Role.RIVAL})))
def finite_sample(data: CurrentStatusData, grid: Floats, level: float) -> Interval:
    """Clopper–Pearson limits from the subjects who were inspected just before and just after each time."""
    return current_status.finite_sample(data, grid, level=level)


@method(Declaration(MODEL, revision=3, for_fit=ForFit(roles={"robust": Role.DEFAULT}), unchanged=_WITHOUT_TIES))
def robust(data: CurrentStatusData, grid: Floats, level: float) -> Interval:
    """covsim's recommended intervals for current status data. They need no bandwidth and no resamples."""
    return current_status.robust(data, grid, level=level)


@method(Declaration(MODEL, revision=3, for_fit=ForFit(resamples=True, is_band=True), unchanged=_WITHOUT_TIES))
def robust_band(data: CurrentStatusData, grid: Floats, level: float, bootstraps: int, rng: Generator) -> Interval:
    """The simultaneous band of covsim's recommended method for current status data."""
    return current_status.robust(data, grid, level=level, simultaneous=True, bootstraps=bootstraps, seed=rng)
