"""`fit`: read a user's data, and apply one of the methods that studies use."""

import inspect
import math
import pkgutil
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from estimators import _checks
from estimators._random import generator
from estimators._types import Floats, Progress, Seed, Support
from estimators.errors import DataWarning, InputError
from sim.config import catalogue
from sim.config.arguments import wanted
from sim.fitting.models import MODELS, Choices, Model
from sim.fitting.result import STATISTICS, Curves, FitResult
from sim.methods.declare import declaration_of
from sim.reading.detection import Names, Reading, describe, interpret
from sim.reading.files import read_table
from sim.reading.table import Table, table_from_arrays
from sim.wording import some_numbers, unknown

_FINE_POINTS = 101


def fit(
    data: Any,
    *,
    method: str | None = None,
    at: ArrayLike | None = None,
    bandwidth: Any = None,
    kernel: str | None = None,
    support: Support | None = None,
    statistic: str = "distribution",
    bootstraps: int = 1000,
    level: float = 0.95,
    critical_value: float | None = None,
    seed: Seed = 1,
    layout: str | None = None,
    columns: Names | None = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    weights: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress = None,
) -> FitResult:
    """Estimates and intervals for your own data; the arguments are the flags of `covsim fit`.

    `data` is a path, a DataFrame, a dict or tuple of columns, an array of rows, or a data object of
    `estimators`. `bootstraps=0` skips the intervals. Doubts about the data are raised as `DataWarning`s
    and kept in the result.
    """
    level = _checks.level(level)
    bootstraps = _checks.whole_number(bootstraps, "bootstraps", 0, _checks.MAX_BOOTSTRAPS)
    _checks.choice(statistic, STATISTICS, "statistic")
    if decimal is not None:
        _checks.choice(decimal, (".", ","), "decimal mark")
    if isinstance(data, str | Path):
        data = read_table(Path(data).expanduser(), encoding=encoding, decimal=decimal, sheet=sheet)
    if type(data) in MODELS:
        data = Reading(data, [])
    if not isinstance(data, Reading):
        table = data if isinstance(data, Table) else table_from_arrays(data)
        data = interpret(table, layout, columns, covariates, categorical, weights)
    model = MODELS[type(data.sample)]
    name = method or (model.default_method if bandwidth is None and kernel is None else model.smoothing_method)
    function, own = _method(name, model)
    span = model.span(data.sample)
    asked, grid = _grids(at, span, None if support is None else _checks.support(support))
    if np.ndim(bandwidth) == 1:
        order = np.argsort(asked)
        bandwidth = np.interp(grid, asked[order], _checks.bandwidths(bandwidth, asked.size)[order]).tolist()
    rule = own.get("bandwidth") if bandwidth is None else bandwidth
    choices = Choices(grid, asked, statistic, rule, kernel, support, bootstraps, generator(seed), progress)
    own |= {} if critical_value is None else {"critical_value": critical_value}
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        for option, value in (("bandwidth", bandwidth), ("critical_value", critical_value)):
            if value is not None and option not in inspect.signature(function).parameters:
                _warn(f"the method {name} takes no {option}; its intervals are not affected")
        if (outside := asked[(asked < span[0]) | (asked > span[1])]).size:
            _warn(f"the data cover {span[0]:g} to {span[1]:g}, and say little about t = {some_numbers(outside)}")
        result = _compute(data, model, name, function, own, choices, statistic, level)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        result.warnings.append(message)
        warnings.warn(message, DataWarning, stacklevel=2)
    return result


@cache
def usable_methods(model: str) -> dict[str, tuple[Callable[..., Any], dict[str, Any]]]:
    """The shipped interval methods for this kind of data that need no oracle, with their own settings."""
    found = {}
    for name, path in catalogue.options("method").items():
        own = yaml.safe_load(catalogue.yaml_text(path))
        function = pkgutil.resolve_name(own.pop("_target_"))
        declared = declaration_of(function)
        is_oracle = "design" in inspect.signature(function).parameters
        if declared and (declared.model, declared.study) == (model, "coverage") and not is_oracle:
            found[name] = function, {key: value for key, value in own.items() if key != "stream"}
    return found


def _method(name: str, model: Model) -> tuple[Callable[..., Any], dict[str, Any]]:
    methods = usable_methods(model.name)
    full = next((full for full in methods if full in (name, f"cox_{name}", f"competing_{name}")), None)
    if full is None and name in catalogue.options("method"):
        raise InputError(
            f"the method {name} is for other data, or needs the true distribution; for {model.name} data "
            f"choose from: {', '.join(methods)}"
        )
    if full is None:
        raise unknown("method", name, methods)
    return methods[full][0], dict(methods[full][1])


def _grids(at: ArrayLike | None, span: Support, support: Support | None) -> tuple[Floats, Floats]:
    """The points asked for, and a sorted grid that holds them among fine ones for the figure."""
    first, last = span
    asked = _round_points(first, last) if at is None else _checks.times(_checks.grid(at), "at")
    if support is not None and at is not None:
        _checks.refuse((asked < support[0]) | (asked > support[1]), asked, "at", "must lie within the support")
    fine = np.linspace(first, last, _FINE_POINTS if asked.size + _FINE_POINTS <= _checks.MAX_GRID_POINTS else 0)
    return asked, np.unique(np.concatenate((asked, fine)))


def _round_points(first: float, last: float) -> Floats:
    """The first time, where a boundary problem would show, and about twenty round values after it."""
    if last - first <= 1e-9 * last:
        return np.array([first])
    unit = 10.0 ** math.floor(math.log10((last - first) / 20))
    step = next(unit * factor for factor in (1, 2, 5, 10) if (last - first) / (unit * factor) <= 25)
    rounded = [float(f"{k * step:.12g}") for k in range(math.floor(first / step) + 1, math.ceil(last / step))]
    return np.array([first, *(t for t in rounded if first < t < last)])


def _compute(
    reading: Reading,
    model: Model,
    name: str,
    function: Callable[..., Any],
    own: dict[str, Any],
    choices: Choices,
    statistic: str,
    level: float,
) -> FitResult:
    prefix, grid = "" if statistic == "distribution" else f"{statistic}_", choices.grid
    point = model.fit(reading.sample, choices)
    if prefix not in point.smoothed:
        raise InputError(f"the statistic {statistic} is for competing risks data")
    offered = {
        "grid": grid,
        "level": level,
        "bootstraps": choices.bootstraps or 1,
        "rng": choices.rng,
        "progress": choices.progress,
    }
    arguments = wanted(function, own | offered | point.smoothing)
    estimate, bandwidth, limits = point.smoothed[prefix], point.smoothing["bandwidth"], None
    intervals: dict[str, Any] = {}
    # Without intervals, one resample still gives the method's own estimate. A Cox method's is the SMLE.
    if choices.bootstraps or point.coefficients is None:
        returned = function(reading.sample, **arguments)
        intervals = returned if isinstance(returned, dict) else {"": returned}
        if prefix not in intervals:
            raise InputError(f"the method {name} gives no intervals for hazards")
        found = intervals[prefix]
        estimate, bandwidth = found.estimate, bandwidth if found.bandwidth is None else found.bandwidth
        limits = (found.lower, found.upper) if choices.bootstraps else None
        if choices.bootstraps:
            _warn_about(found, grid, choices.asked)
    if point.boundary is not None and name != "likelihood_ratio":
        smle = point.smoothed[""]
        is_smle = np.allclose(estimate, smle, rtol=0, atol=1e-12) and limits
        point.boundary.warn(*(np.atleast_2d(limit).sum(axis=0) for limit in is_smle or (smle, smle)))

    extras = {} if prefix else {"mle": point.mle, "smle": point.smoothed[""]}
    lower, upper = limits or (None, None)
    fine = Curves(grid, estimate, lower, upper, bandwidth=np.broadcast_to(bandwidth, grid.shape), **extras)
    drawn = f" from {choices.bootstraps:,} resamples" if "rng" in arguments else ""
    summary = f"{100 * level:g}% intervals by the method {name}{drawn}." if limits else "No intervals were asked for."
    if limits and point.coefficients is not None and arguments["rule"] != "studentised":
        summary += " For the baseline these miss too often; --method cox_studentised is slower but covers better."
    beta, beta_limits = intervals.get("coefficient_"), None
    if beta is not None:
        beta_limits = {
            key: (float(beta.lower[j]), float(beta.upper[j])) for j, key in enumerate(point.coefficients or ())
        }
    return FitResult(
        **fine.take(np.searchsorted(grid, choices.asked)),
        model=model.name,
        method=name,
        statistic=statistic,
        level=level,
        loglik=float(point.loglik),
        coefficients=point.coefficients,
        coefficient_intervals=beta_limits,
        notes=[f"Read {describe(reading.sample)}.", *reading.notes, summary, point.note]
        + ([f"The estimate is of the {STATISTICS[statistic]}."] if prefix else []),
        _fine=fine,
        _steps=point.steps,
    )


def _warn_about(interval: Any, grid: Floats, asked: Floats) -> None:
    if interval.failed_resamples:
        _warn(f"{interval.failed_resamples:,} bootstrap refits failed and were left out")
    if interval.unstudentised is not None:
        points = grid[np.atleast_2d(interval.unstudentised).any(axis=0) & np.isin(grid, asked)]
        if points.size:
            _warn(f"there is no scale estimate at t = {some_numbers(points)}; those intervals are basic ones")


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
