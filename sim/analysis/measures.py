"""The table of a coverage study's performance measures, each with its Monte Carlo standard error."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import compress, cycle
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.bootstrapped import STATISTICS, Statistic, bootstrapped
from sim.analysis.calibration import Null, null_part, null_settings
from sim.analysis.extremes import possible_rates
from sim.analysis.parts import Part, PartGroup
from sim.analysis.reading_notes import without_unasked_tests
from sim.analysis.replicate_measures import SHARES, Measured, Replicates
from sim.analysis.selection import Source
from sim.analysis.summary_measures import Summary, valid_summary
from sim.config.variants import without_settings
from sim.studies.outputs import PER_REPLICATE
from sim.studies.protocol import NULL_VALUE
from sim.studies.variables import BOUNDED
from sim.usercode.values import name_of
from sim.wording import unknown

_USUAL = (
    "noncoverage",
    "below",
    "above",
    "bias_eliminated_coverage",
    "simultaneous_noncoverage",
    "length",
    "interval_score",
    "bias",
    "empirical_se",
    "mse",
)
OF_TESTS = ("model_se", "relative_error_model_se", "rejection")
_WITH_TESTS = (*_USUAL, *OF_TESTS, "relative_bias", "relative_precision")
MEASURES = ("coverage", *_WITH_TESTS, "rmse", "mae", *STATISTICS, "mean_estimate")

Measures: TypeAlias = str | Mapping[str, Callable[..., Any]] | Sequence[Any]
Z = 1.959963984540054


def wilson(share: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's 95% limits for a proportion."""
    with np.errstate(all="ignore"):
        weight = Z**2 / np.asarray(trials, dtype=np.float64)
        centre, half = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
        return np.maximum((centre - half) / (1 + weight), 0), np.minimum((centre + half) / (1 + weight), 1)


def summarise(
    source: Source,
    *,
    at: Sequence[float] | float | None = None,
    between: Sequence[float] | None = None,
    measures: Measures | None = None,
    versus: str | None = None,
    estimand: str | None = None,
    null: Null | None = None,
) -> pd.DataFrame:
    """The performance measures of a coverage study, with their Monte Carlo errors.

    Parameters
    ----------
    source : Dataset, str or Path
        A store, or its cube from `load`, from which you may have selected. Replicates that you have masked with
        xarray's `where` are left out.
    at : float or list of float, optional
        Grid points at which to take the measures.
    between : (float, float), optional
        A range of t to average over, instead of `at`. By default the whole grid.
    measures : list or dict, optional
        Names from docs/analysis.md, or those of outputs and scores. By default the usual ones and all outputs.
        A dict such as {"q90": f} gives measures of your own. It can also be an item of the list. The function's
        parameters name the arrays over replicates that it takes: `estimate`, `truth`, `lower`, `upper`, `se`, `pvalue`
        or an output. Its Monte Carlo error comes from a bootstrap over the replicates.
    versus : str, optional
        A method to compare with. Each row is then the paired difference from it. `relative_precision` is relative to
        this method, or by default to the first one.
    estimand : str, optional
        An estimand other than the main one: "coefficient", "hazard", "cause_hazard", or one that your design names.
    null : dict, optional
        The settings of the null scenario for `adjusted_power`, such as {"design.effect": 0}. Each scenario is compared
        with the one that has these settings, and the same values of all other swept keys.

    Returns
    -------
    DataFrame
        A row per scenario, method, place and measure, with `value`, `mcse`, and the 95% limits `lower` and `upper`.
        `flag` says "high" or "low" where the limits exclude the nominal rate, or exclude zero for a difference.
        A rejection rate is "high" if it clearly exceeds alpha where the truth equals `null_value`.
        `completed` counts the replicates behind a value. If some points of an average lack intervals,
        `fewest_at_a_point` gives the smallest number of intervals at any of its points. If replicates have failed,
        `lowest_possible` and `highest_possible` give the range of rates that they could have led to.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> sim.summarise(cube, at=[0.5, 1], measures=["length"])[["t", "measure", "value", "completed"]].round(2)
         t measure  value  completed
    0  0.5  length   0.20        100
    1  1.0  length   0.16        100
    """
    cube = selection.as_cube(source)
    return measures_of(cube, valid_summary(cube), at, between, measures, versus, estimand, null)


def measures_of(
    cube: xr.Dataset,
    summary: xr.Dataset | None,
    at: Sequence[float] | float | None = None,
    between: Sequence[float] | None = None,
    measures: Measures | None = None,
    versus: str | None = None,
    estimand: str | None = None,
    null: Null | None = None,
) -> pd.DataFrame:
    """The table of `summarise`. If there is a `valid_summary`, only the measures that it lacks need the replicates."""
    if cube.attrs["study"] != "coverage":
        raise InputError(f"these measures are for coverage studies; this is a {cube.attrs['study']} study")
    selection.require_replicates(cube)
    (cube, prefix), methods = selection.focus(cube, estimand), cube.method.values.tolist()
    outputs = [] if prefix else selection.outputs(cube)
    if measures is None:
        measures = usual_measures(cube, prefix, null)
    wanted = _wanted(measures, outputs, has_null=null is not None)
    _check_null(wanted, null)
    settings = None if null is None else null_settings(cube, null)
    plain = [name for name, statistic in wanted.items() if statistic is None]
    needed = names_behind(measures, cube)
    reference = None if versus is None else selection.match_label("method", versus, methods)
    if reference is not None and len(methods) < 2:
        raise InputError("a paired difference needs two methods")
    dims = selection.scenario_dims(cube)
    others = [str(dim) for dim in cube[f"{prefix}truth"].dims if dim not in (*dims, "t", "replicate", "method")]
    places = _places(cube[f"{prefix}truth"], at, between)
    gaps = cube.get(f"{prefix}no_interval_count")
    has_averages = any(points.sum() > 1 for points in places.values())
    is_masked_by_point = "t" in cube.get("replicate_failed", cube.failed).dims
    has_gaps = has_averages and (is_masked_by_point or (gaps is not None and bool((gaps > 0).any())))
    rates = [name for name in plain if name in BOUNDED] if (cube.failed > 0).any() else []
    scenarios = [own for own in Part.of(cube).split([*dims, *others]) if not selection.is_unused(own[1])]
    if not scenarios or not wanted:
        return pd.DataFrame()
    group, points = PartGroup([part for _, part in scenarios]), list(places.values())
    used = [name for name in outputs if name in needed]
    reader = _Reader(prefix, used, points, anywhere=at is not None)
    found = reader.measured(group, plain, reference, summary)
    for name, statistic in wanted.items():
        if statistic is not None:
            each = []
            for labels, part in scenarios:
                samples = [Replicates(PartGroup([part]), prefix, used)]
                if statistic.needs_null and settings:
                    samples.append(Replicates(null_part(cube, labels, settings), prefix))
                each.append(bootstrapped(statistic, samples, len(methods), points, reference))
            found[name] = _joined(each)
    failed = np.nan_to_num(group.read(["failed"])[0][:, 0])
    alone = found if reference is None else reader.measured(group, rates, None, None)
    of_all = {"failed": failed.astype(np.int64)}
    if has_gaps:
        fewest = [Replicates(own, prefix).fewest_intervals(points, reference) for own in group.in_memory()]
        of_all["fewest_at_a_point"] = np.concatenate(fewest).astype(np.int64)
    columns = {}
    for name, statistic in wanted.items():
        own, kind = found[name], "" if statistic else name  # a user's measure may have the name of one of covsim's
        is_share: Any = kind in SHARES
        if statistic is STATISTICS["adjusted_power"]:  # it is exact in the null scenario itself
            is_share = (own.mcse > 0) | np.isin(own.value, (0, 1))
        figures = _figures(own, is_share, None if reference is not None else _promised(group, kind, prefix, points))
        if kind == "rejection" and reference is None:  # a size may be too low
            figures["flag"] = np.where(figures["flag"] == "high", "high", "")
        if rates:
            bounds: Any = (np.nan, np.nan)
            if name in rates:
                bounds = _possible(alone[name], failed, reference, len(methods), selection.is_subset(cube))
            figures["lowest_possible"], figures["highest_possible"] = bounds
        columns[name] = {"measure": name} | figures | {"completed": own.replicates.astype(np.int64)} | of_all
    is_shown = np.tile(np.arange(len(methods)) != reference, len(scenarios))
    if prefix or selection.ESTIMAND in others:  # a method need not estimate every estimand
        is_shown &= np.any([own.replicates.any(axis=1) for own in found.values()], axis=0)
    keys = [labels | part.listed_settings() | {"method": method} for labels, part in scenarios for method in methods]
    ends = [{key: own for key, own in (("versus", versus), ("t", place)) if own is not None} for place in places]
    return _tidy(
        [own | end for own in compress(keys, is_shown) for end in ends], list(columns.values()), is_shown, len(ends)
    )


def _tidy(
    keys: list[dict[str, Any]], measures: list[dict[str, Any]], is_shown: np.ndarray, places: int
) -> pd.DataFrame:
    """A row for each of the `keys` and each measure. The columns of a measure have the axes (row, place)."""
    if not keys:
        return pd.DataFrame()
    table = pd.DataFrame(keys).iloc[np.repeat(range(len(keys)), len(measures))].reset_index(drop=True)
    for column in measures[0]:
        arrays = [np.broadcast_to(own[column], (is_shown.size, places))[is_shown] for own in measures]
        table[column] = np.stack(arrays, axis=-1).ravel()
    return table


class _Reader(NamedTuple):
    """Takes measures from the summary where it has them, and otherwise from the replicates."""

    prefix: str
    outputs: Sequence[str]
    places: list[np.ndarray]
    anywhere: bool

    def measured(
        self, group: PartGroup, names: Sequence[str], reference: int | None, summary: xr.Dataset | None
    ) -> dict[str, Measured]:
        summary = summary if reference is None else None
        found, each = self._summarised(group, names, summary), []
        rest = [name for name in names if name not in found]
        if rest:
            for small in group.in_memory():  # the summary may serve for some of them
                own = self._summarised(small, rest, summary)
                replicates, lacking = Replicates(small, self.prefix, self.outputs), [x for x in rest if x not in own]
                each.append(own | replicates.measured(lacking, self.places, reference, self.anywhere))
        return found | {name: _joined([own[name] for own in each]) for name in rest}

    def _summarised(self, group: PartGroup, names: Sequence[str], summary: xr.Dataset | None) -> dict[str, Measured]:
        if summary is None:
            return {}
        has_whole_grid = "t" not in summary.coords or np.array_equal(np.ravel(group.first.get("t", ())), summary.t)
        return Summary(group, self.prefix, self.outputs, has_whole_grid).measured(names, self.places, self.anywhere)


def _joined(each: list[Measured]) -> Measured:
    return Measured(*map(np.concatenate, zip(*each, strict=True)))


def _check_null(wanted: Mapping[str, Statistic | None], null: Null | None) -> None:
    is_needed = any(statistic.needs_null for statistic in wanted.values() if statistic)
    if is_needed and null is None:
        raise InputError(
            "adjusted_power needs the settings of a null scenario, as in --null design.effect=0, or in Python "
            'null={"design.effect": 0}'
        )
    if null is not None and not is_needed:
        raise InputError("a null scenario is only for the measure adjusted_power; ask for that too")


def _possible(alone: Measured, failed: np.ndarray, reference: int | None, methods: int, is_subset: bool) -> np.ndarray:
    """The lowest and highest rate that the failed replicates could have led to, with the axes (end, row, place)."""
    bounds = np.array(possible_rates(alone.value, alone.replicates, failed))
    if reference is None:
        return bounds
    # Without failures, a paired difference is the difference of the two rates only if both have the same replicates.
    totals, theirs = alone.replicates + failed, np.arange(len(failed)) // methods * methods + reference
    is_known = (totals == totals[theirs]) & (not is_subset)
    return np.where(is_known, bounds - bounds[::-1, theirs], np.nan)


def with_measures(cube: xr.Dataset, measures: Sequence[str], estimand: str | None, null: Null | None) -> xr.Dataset:
    """The cube with these measures at every point, as variables like those of the summary."""
    selection.require_replicates(cube)
    cube, prefix = selection.focus(cube, estimand)
    template = cube[f"{prefix}lower"].isel(replicate=0, drop=True)
    dims, at = list(template.dims), cube.t.values if "t" in template.dims else None
    tidy = measures_of(cube, None, at=at, measures=measures, estimand=prefix.rstrip("_"), null=null)
    found = {}
    for name in _wanted(measures, [] if prefix else selection.outputs(cube), has_null=null is not None):
        rows = tidy.reindex(columns=[*dims, "measure", "value", "mcse", "completed"]).query("measure == @name")
        everywhere = pd.MultiIndex.from_product([cube[dim].values for dim in dims], names=dims)
        rows = rows.set_index(dims).reindex(everywhere if len(dims) > 1 else cube.method.values)
        columns = {name: rows.value, f"{name}_mcse": rows.mcse}
        if name == "noncoverage":
            columns["point_completed"] = rows.completed.fillna(0)
        own_dims = cube.get(PER_REPLICATE + name, template).dims  # an output need not vary along all of them
        for key, column in columns.items():
            variable = xr.Variable(dims, column.to_numpy(float).reshape(template.shape))
            found[prefix + key] = variable.isel({dim: 0 for dim in dims if dim not in own_dims})
    return cube.assign(found)


def usual_measures(cube: xr.Dataset, prefix: str = "", null: Null | None = None) -> list[str]:
    return [*(_WITH_TESTS if has_tests(cube) else _USUAL), *further_measures(cube, prefix, null)]


def further_measures(cube: xr.Dataset, prefix: str = "", null: Null | None = None) -> list[str]:
    """The measures that are specific to this study: its outputs, and the mean estimate if there is no truth."""
    names = [] if null is None else ["adjusted_power"]
    if prefix:
        return names
    if "mean_estimate" in cube:
        names.append("mean_estimate")
    return [*names, *selection.outputs(cube)]


def main_measure(cube: xr.Dataset) -> str:
    """The first measure that some method has, in the order of what users most often study."""
    cube = without_unasked_tests(cube)
    names = ("noncoverage", "rejection", "bias", *selection.outputs(cube), "mean_estimate")
    return next((name for name in names if name in cube and cube[name].notnull().any()), names[0])


def _wanted(measures: Measures, outputs: Sequence[str], has_null: bool = True) -> dict[str, Statistic | None]:
    """The requested measures by name. Each maps to its statistic if it needs the bootstrap, and otherwise to None."""
    wanted: dict[str, Statistic | None] = {}
    for entry in [measures] if isinstance(measures, str | Mapping) or callable(measures) else measures:
        if isinstance(entry, Mapping) or callable(entry):
            own = entry if isinstance(entry, Mapping) else {name_of(entry): entry}
            wanted |= {str(name): Statistic.of(name, function, outputs) for name, function in own.items()}
        elif entry not in (*MEASURES, *outputs, "all"):
            raise unknown("measure", entry, (*MEASURES, *outputs))
        elif entry == "all" and entry not in outputs:
            names = [name for name in (*MEASURES, *outputs) if has_null or name != "adjusted_power"]
            wanted |= {name: STATISTICS.get(name) for name in names}
        else:
            wanted[entry] = STATISTICS.get(entry)
    return wanted


def has_tests(cube: xr.Dataset) -> bool:
    if NULL_VALUE in cube:
        return True
    return any(own.notnull().any() for name in ("model_se", "rejection") for own in selection.of_estimands(cube, name))


def _places(truth: xr.DataArray, at: Any, between: Sequence[float] | None) -> dict[Any, np.ndarray]:
    """The grid points that each row of the table averages, by its label."""
    if at is not None and between is not None:
        raise InputError("give either grid points or a range, not both")
    if "t" not in truth.coords:
        if at is not None or between is not None:
            raise InputError("this estimand does not depend on t")
        return {None: np.ones(1, bool)}
    grid = np.atleast_1d(truth.t.values)
    if at is not None:
        chosen = [grid[selection.match_label("t", point, grid.tolist())] for point in np.atleast_1d(at)]
        return {float(point): grid == point for point in chosen}
    if between is not None and len(between) != 2:
        raise InputError("a range must be two numbers, A,B")
    inside = np.ones(grid.size, bool)
    if between is not None:  # a point that prints as an end of the range is inside it
        slack = 1e-9 * np.abs(grid) + 1e-14 * np.abs(grid).max()
        inside = (grid >= between[0] - slack) & (grid <= between[1] + slack)
    if not inside.any():
        raise InputError(f"no grid point lies in that range; the grid runs from {grid[0]:g} to {grid[-1]:g}")
    first, last, span = grid[inside].min(), grid[inside].max(), grid[inside]
    label = f"{first:g} to {last:g}" if span.size > 5 else " & ".join(f"{t:g}" for t in np.sort(span))
    return {float(first) if span.size == 1 else label: inside}


def _figures(found: Measured, is_share: Any, promised: np.ndarray | None) -> dict[str, Any]:
    """`promised` is None for a difference, which is compared with 0."""
    value, mcse, replicates = found
    with np.errstate(invalid="ignore"):
        lower, upper = value - Z * mcse, value + Z * mcse
    if promised is not None:
        lower, upper = np.where(is_share, share_limits(value, mcse, replicates), (lower, upper))
    marks = flag(lower, upper, 0.0 if promised is None else promised)
    return {"value": value, "mcse": mcse, "lower": lower, "upper": upper, "flag": marks}


def _promised(group: PartGroup, measure: str, prefix: str, places: list[np.ndarray]) -> np.ndarray:
    """The value that each row should have at each place, or NaN."""
    if measure == "rejection":
        return np.concatenate(
            [np.transpose([promised_size(own, prefix, at) for at in places]) for own in group.in_memory()]
        )
    methods, nominals = group.first["method"].tolist(), group.read(["nominal"])[0].ravel().tolist()
    return np.array([[promised_rate(method, measure, nominal)] for method, nominal in zip(cycle(methods), nominals)])


def promised_rate(method: str, measure: str, nominal: float) -> float:
    """The value that the method promises for this measure, or NaN if it promises none.

    A band promises the nominal rate for the whole curve, and not at each point.
    """
    if is_a_band(method):
        return nominal if measure == "simultaneous_noncoverage" else np.nan
    return {"noncoverage": nominal, "coverage": 1 - nominal}.get(measure, np.nan)


def promised_size(group: PartGroup, prefix: str, points: Any = slice(None)) -> np.ndarray:
    """For each row, the significance level if the truth equals the null value at all these points. Otherwise NaN."""
    return np.where(null_holds(group, prefix, points) == 1, group.for_rows([own.alpha for own in group.parts]), np.nan)


def null_holds(group: PartGroup, prefix: str, points: Any = slice(None)) -> np.ndarray:
    """For each row, 1 if every truth equals the null value, 0 if one does not, and NaN if that is not known."""
    if prefix + NULL_VALUE not in group.first or f"{prefix}truth" not in group.first:
        return group.for_rows([np.nan] * len(group.parts))
    truth, null = np.broadcast_arrays(*group.read([f"{prefix}truth", prefix + NULL_VALUE]))
    if "t" in group.first.dims(f"{prefix}truth"):
        truth, null = truth[..., points], null[..., points]
    is_known, is_equal = ~np.isnan(truth - null), abs(truth - null) <= 1e-9 * abs(null) + 1e-14
    return np.where(is_known.any(axis=(1, 2)), (is_equal | ~is_known).all(axis=(1, 2)), np.nan)


@lru_cache(maxsize=1024)
def is_a_band(method: str) -> bool:
    return any(name.endswith("_band") for name in without_settings(method).split(":"))


def names_behind(measures: Measures, cube: xr.Dataset) -> set[str]:
    """The names of these measures, with the parts that they take in place of the user's own measures."""
    names: set[str] = set()
    for name, statistic in _wanted(measures, selection.outputs(cube)).items():
        names.update([name] if statistic is None or statistic is STATISTICS.get(name) else statistic.takes)
    return names


def share_limits(share: Any, mcse: Any, replicates: Any) -> tuple[Any, Any]:
    """Wilson's limits. An average over t uses the effective number of trials, which gives its standard error."""
    with np.errstate(all="ignore"):
        return wilson(share, np.where(mcse > 0, np.divide(share * (1 - share), mcse**2), replicates))


def flag(lower: Any, upper: Any, expected: Any) -> np.ndarray:
    return np.where(lower > expected, "high", np.where(upper < expected, "low", ""))
