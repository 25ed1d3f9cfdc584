"""What `fit` does differently for each kind of data: point estimates and warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import competing_risks, cox, current_status
from estimators.common.types import Floats, Progress, Support
from estimators.competing_risks.data import support_of as competing_support
from estimators.competing_risks.per_cause import indicator
from estimators.cox.estimates import converged_fit, wald_errors
from estimators.cox.resampled import usual_resampling
from estimators.current_status.data import support_of
from estimators.errors import InputError
from estimators.steps import StepFunction
from sim.fitting.boundary import BoundaryCheck
from sim.fitting.cautions import caution
from sim.fitting.figure import binned
from sim.fitting.points import visit_days
from sim.methods import competing_risks as competing_methods
from sim.methods import cox as cox_methods
from sim.methods import current_status as status_methods
from sim.methods.shared import SharedWork


@dataclass(frozen=True, eq=False)
class Choices:
    """The user's choices. Where one is None, the model uses its default."""

    grid: Floats
    #: The points asked for; `grid` adds a fine grid for the figure.
    asked: Floats
    statistic: str
    bandwidth: Any
    kernel: str | None
    support: Support | None
    bootstraps: int
    level: float
    #: Whether the method takes a bandwidth, and so builds on the SMLE.
    smooths: bool
    rng: np.random.Generator
    progress: Progress


@dataclass(frozen=True, eq=False)
class PointFit:
    steps: tuple[StepFunction, ...]
    mle: Floats
    #: The smoothed estimates, keyed by the prefix of their estimand. The key "" has the SMLE.
    smoothed: dict[str, Floats]
    loglik: float
    #: The bandwidth, kernel and support that the interval method is to use.
    smoothing: dict[str, Any]
    note: str
    coefficients: dict[str, float] | None = None
    standard_errors: dict[str, float] | None = None
    boundary: BoundaryCheck | None = None
    #: Per cause, the shares that the figure shows.
    binned: list[Floats] | None = None


@dataclass(frozen=True)
class Model:
    name: str
    span: Callable[[Any], Support]
    #: The times at which subjects are known to have been seen, and how many at each.
    inspections: Callable[[Any], tuple[Floats, Floats]]
    fit: Callable[[Any, Choices, SharedWork], PointFit]
    #: How the names of its methods begin; users may leave that out.
    method_prefix: str = ""
    #: The bandwidth rule with which a study uses the same bandwidth as `fit`.
    bandwidth_rule: str | None = None


def _how(given: Any, default: str) -> str:
    return default if given is None else f"by the rule {given}" if isinstance(given, str | dict) else "as given"


def _fit_current_status(data: current_status.CurrentStatusData, choices: Choices, _: SharedWork) -> PointFit:
    support = support_of(data, choices.support)
    rule = "subsampling" if choices.bandwidth is None else choices.bandwidth
    smoothing = status_methods.smoothing(data, choices.grid, support, rule, choices.kernel or "triweight", choices.rng)
    steps, smoothed = current_status.mle(data), current_status.smle(data, choices.grid, **smoothing)

    boundary = BoundaryCheck(data, choices.grid, choices.asked, support, smoothing["bandwidth"])
    note = f"The SMLE's bandwidth is {_how(choices.bandwidth, 'chosen by subsampling')}."
    times, rows = np.unique(data.time, return_inverse=True)
    shares = [binned(times, 1.0 * np.bincount(rows, data.status), 1.0 * np.bincount(rows))]
    loglik = current_status.loglik(data)
    return PointFit(
        (steps,), steps(choices.grid), {"": smoothed}, loglik, smoothing, note, boundary=boundary, binned=shares
    )


def _fit_competing_risks(data: competing_risks.CompetingRisksData, choices: Choices, shared: SharedWork) -> PointFit:
    support, fit = competing_support(data, choices.support), competing_methods.shared_mle(data, shared)
    is_hazard = choices.statistic != "distribution"
    # The density determines how smooth a hazard is. So for a hazard, the user's bandwidth applies to the density.
    given = competing_methods.bandwidth_for(data, choices.grid, support, choices.bandwidth)
    smoothing: dict[str, Any] = {
        "bandwidth": None if is_hazard else given,
        "support": support,
        "kernel": choices.kernel or "triweight",
    }
    smoothed = {"": competing_risks.smle(fit, choices.grid, **smoothing)}
    smoothing["density_bandwidth"] = given if is_hazard and choices.bandwidth is not None else None
    if is_hazard:
        kind = {"hazard": "subdistribution", "cause_hazard": "cause_specific"}[choices.statistic]
        smoothed[f"{choices.statistic}_"] = competing_risks.hazard(fit, choices.grid, kind=kind, **smoothing)
    whose, usual = ("density", "(b − a)·n^(−1/7)") if is_hazard else ("SMLE", "(b − a)·n^(−1/5)")
    note = f"The {whose}'s bandwidth is {_how(choices.bandwidth, usual)}, on [{support[0]:g}, {support[1]:g}]."
    any_failure = indicator(data, data.counts[:, 1:].sum(axis=1))
    boundary = BoundaryCheck(any_failure, choices.grid, choices.asked, support, given)
    shares = [binned(data.time, failures, data.counts.sum(axis=1)) for failures in data.counts[:, 1:].T]
    return PointFit(
        fit.distributions, fit(choices.grid), smoothed, fit.loglik, smoothing, note, boundary=boundary, binned=shares
    )


def _fit_cox(data: cox.IntervalData, choices: Choices, _: SharedWork) -> PointFit:
    if choices.support is not None and tuple(choices.support) != (0, np.inf):
        raise InputError("the Cox model's baseline is smoothed on [0, ∞); leave out the support")
    fit, kernel = cox.fit(data), choices.kernel or "epanechnikov"
    if fit.status == "degenerate":
        start, end = data.left[data.weights > 0].max(), data.right[data.weights > 0].min()
        caution(
            f"all intervals share ({start:g}, {end:g}], so the MLE puts all its mass there and "
            "cannot locate the events within that interval"
        )
        step = fit.baseline(choices.grid)
        return PointFit((fit.baseline,), step, {"": step}, 0.0, {"bandwidth": None}, "", {}, {})
    fit = fit if fit.converged else converged_fit(data)
    resampling = usual_resampling(data, fit)
    default = "two_step" if resampling == "model" and choices.bootstraps and choices.smooths else "power"
    bandwidth, _failed = cox_methods.bandwidth_for(
        data,
        choices.asked,
        default if choices.bandwidth is None else choices.bandwidth,
        kernel,
        choices.bootstraps or 1000,
        choices.rng,
        choices.progress,
    )
    how = _how(
        choices.bandwidth,
        "chosen by the two-step bootstrap" if default == "two_step" else "the events' spread × n^(−1/5)",
    )
    drawn = "Resamples are drawn from the smoothed fit." if resampling == "model" else "Whole rows are resampled."
    return PointFit(
        (fit.baseline,),
        fit.baseline(choices.grid),
        {"": cox.smle(fit, choices.grid, bandwidth=bandwidth, kernel=kernel)},
        fit.loglik,
        {"bandwidth": bandwidth, "kernel": kernel},
        f"The SMLE's bandwidth is {how}. {drawn if choices.bootstraps else ''}".strip(),
        dict(zip(fit.names, fit.coefficients.tolist(), strict=True)),
        dict(zip(fit.names, wald_errors(data, fit).tolist(), strict=True)),
    )


def _inspected_span(data: Any) -> Support:
    return float(data.time[0]), float(data.time[-1])


def _event_span(data: cox.IntervalData) -> Support:
    """The range of times to report.

    It ends where the fit stops changing, or at the last visit day if that is later. Single inspections can continue
    long after that.
    """
    fit = cox.fit(data)
    if fit.status == "degenerate":
        ends = np.concatenate((data.left, data.right))
        return float(ends.min()), float(ends[np.isfinite(ends)].max())
    visits = visit_days(*interval_ends(data))
    return float(visits.min(initial=data.right.min())), float(visits.max(initial=fit.at_means.times[-1]))


def interval_ends(data: cox.IntervalData) -> tuple[Floats, Floats]:
    """The inspection times and their weights. An exact event time does not count as an inspection."""
    ends, sizes = np.concatenate((data.left, data.right)), np.tile(data.weights * (data.left < data.right), 2)
    is_seen = np.isfinite(ends) & (ends > 0) & (sizes > 0)
    return ends[is_seen], sizes[is_seen]


MODELS: dict[type, Model] = {
    current_status.CurrentStatusData: Model(
        status_methods.MODEL,
        _inspected_span,
        lambda data: (data.time, np.ones(data.n)),
        _fit_current_status,
        bandwidth_rule="subsampling",
    ),
    competing_risks.CompetingRisksData: Model(
        competing_methods.MODEL,
        _inspected_span,
        lambda data: (data.time, data.counts.sum(axis=1)),
        _fit_competing_risks,
        method_prefix="competing_",
    ),
    cox.IntervalData: Model(cox_methods.MODEL, _event_span, interval_ends, _fit_cox, method_prefix="cox_"),
}
