"""`fit`: read a user's data, and apply one of the methods that studies use."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Progress, Seed, Support
from estimators.errors import DataWarning, EstimationError, InputError
from estimators.resampling import stage
from sim import shipped
from sim.fitting.cautions import caution, naming_lone_levels
from sim.fitting.compute import compute, shown_curves
from sim.fitting.curves import profiles
from sim.fitting.methods import find_method, with_role
from sim.fitting.models import MODELS, Choices, Model
from sim.fitting.points import usual_points
from sim.fitting.quantiles import probabilities, quantiles_of, search_grid
from sim.fitting.result import STATISTICS, FitResult, GroupedFit
from sim.methods.declare import Role
from sim.reading.files import read_table
from sim.reading.options import Options
from sim.reading.reading import Reading, describe, interpret
from sim.reading.table import Table, table_from_arrays
from sim.wording import some_numbers, unknown

_FINE_POINTS = 101


def fit(
    data: Any,
    *,
    method: str | None = None,
    at: ArrayLike | None = None,
    quantiles: ArrayLike | None = None,
    bandwidth: Any = None,
    kernel: str | None = None,
    support: Support | None = None,
    statistic: str = "distribution",
    curves: Any = None,
    bootstraps: int = 1000,
    level: float = 0.95,
    critical_value: float | None = None,
    seed: Seed = 1,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress = None,
    **reading: Any,
) -> Any:
    """Estimates and intervals for your own data, as from `covsim fit`.

    Each doubt about the data is issued as a `DataWarning`, and is also kept in the result.

    Parameters
    ----------
    data : path, DataFrame, dict or data object
        The data. A tuple of columns or an array of rows is accepted too.
    method : str, optional
        A name from `covsim list`. The default is the robust method for the kind of data. If you give a bandwidth or a
        kernel, the default is a smoothed bootstrap.
    at : array_like, optional
        The times at which to estimate. By default about twenty round values, and any visit days.
    quantiles : float or array_like, optional
        Probabilities, such as 0.5 for the median. The result gives the time at which each curve reaches each of them.
    bandwidth : float, list or str, optional
        The SMLE's bandwidth: one number, one number per time, or a rule such as "power".
    kernel : str, optional
        The SMLE's kernel.
    support : (float, float), optional
        The range on which the SMLE is smoothed. It is reflected at the two ends.
    statistic : str
        "distribution"; for competing risks also "hazard" or "cause_hazard".
    curves : list of dict, optional
        The covariates of a Cox model's curves, such as [{"dose": 1}, {"dose": 2}].
    bootstraps : int
        The number of resamples. 0 skips the intervals.
    level : float
        The confidence level.
    critical_value : float, optional
        For the likelihood ratio, at a level that is not tabulated.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    decimal : str, optional
        A file's decimal mark, "." or ",", if it cannot be detected.
    encoding : str, optional
        A file's text encoding, if it cannot be detected.
    sheet : str, optional
        The sheet of a workbook, or the data frame of an R file.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.
    **reading
        What the columns are, such as time="age", status="igg", event=2. `id` names the subject if each row is one
        visit. `by` names a column whose groups are fitted separately. docs/data-files.md lists these options.

    Returns
    -------
    FitResult
        It has the fields of the command's JSON, such as `t`, `estimate`, `lower`, `upper` and `warnings`; and
        `table()`, `curve_table()`, `coefficient_table()`, `quantile_table()`, `to_json()` and `plot(ax)`. With `by`,
        it has those methods, and a result for each of its `groups`.

    Examples
    --------
    >>> import sim
    >>> table = {"age": [1, 2, 3, 4, 5], "positives": [4, 12, 21, 30, 35], "total": [40] * 5}
    >>> sim.fit(table, at=[2, 3]).table()[["t", "estimate", "lower", "upper"]].round(2)
         t  estimate  lower  upper
    0  2.0      0.30   0.17   0.46
    1  3.0      0.52   0.37   0.67
    """
    level = checks.level(level)
    bootstraps = checks.whole_number(bootstraps, "bootstraps", 0, checks.MAX_BOOTSTRAPS)
    checks.choice(statistic, STATISTICS, "statistic")
    wanted = [] if quantiles is None else probabilities(quantiles)
    if wanted and statistic != "distribution":
        raise InputError("quantiles are times at which F(t) reaches a probability, so a hazard has none")
    found = read(data, decimal=decimal, encoding=encoding, sheet=sheet, **reading)
    model = MODELS[type(found.sample)]
    role = Role.DEFAULT if bandwidth is None and kernel is None else Role.DEFAULT_SMOOTHER
    chosen = find_method(method, model) if method else with_role(model, role)
    with naming_lone_levels(found):
        asked = _points(at, model, found.sample, None if support is None else checks.support(support))
    unused = ["bandwidth"] if bandwidth is not None and not chosen.needs.smooths else []
    if critical_value is not None and "critical_value" in chosen.settings:
        chosen = chosen.with_settings(critical_value=critical_value)
    elif critical_value is not None:
        unused.append("critical_value")
    general = [
        f"the method {method or chosen.name} takes no {option}; its intervals are not affected" for option in unused
    ]
    shown = profiles(found.sample, found.covariates, curves)  # the same for every group

    def choices_on(grid: Floats, points: Floats, rng: np.random.Generator, progress: Progress) -> Choices:
        rule, order = chosen.settings.get("bandwidth") if bandwidth is None else bandwidth, np.argsort(asked)
        if rule is not None and np.ndim(rule) == 1:
            rule = np.interp(grid, asked[order], checks.bandwidths(rule, asked.size)[order]).tolist()
        smooths = chosen.needs.smooths
        return Choices(grid, points, statistic, rule, kernel, support, bootstraps, level, smooths, rng, progress)

    def fit_one(part: Reading, progress: Progress) -> FitResult:
        span, rng, passes = model.span(part.sample), checks.generator(seed), 1 + bool(wanted)
        fine = np.linspace(*span, _FINE_POINTS if asked.size + _FINE_POINTS <= checks.MAX_GRID_POINTS else 0)
        choices = choices_on(np.unique(np.concatenate((asked, fine))), asked, rng, stage(progress, 0, passes))
        same_draws = deepcopy(rng)
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
            outside = asked[(asked < span[0]) | (asked > span[1])]
            if outside.size:
                caution(f"the data cover {span[0]:g} to {span[1]:g}, and say little about t = {some_numbers(outside)}")
            result = compute(part, model, chosen, choices, shown)
        result.warnings.extend(dict.fromkeys(str(warning.message) for warning in caught))
        if not wanted:
            return result
        # The quantiles are computed in a separate pass. So they do not depend on `at`, and asking for them changes no
        # other number.
        usual = _points(None, model, found.sample, None)
        choices = choices_on(search_grid(part.sample), usual, same_draws, stage(progress, 1, passes))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            fitted = shown_curves(part.sample, model, chosen, choices, shown[0])
        inverted = [one for label, curve in fitted.items() for one in quantiles_of(label, curve, wanted)]
        return replace(result, _quantiles=inverted)

    if found.by:
        result: FitResult | GroupedFit = _fit_groups(found, fit_one, progress)
    else:
        with naming_lone_levels(found):
            result = fit_one(found, progress)
    result.warnings[:0] = [*found.warnings, *general]
    for message in result.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return result


def read(
    data: Any, *, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None, **options: Any
) -> Reading:
    known = [field.name for field in fields(Options)]
    for name in options.keys() - set(known):
        raise TypeError(str(unknown("argument", name, [*inspect.signature(fit).parameters, *known])))
    if decimal is not None:
        checks.choice(decimal, (".", ","), "decimal mark")
    if isinstance(data, str | Path):
        path = Path(data).expanduser()
        for example in shipped.examples():
            if example.name == path.name and not os.access(path, os.F_OK):
                raise InputError(f"{path} does not exist. The example file of that name is {example}")
        data = read_table(path, encoding=encoding, decimal=decimal, sheet=sheet)
    if type(data) in MODELS and options.get("by") is not None:
        raise InputError("the argument `by` needs a table with that column, not a data object")
    if type(data) in MODELS or isinstance(data, Reading):
        return data if isinstance(data, Reading) else Reading(data)
    return interpret(data if isinstance(data, Table) else table_from_arrays(data), Options(**options))


def _fit_groups(reading: Reading, fit_one: Callable[[Reading, Progress], FitResult], progress: Progress) -> GroupedFit:
    found = GroupedFit(str(reading.by), {}, [f"Read {describe(reading.sample)}.", *reading.notes])
    for k, (label, part) in enumerate(reading.groups.items()):
        try:
            with naming_lone_levels(part):
                found.groups[label] = result = fit_one(part, stage(progress, k, len(reading.groups)))
        except EstimationError as error:
            raise EstimationError(f"for {reading.by}={label}, {error}") from None
        found.notes.append(f"{reading.by}={label}: {describe(part.sample)}.")
        found.warnings.extend(f"for {reading.by}={label}, {message}" for message in result.warnings)
    found.notes.extend(dict.fromkeys(note for result in found.groups.values() for note in result.notes[1:]))
    return found


def _points(at: ArrayLike | None, model: Model, sample: Any, support: Support | None) -> Floats:
    if at is None:
        return usual_points(model.span(sample), *model.inspections(sample))
    asked = checks.times(checks.grid(at), "at")
    if support is not None:
        checks.refuse((asked < support[0]) | (asked > support[1]), asked, "at", "must lie within the support")
    return asked
