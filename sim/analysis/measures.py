"""Performance measures of a coverage study, each with its Monte Carlo standard error.

The formulas at a single point are those of Morris, White and Crowther (2019). Neighbouring points are
strongly correlated, so an average over t, like a difference between methods, is formed within each
replicate first; its standard error then comes from the spread between replicates.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.analysis import selection
from sim.analysis.selection import Source
from sim.studies.coverage import mean_where, measures_of_tests, pointwise_measures
from sim.studies.protocol import Average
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
MEASURES = (*_USUAL, *OF_TESTS, "relative_bias", "relative_precision")
_SHARES = (*_USUAL[:5], "rejection")
#: These need the mean estimate, and so a first pass over the replicates.
_CENTRED = {"bias_eliminated_coverage", "empirical_se", "model_se", "relative_error_model_se", "relative_precision"}
#: What else the standard error at a single point needs.
_COMPANIONS = {"relative_error_model_se": "model_se", "relative_precision": "correlation"}
_PAIRED = ("relative_precision", "correlation")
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
    measures: Sequence[str] | None = None,
    versus: str | None = None,
    estimand: str | None = None,
) -> pd.DataFrame:
    """The performance measures of a coverage study, with their Monte Carlo errors.

    Parameters
    ----------
    source : Dataset, str or Path
        A store, or its cube from `load`, from which you may have selected.
    at : float or list of float, optional
        Grid points at which to take the measures.
    between : (float, float), optional
        Or a range of t to average over; by default the whole grid.
    measures : list of str, optional
        As docs/analysis.md names them. By default all if some method gives `se` or `pvalue`, else the first ten.
    versus : str, optional
        A method: each row is then the paired difference from it. `relative_precision` is against it, or else against
        the first method.
    estimand : str, optional
        Another than the main one: "coefficient", "hazard", "cause_hazard", or one that your design names.

    Returns
    -------
    DataFrame
        A row per scenario, method, place and measure, with `value`, `mcse`, and the 95% limits `lower` and `upper`.
        `flag` says "high" or "low" where those exclude the nominal non-coverage, or for a difference, zero. `completed`
        counts the replicates behind a value; if some points of an average lack intervals, `fewest_at_a_point` says how
        far.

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
    if cube.attrs["study"] != "coverage":
        raise InputError(f"these measures are for coverage studies; this is a {cube.attrs['study']} study")
    selection.require_replicates(cube)
    if measures is None:
        measures = MEASURES if has_tests(cube) else _USUAL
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
    has_averages = any(points.sum() > 1 for points in places.values())
    rows, has_gaps = [], has_averages and gaps is not None and gaps.any()
    for labels, part in selection.slices(cube, [*dims, *others]):
        averages, fewest = _averages(part, prefix, places, measures, reference, anywhere=at is not None)
        for k, method in enumerate(methods):
            is_given = any(average.count[k].any() for average in averages.values())
            if k == reference or (not is_given and (prefix or selection.ESTIMAND in labels)):
                continue
            for j, (place, points) in enumerate(places.items()):
                cell = {name: Average(a.count[k, j], a.total[k, j], a.squares[k, j]) for name, a in averages.items()}
                keys = labels | selection.listed_settings(part) | {"method": method}
                keys |= {key: value for key, value in (("versus", versus), ("t", place)) if value is not None}
                for name in measures:
                    is_own = reference is None or name == "relative_precision"
                    is_point = is_own and (points.sum() == 1 or name == "simultaneous_noncoverage")
                    figures = _figures(name, cell, is_point, reference is not None, promised_rate(method, name, part))
                    counts = {"completed": int(cell[name].count), "failed": int(part.failed[k])}
                    if has_gaps:
                        counts["fewest_at_a_point"] = int(fewest[k, j])
                    rows.append(keys | {"measure": name} | figures | counts)
    return pd.DataFrame(rows)


def has_tests(cube: xr.Dataset) -> bool:
    return any(cube[name].notnull().any() for name in cube.data_vars if str(name).endswith(("model_se", "rejection")))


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
    measures = list(dict.fromkeys([*measures, *(_COMPANIONS[name] for name in measures if name in _COMPANIONS)]))
    sums = np.zeros((len(measures), 3, part.sizes["method"], len(masks)))
    intervals = np.zeros((part.sizes["method"], masks[0].size))
    for contributions in _contributions(part, prefix, bool(_CENTRED & set(measures)), reference or 0):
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
                sums[k] += _point_means(contributions[name], masks, None if name in _PAIRED else reference)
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


def _contributions(part: xr.Dataset, prefix: str, centred: bool, reference: int) -> Iterator[dict[str, Floats]]:
    """Per-replicate values, (method, replicate, t), whose means are the measures.

    A measure that is no mean has pseudo-values: their mean is the measure, their spread its delta-method error.
    """
    names = [prefix + name for name in ("estimate", "truth", "se", "pvalue", "lower", "upper")]
    variables = part.assign({name: np.nan for name in names if name not in part})[names]

    def moments(estimate: Floats, truth: Floats, se: Floats) -> list[Floats]:
        """The errors; both methods' where the reference has one too; and the variances."""
        error = estimate - truth
        return [error, error + 0 * error[reference], 0 * error + error[reference], se**2 + 0 * error]

    if centred:  # from the replicates at hand, which may be a selection
        sums = np.sum([list(map(_sums, moments(*piece))) for piece in _pieces(variables[names[:3]])], axis=0)
        errors, own, theirs, variance = (Average(*each[:, :, None]) for each in sums)
    for estimate, truth, se, pvalue, lower, upper in _pieces(variables):
        values = pointwise_measures(estimate, lower, upper, truth, float(part.nominal))
        with np.errstate(all="ignore"):
            values |= measures_of_tests(se, np.broadcast_to(pvalue, estimate.shape), float(part.nominal))
            values["relative_bias"] = np.where(truth == 0, np.nan, values["bias"] / truth)
            if centred:
                error, paired, other, squares = moments(estimate, truth, se)
                centre, undefined = truth + errors.mean, 0 * (estimate + errors.mean + values["noncoverage"])
                values["bias_eliminated_coverage"] = undefined + ((lower <= centre) & (centre <= upper))
                spread, model, scale = _spread(error, errors), np.sqrt(variance.mean), errors.sd
                values["empirical_se"] = spread
                values["model_se"] = np.where(model == 0, squares, model / 2 + squares / (2 * model))
                ratio = model / scale * (1 + values["model_se"] / model - spread / scale)
                values["relative_error_model_se"] = 100 * (ratio - 1)
                change = _spread(other, theirs) / theirs.sd - _spread(paired, own) / own.sd
                values["relative_precision"] = 100 * ((theirs.sd / own.sd) ** 2 * (1 + 2 * change) - 1)
                products = (paired - own.mean) * (other - theirs.mean) * own.count / (own.count - 1)
                values["correlation"] = products / (own.sd * theirs.sd)
        yield values


def _spread(errors: Floats, sums: Average) -> Floats:
    """Pseudo-values of the standard deviation."""
    squares = (errors - sums.mean) ** 2 * sums.count / (sums.count - 1)
    return np.where(sums.sd == 0, 0 * errors, sums.sd / 2 + squares / (2 * sums.sd))


def _figures(
    name: str, cell: dict[str, Average], is_point: bool, is_difference: bool, promised: float
) -> dict[str, Any]:
    average = cell[name]
    value, mcse = float(average.mean), float(average.mcse)
    with np.errstate(all="ignore"):
        if is_point and name in _SHARES:
            mcse = float(np.sqrt(value * (1 - value) / average.count))
        elif is_point and name == "empirical_se":
            mcse = float(value / np.sqrt(2 * (average.count - 1)))
        elif is_point and name == "relative_error_model_se":
            own = cell["model_se"].mcse / cell["model_se"].mean
            mcse = float((100 + value) * np.sqrt(own**2 + 1 / (2 * (average.count - 1))))
        elif is_point and name == "relative_precision":
            unshared = np.maximum(1 - cell["correlation"].mean ** 2, 0).round(14)
            mcse = float(2 * (100 + value) * np.sqrt(unshared / (average.count - 1)))
    lower, upper = value - Z * mcse, value + Z * mcse
    if name in _SHARES and not is_difference:
        lower, upper = share_limits(value, mcse, float(average.count))
    expected = 0.0 if is_difference else promised
    return {"value": value, "mcse": mcse, "lower": lower, "upper": upper, "flag": flag(lower, upper, expected)}


def promised_rate(method: str, measure: str, part: xr.Dataset) -> float:
    """The nominal rate, for the measure that a method promises it for; a band's is the whole curve's."""
    judged_by = "simultaneous_noncoverage" if method.endswith("_band") else "noncoverage"
    return float(part.nominal) if measure == judged_by else np.nan


def share_limits(share: float, mcse: float, replicates: float) -> tuple[float, float]:
    """Wilson's limits; for an average over t, at the number of trials that has its standard error."""
    lower, upper = wilson(share, share * (1 - share) / mcse**2 if mcse > 0 else replicates)
    return float(lower), float(upper)


def flag(lower: float, upper: float, expected: float) -> str:
    return "high" if lower > expected else "low" if upper < expected else ""
