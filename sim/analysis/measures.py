"""Performance measures of a coverage study, each with its Monte Carlo standard error.

The formulas at a single point are those of Morris, White and Crowther (2019). Neighbouring points are
strongly correlated, so an average over t, like a difference between methods, is formed within each
replicate first; its standard error then comes from the spread between replicates.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators._types import Floats
from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.headline import conduct
from sim.analysis.selection import Source
from sim.studies.coverage import mean_where, pointwise_measures
from sim.studies.protocol import Average
from sim.wording import unknown

MEASURES = (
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
_SHARES = MEASURES[:5]
#: These need the mean estimate, and so a first pass over the replicates.
_CENTRED = {"bias_eliminated_coverage", "empirical_se"}
Z = 1.959963984540054
_PIECE = 2048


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
    measures: Sequence[str] = MEASURES,
    versus: str | None = None,
    estimand: str | None = None,
) -> pd.DataFrame:
    """A tidy table: a row per scenario, method, place and measure, with `value`, `mcse` and 95% limits.

    Measures are taken `at` grid points, or averaged `between` two values of t (by default all of the
    grid). With `versus`, each row is the paired difference from that method. `flag` says "high" or "low"
    where the limits exclude the nominal non-coverage, or for a difference, zero. `completed` counts the
    replicates behind a value; if some points of an average lack intervals, `fewest_at_a_point` says how far.
    """
    cube = selection.as_cube(source)
    if cube.attrs["study"] != "coverage":
        raise InputError(f"these measures are for coverage studies; this is a {cube.attrs['study']} study")
    selection.require_replicates(cube)
    measures = [measures] if isinstance(measures, str) else measures
    for name in set(measures) - set(MEASURES):
        raise unknown("measure", name, MEASURES)
    (cube, prefix), methods = selection.focus(cube, estimand), cube.method.values.tolist()
    reference = None if versus is None else selection.match_label("method", versus, methods)
    if reference is not None and len(methods) < 2:
        raise InputError("a paired difference needs two methods")
    dims = selection.scenario_dims(cube)
    others = [str(dim) for dim in cube[f"{prefix}truth"].dims if dim not in (*dims, "t", "replicate")]
    places = _places(cube[f"{prefix}truth"], at, between)
    gaps = cube.get(f"{prefix}no_interval_count")
    rows, has_gaps = [], gaps is not None and gaps.any() and any(points.sum() > 1 for points in places.values())
    for labels, part in selection.slices(cube, [*dims, *others]):
        averages, fewest = _averages(part, prefix, places, measures, reference, anywhere=at is not None)
        for k, method in enumerate(methods):
            if k == reference or (
                (prefix or selection.ESTIMAND in labels)
                and not any(average.count[k].any() for average in averages.values())
            ):
                continue
            for j, (place, points) in enumerate(places.items()):
                for name in measures:
                    whole = averages[name]
                    one = Average(whole.count[k, j], whole.total[k, j], whole.squares[k, j])
                    is_point = reference is None and (points.sum() == 1 or name == "simultaneous_noncoverage")
                    rows.append(
                        {**labels, "method": method}
                        | ({} if versus is None else {"versus": versus})
                        | ({} if place is None else {"t": place})
                        | {"measure": name}
                        | _figures(name, one, is_point, reference is not None, _promised(method, name, part))
                        | {"completed": int(one.count), "failed": int(part.failed[k])}
                        | ({"fewest_at_a_point": int(fewest[k, j])} if has_gaps else {})
                    )
    return pd.DataFrame(rows)


def _places(truth: xr.DataArray, at: Any, between: Sequence[float] | None) -> dict[Any, np.ndarray]:
    """The grid points that each row of the table averages, by its label."""
    if at is not None and between is not None:
        raise InputError("give points or a range, not both")
    if "t" not in truth.coords:
        if at is not None or between is not None:
            raise InputError("this estimand does not depend on t")
        return {None: np.ones(1, bool)}
    grid = np.atleast_1d(truth.t.values)
    if at is not None:
        chosen = [grid[selection.match_label("t", point, grid.tolist())] for point in np.atleast_1d(at)]
        return {float(point): grid == point for point in chosen}
    if between is not None and len(between) != 2:
        raise InputError("a range is two numbers, A,B")
    inside = np.ones(grid.size, bool) if between is None else (grid >= between[0]) & (grid <= between[1])
    if not inside.any():
        raise InputError(f"no grid point lies in that range; the grid runs from {grid[0]:g} to {grid[-1]:g}")
    first, last, span = grid[inside].min(), grid[inside].max(), grid[inside]
    label = f"{first:g} to {last:g}" if span.size > 5 else " & ".join(f"{t:g}" for t in np.sort(span))
    return {float(first) if span.size == 1 else label: inside}


def _averages(
    part: xr.Dataset,
    prefix: str,
    places: dict[Any, np.ndarray],
    measures: Sequence[str],
    reference: int | None,
    anywhere: bool,
) -> tuple[dict[str, Average], Floats]:
    """Sums with dimensions (method, place), streamed over the replicates; and the fewest intervals at a point of each.

    With `anywhere`, simultaneous non-coverage is over the whole grid, not over the place.
    """
    masks = list(places.values())
    sums = np.zeros((len(measures), 3, part.sizes["method"], len(masks)))
    intervals = np.zeros((part.sizes["method"], masks[0].size))
    for contributions in _contributions(part, prefix, centred=bool(_CENTRED & set(measures))):
        has_interval = _paired(~np.isnan(contributions["noncoverage"]), reference)
        intervals += has_interval.sum(axis=1)
        for k, name in enumerate(measures):
            if name == "simultaneous_noncoverage":
                misses = np.where(has_interval, contributions["noncoverage"], np.nan)
                theirs = 0 if reference is None else np.where(has_interval, misses[reference], np.nan)
                spans = [np.ones_like(mask) if anywhere else mask for mask in masks]
                columns = [_any_miss(misses, span) - _any_miss(theirs, span) for span in spans]
                sums[k] += _sums(np.stack(columns, axis=-1))
            else:
                sums[k] += _point_means(contributions[name], masks, reference)
    if (gaps := part.get(f"{prefix}no_interval_count")) is not None:  # scenarios can have different grids
        intervals[(intervals == 0) & (_as_array(gaps)[:, 0] == 0) & intervals.any(axis=1, keepdims=True)] = np.inf
    fewest = np.stack([intervals[:, mask].min(axis=1) for mask in masks], axis=-1)
    return {name: Average(*sums[k]) for k, name in enumerate(measures)}, np.nan_to_num(fewest, posinf=0)


def _paired(present: np.ndarray, reference: int | None) -> np.ndarray:
    return present if reference is None else present & present[reference]


def _any_miss(misses: Any, span: np.ndarray) -> Any:
    return np.fmax.reduce(misses[..., span], axis=-1) if np.ndim(misses) else 0


def _point_means(values: Floats, masks: list[np.ndarray], reference: int | None) -> Floats:
    """The sums of each replicate's mean over a place. Infinity minus infinity counts, and leaves the sum undefined."""
    present = _paired(~np.isnan(values), reference)
    with np.errstate(invalid="ignore"):
        values = values if reference is None else values - values[reference]
    means = np.stack([mean_where(values[..., mask], present[..., mask]) for mask in masks], axis=-1)
    return _sums(means, np.stack([present[..., mask].any(axis=-1) for mask in masks], axis=-1))


def _as_array(variable: xr.DataArray) -> Floats:
    """With the axes (method, replicate, t), any of which may have length 1."""
    missing = [dim for dim in ("method", "replicate", "t") if dim not in variable.dims]
    return np.asarray(variable.reset_coords(drop=True).expand_dims(missing).transpose("method", "replicate", "t"))


def _pieces(variables: xr.Dataset) -> Iterator[list[Floats]]:
    step = max(variables.chunksizes.get("replicate", (_PIECE,)))
    for start in range(0, variables.sizes["replicate"], step):
        piece = variables.isel(replicate=slice(start, start + step)).compute(scheduler="synchronous")
        yield [_as_array(variable) for variable in piece.data_vars.values()]


def _sums(values: Floats, counted: np.ndarray | None = None) -> Floats:
    counted = ~np.isnan(values) if counted is None else counted
    with np.errstate(all="ignore"):
        values = np.where(counted, values, 0)
        return np.array([counted.sum(axis=1), values.sum(axis=1), (values**2).sum(axis=1)])


def _contributions(part: xr.Dataset, prefix: str, centred: bool) -> Iterator[dict[str, Floats]]:
    """Per-replicate values, (method, replicate, t), whose means are the measures."""
    names, errors = [prefix + name for name in ("estimate", "truth", "lower", "upper")], None
    if centred:  # from the replicates at hand, which may be a selection
        sums = np.sum([_sums(estimate - truth) for estimate, truth in _pieces(part[names[:2]])], axis=0)
        errors = Average(*sums[:, :, None])
    for estimate, truth, lower, upper in _pieces(part[names]):
        values = pointwise_measures(estimate, lower, upper, truth, float(part.nominal))
        if errors is not None:
            with np.errstate(all="ignore"):
                centre, spread = truth + errors.mean, errors.sd
                undefined = 0 * (estimate + centre + values["noncoverage"])
                values["bias_eliminated_coverage"] = undefined + ((lower <= centre) & (centre <= upper))
                # Pseudo-values: their mean is the standard deviation, and their spread gives its delta-method error.
                squares = (estimate - centre) ** 2 * errors.count / (errors.count - 1)
                values["empirical_se"] = np.where(spread == 0, 0 * estimate, spread / 2 + squares / (2 * spread))
        yield values


def _figures(name: str, average: Average, is_point: bool, is_difference: bool, promised: float) -> dict[str, Any]:
    value, mcse = float(average.mean), float(average.mcse)
    with np.errstate(all="ignore"):
        if is_point and name in _SHARES:
            mcse = float(np.sqrt(value * (1 - value) / average.count))
        elif is_point and name == "empirical_se":
            mcse = float(value / np.sqrt(2 * (average.count - 1)))
    lower, upper = value - Z * mcse, value + Z * mcse
    if name in _SHARES and not is_difference:
        lower, upper = share_limits(value, mcse, float(average.count))
    expected = 0.0 if is_difference else promised
    return {"value": value, "mcse": mcse, "lower": lower, "upper": upper, "flag": flag(lower, upper, expected)}


def _promised(method: str, measure: str, part: xr.Dataset) -> float:
    """The nominal rate, for the measure that a method promises it for; a band's is the whole curve's."""
    judged_by = "simultaneous_noncoverage" if method.endswith("_band") else "noncoverage"
    return float(part.nominal) if measure == judged_by else np.nan


def share_limits(share: float, mcse: float, replicates: float) -> tuple[float, float]:
    """Wilson's limits; for an average over t, at the number of trials that has its standard error."""
    lower, upper = wilson(share, share * (1 - share) / mcse**2 if mcse > 0 else replicates)
    return float(lower), float(upper)


def flag(lower: float, upper: float, expected: float) -> str:
    return "high" if lower > expected else "low" if upper < expected else ""


def coverage_headline(cube: xr.Dataset) -> pd.DataFrame:
    """Non-coverage and length, averaged over the grid, for every estimand; from the summary alone."""
    rows, labels_of = [], selection.estimands(cube)
    has_gaps = any(cube[name].any() for name in cube.data_vars if str(name).endswith("no_interval_count"))
    for prefix, estimand in labels_of.items():
        dims = [*selection.scenario_dims(cube), "method"]
        apart = [str(dim) for dim in cube[f"{prefix}mean_noncoverage"].dims if dim not in dims]
        for labels, part in selection.slices(cube, [*dims[:-1], *apart, "method"]):
            is_optional = prefix or (selection.ESTIMAND in labels and part.completed > 0)
            if is_optional and part[f"{prefix}mean_noncoverage"].isnull():
                continue
            curve = part[f"{prefix}noncoverage"]
            rows.append(
                ({"estimand": estimand} if len(labels_of) > 1 else {})
                | labels
                | _rate(part, f"{prefix}mean_noncoverage", "noncoverage", "noncoverage")
                | {"worst_point": float(curve.max()) if curve.notnull().any() else np.nan}
                | _rate(part, f"{prefix}simultaneous_noncoverage", "any_point", "simultaneous_noncoverage")
                | {f"length{end}": float(part[f"{prefix}mean_length{end}"]) for end in ("", "_mcse")}
                | {"completed": int(part.completed), "failed": int(part.failed)}
                | ({"fewest_at_a_point": selection.fewest_completed(part, prefix)} if has_gaps else {})
                | {name: value.item() for name, value in conduct(part, cube).items()}
            )
    return pd.DataFrame(rows)


def _rate(part: xr.Dataset, variable: str, column: str, measure: str) -> dict[str, Any]:
    share, mcse = float(part[variable]), float(part[f"{variable}_mcse"])
    marked = flag(*share_limits(share, mcse, float(part.completed)), _promised(part.method.item(), measure, part))
    return {column: share, f"{column}_mcse": mcse, f"{column}_flag": marked}
