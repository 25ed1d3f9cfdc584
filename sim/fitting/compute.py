"""Applying one method to one sample, and gathering what is shown of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators import Interval, cox
from estimators.common.types import Floats
from estimators.errors import InputError
from estimators.steps import StepFunction
from sim.fitting import cautions
from sim.fitting.figure import Picture, Trace
from sim.fitting.marks import mark
from sim.fitting.methods import FitMethod, main_methods, with_role
from sim.fitting.models import Choices, Model, PointFit
from sim.fitting.result import STATISTICS, Curves, FitResult
from sim.methods.declare import Role
from sim.methods.shared import SharedWork
from sim.reading.reading import Reading, describe


def compute(
    reading: Reading, model: Model, method: FitMethod, choices: Choices, curves: tuple[dict[str, Floats], str]
) -> FitResult:
    sample, prefix = reading.sample, "" if choices.statistic == "distribution" else f"{choices.statistic}_"
    shown, about_curves = curves
    point, intervals, main = _apply(sample, model, method, choices, prefix, list(shown.values()))
    others = _curves_at(shown, intervals, sample, model, method, choices)
    asked = np.searchsorted(choices.grid, choices.asked)
    if point.boundary is not None and choices.smooths and not prefix:
        is_smle = np.allclose(main.estimate, point.smoothed[""], rtol=0, atol=1e-12)
        if is_smle or choices.bootstraps:
            limits = (main.lower, main.upper) if is_smle and choices.bootstraps else (point.smoothed[""],) * 2
            lower, upper = (np.atleast_2d(limit).sum(axis=0) for limit in limits)  # type: ignore[arg-type]
            point.boundary.warn(lower, upper, [other.name for other in main_methods(model) if not other.needs.smooths])
    if choices.statistic == "distribution":
        for label, curve in ({label: curve for label, (curve, _) in others.items()} or {"": main}).items():
            cautions.about_curve(label, curve, asked, model.span(sample))
    marks = None
    if choices.bootstraps:
        marks = mark(method.name, choices.statistic, sample, Curves(**main.take(asked)))
        cautions.about_interval(intervals[prefix], choices.grid, choices.asked)
        if weakness := method.needs.weaknesses.get(prefix):
            default = with_role(model, Role.DEFAULT)
            cautions.about_method(
                method.name,
                weakness,
                choices.asked,
                model.span(sample),
                main.estimate[..., asked],
                default.name,
                lambda: default(sample, replace(choices, grid=choices.asked))[prefix],
            )

    beta, beta_limits = intervals.get("coefficient_"), None
    if beta is not None and choices.bootstraps:
        limits_by_name = zip(point.coefficients or (), beta.lower.tolist(), beta.upper.tolist(), strict=True)
        beta_limits = {name: (lower, upper) for name, lower, upper in limits_by_name}
    return FitResult(
        **main.take(asked),
        caution=marks,
        model=model.name,
        method=method.name,
        statistic=choices.statistic,
        level=choices.level,
        loglik=float(point.loglik),
        coefficients=point.coefficients,
        coefficient_intervals=beta_limits,
        standard_errors=point.standard_errors,
        curves={label: Curves(**curve.take(asked), caution=marks) for label, (curve, _) in others.items()},
        notes=_notes(reading, method, choices, point.note, about_curves),
        _picture=_picture(reading, method, choices, point, main, others, marks),
    )


def shown_curves(
    sample: Any, model: Model, method: FitMethod, choices: Choices, shown: dict[str, Floats]
) -> dict[str, Curves]:
    """F on the whole grid: a Cox model's curves by label, or else the one curve under an empty label."""
    _, intervals, main = _apply(sample, model, method, choices, "", list(shown.values()))
    others = _curves_at(shown, intervals, sample, model, method, choices)
    return {label: curve for label, (curve, _) in others.items()} or {"": main}


def _notes(reading: Reading, method: FitMethod, choices: Choices, about_smle: str, about_curves: str) -> list[str]:
    notes = [f"Read {describe(reading.sample)}.", *reading.notes]
    if reading.cause_names:
        notes.append(f"The causes are {', '.join(reading.cause_names)}, in that order.")
    if choices.bootstraps:
        drawn = f" from {choices.bootstraps:,} resamples" if method.needs.resamples else ""
        notes.append(f"{100 * choices.level:g}% intervals by the method {method.name}{drawn}.")
    else:
        notes.append("No intervals were asked for.")
    notes += [about_smle if choices.smooths else "", about_curves]
    if choices.statistic != "distribution":
        notes.append(f"The estimate is of the {STATISTICS[choices.statistic]}.")
    return [note for note in notes if note]


def _apply(
    sample: Any, model: Model, method: FitMethod, choices: Choices, prefix: str, curves: list[Floats]
) -> tuple[PointFit, dict[str, Interval], Curves]:
    shared = SharedWork()
    point = model.fit(sample, choices, shared)
    if prefix not in point.smoothed:
        raise InputError(f"the statistic {choices.statistic} is for competing risks data")
    estimate, bandwidth, intervals = point.smoothed[prefix], point.smoothing["bandwidth"], {}
    if choices.bootstraps or point.coefficients is None or not choices.smooths:  # else the estimate is the SMLE
        further = {"curves": curves} if method.needs.gives_curves else {}
        intervals = method(
            sample, choices, shared=shared, **further, **(point.smoothing if method.needs.smooths else {})
        )
        if prefix not in intervals:
            raise InputError(f"the method {method.name} gives no intervals for hazards")
        estimate, own = intervals[prefix].estimate, intervals[prefix].bandwidth
        bandwidth = bandwidth if own is None else own
    lower, upper = (intervals[prefix].lower, intervals[prefix].upper) if choices.bootstraps else (None, None)
    mle, smle = (None, None) if prefix else (point.mle, point.smoothed[""])
    widths = None if bandwidth is None else np.ones(choices.grid.shape) * bandwidth
    return point, intervals, Curves(choices.grid, estimate, lower, upper, mle, smle, widths)


def _curves_at(
    shown: dict[str, Floats], found: dict[str, Interval], data: Any, model: Model, method: FitMethod, choices: Choices
) -> dict[str, tuple[Curves, StepFunction]]:
    return {
        label: _curve_at(covariates, found.get(f"curve{k}_"), data, model, method, choices)
        for k, (label, covariates) in enumerate(shown.items())
    }


def _curve_at(
    covariates: Floats, found: Interval | None, data: Any, model: Model, method: FitMethod, choices: Choices
) -> tuple[Curves, StepFunction]:
    """The curve at these covariates.

    If the method did not return it as `found`, it is the baseline of the data after these covariates are subtracted.
    """
    moved = replace(data, covariates=data.covariates - covariates)
    if found is None:
        point, _, curve = _apply(moved, model, method, choices, "", [])
        return replace(curve, smle=None), point.steps[0]
    steps = cox.fit(moved).baseline
    lower, upper = (found.lower, found.upper) if choices.bootstraps else (None, None)
    return Curves(choices.grid, found.estimate, lower, upper, steps(choices.grid), None, found.bandwidth), steps


def _picture(
    reading: Reading,
    method: FitMethod,
    choices: Choices,
    point: PointFit,
    main: Curves,
    others: dict[str, tuple[Curves, StepFunction]],
    marks: np.ndarray | None,
) -> Picture:
    sample, is_distribution, by_cause = reading.sample, choices.statistic == "distribution", main.estimate.ndim == 2
    traces = [Trace("", label, c.t, c.estimate, c.lower, c.upper, steps, None) for label, (c, steps) in others.items()]
    for k, steps in enumerate(() if others else point.steps):
        title = (reading.cause_names[k] if reading.cause_names else f"cause {k + 1}") if by_cause else ""
        estimate, lower, upper = (
            x[k] if by_cause and x is not None else x for x in (main.estimate, main.lower, main.upper)
        )
        shares = point.binned[k] if point.binned and is_distribution else None
        traces.append(Trace(title, "", main.t, estimate, lower, upper, steps if is_distribution else None, shares))  # type: ignore[arg-type]
    if marks is not None:
        for k, trace in enumerate(traces):
            own = marks[k] if by_cause else marks
            traces[k] = replace(trace, marked=choices.asked[own != ""])
    rug = (
        np.concatenate((sample.left[sample.left > 0], sample.right))
        if isinstance(sample, cox.IntervalData)
        else sample.time
    )
    y_label = "Probability of failure from the cause" if by_cause else "Probability that the event has happened"
    return Picture(
        traces,
        reading.time_label,
        y_label if is_distribution else STATISTICS[choices.statistic].split(" f_k")[0].capitalize(),
        f"{100 * choices.level:g}% {'band' if method.is_band else 'intervals'} ({method.name})",
        None if traces[0].binned is not None else rug,
    )
