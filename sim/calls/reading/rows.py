"""From what methods return in a coverage study to rows of the store.

`take` reads each return value at once. `pack` makes Wald intervals and checks the numbers, for many calls together.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from estimators.common.interval import Interval
from estimators.common.types import Flags, Floats
from estimators.errors import EstimationError
from sim.calls.reading import returns, scipy_tests
from sim.calls.reading.part_names import NAMED, PARTS
from sim.calls.reading.returns import Form, Points, Returned
from sim.designs.contract import ESTIMAND
from sim.designs.labels import is_table
from sim.studies.coverage import DIAGNOSTICS
from sim.studies.outputs import Outputs
from sim.studies.protocol import ContractError, Layout

_USUAL_NAMES: dict[frozenset[str], tuple[str, ...]] = {frozenset(names): names for names in (PARTS, ("estimate", "se"))}

#: Which part of a study a return value fills: the prefix of its variables, and its row if the estimands are named.
Place: TypeAlias = tuple[str, int | None]
#: For each place, the names of the parts that are given.
Pattern: TypeAlias = tuple[tuple[Place, tuple[str, ...]], ...]
#: A pattern; the values of its parts in one sequence, followed by the diagnostics; and the outputs.
Taken: TypeAlias = tuple[Pattern, tuple[Any, ...], Outputs]


def read(result: Any, layout: Layout) -> dict[Place, Returned]:
    if type(result) is not dict and scipy_tests.is_a_test(result):
        result = scipy_tests.as_parts(result, _level(layout) if layout.has_truth else None)
    found = _read_what_fits(result, layout) if layout.is_scored or not layout.has_truth else _read_all(result, layout)
    for own in found.values():
        if own.level is not None and abs(own.level - _level(layout)) > 1e-9:
            if layout.has_truth or "pvalue" not in own.parts:
                raise ContractError(
                    f"its limits are for the level {own.level:g}, but the study's level is {_level(layout):g}. "
                    "Give it the argument `level`, and make the limits with that"
                )
            del own.parts["lower"], own.parts["upper"]  # they only came along with a test
    if not layout.is_scored and not any(own.parts or own.others for own in found.values()):
        names = ", ".join(name for own in found.values() for name in own.ignored)
        raise ContractError(f"it returned {names}; expected some of {', '.join(NAMED)}, or numbers with other names")
    return found


def _level(layout: Layout) -> float:
    return 1 - float(layout.constant("nominal"))


def _read_all(result: Any, layout: Layout) -> dict[Place, Returned]:
    points, flat = _points_of(layout)
    if ESTIMAND in layout.coords:
        return _by_place(returns.read_estimands(result, points, flat), layout)
    by_prefix = _by_prefix(result, layout)
    return {(prefix, None): returns.read(by_prefix[prefix], points[prefix]) for prefix in points if prefix in by_prefix}


def _by_place(by_estimand: Mapping[str | None, Returned], layout: Layout) -> dict[Place, Returned]:
    names = layout.coords[ESTIMAND]
    return {("", None if name is None else names.index(name)): own for name, own in by_estimand.items()}


def _read_what_fits(result: Any, layout: Layout) -> dict[Place, Returned]:
    """With scores or without a truth, a result need not be an estimate at all.

    So values without names are read only if they are floats in the shape of one. All else is left to the scores.
    """
    named = returns.by_own_names(result)
    is_meant = returns.has_parts(result) or any(map(returns.has_parts, named.values())) or "" in named
    if not layout.is_scored:
        return _read_all(result, layout) if is_meant or not named else _read_others(named, layout)
    try:
        if is_meant:
            return _read_all(result, layout)
        # Without a grid, an array is a list of things found, even when it happens to have one element.
        is_a_list = isinstance(result, np.ndarray) and result.ndim > 0 and layout.coords.get("t") == [0]
        if layout.has_truth and _is_of_floats(result) and not is_a_list:
            found = _read_all(result, layout)
            if type(result) is tuple or all(own.form is Form.NAMED for own in found.values()):
                return found
    except ContractError:
        if is_meant and layout.has_truth:
            raise
    return _read_others(named, layout)


def _is_of_floats(result: Any) -> bool:
    if isinstance(result, Mapping) or type(result) is tuple:
        return all(map(_is_of_floats, result.values() if isinstance(result, Mapping) else result))
    return isinstance(result, float) or getattr(getattr(result, "dtype", None), "kind", None) == "f"


def _read_others(named: Mapping[Any, Any], layout: Layout) -> dict[Place, Returned]:
    points, _ = _points_of(layout)
    if ESTIMAND in layout.coords:
        return _by_place(returns.with_others({}, named, points), layout) or {("", None): Returned({})}
    return {("", None): returns.read_others(named, points[""])}


def read_outputs(named: Mapping[Any, Any], layout: Layout) -> Outputs:
    found = _read_others(named, layout)
    for name in (name for own in found.values() for name in own.ignored):
        raise ContractError(f"its value {name!r} is not one number or one per grid point, or that name is not allowed")
    return _outputs(found, layout)


def _outputs(found: Mapping[Place, Returned], layout: Layout) -> Outputs:
    """The outputs of a result. Those of a further estimand get its prefix, and must be single numbers."""
    outputs: Outputs = {}
    for (prefix, row), returned in found.items():
        for name, values in returned.others.items():
            values = values.reshape(-1, values.shape[-1] if values.ndim else 1)
            if row is not None:
                known = outputs.get(name, np.full((len(layout.coords[ESTIMAND]), 1), np.nan))
                outputs[name] = np.broadcast_arrays(known, values)[0].copy()
                outputs[name][row] = values
            elif not prefix or values.size == 1:
                outputs[prefix + name] = values
    return outputs


@lru_cache(maxsize=64)
def _points_of(layout: Layout) -> tuple[dict[str, Points], list[str]]:
    """The points of each estimand or prefix, and the estimands whose truth is the same at all points."""

    def points(prefix: str, estimand: str | None) -> Points:
        dims = layout.variables[f"{prefix}lower"][estimand is not None :]
        coords = [layout.coords[dim] for dim in dims]
        labels = layout.point_labels.get((prefix, estimand))
        if labels is None and isinstance(coords[-1][0], str):  # the names of coefficients
            labels = tuple(coords[-1])
        return Points(layout.shape(dims), coords, None if layout.ignores_labels else labels)

    if ESTIMAND not in layout.coords:
        return {prefix: points(prefix, None) for prefix in layout.estimands}, []
    names, varies = layout.coords[ESTIMAND], np.ptp(layout.constant("truth"), axis=1) > 0
    return {name: points("", name) for name in names}, [name for k, name in enumerate(names) if not varies[k]]


def _by_prefix(result: Any, layout: Layout) -> dict[str, Any]:
    """Further estimands come under their names, as "coefficient", beside the main one's parts."""
    if not isinstance(result, dict):
        return {"": result}
    found = {prefix: result[prefix[:-1]] for prefix in layout.estimands if prefix and prefix[:-1] in result}
    if not found:
        return result if "" in result else {"": result}
    if not all(
        isinstance(value, Mapping | tuple) or hasattr(value, "lower") or is_table(value) for value in found.values()
    ):
        return {"": result}
    own = {name: value for name, value in result.items() if f"{name}_" not in found}
    return {"": own} | found if own else found


def take(result: Any, layout: Layout) -> Taken:
    if (taken := _taken_as_it_is(result, layout)) is not None:
        return taken
    found, pattern, values = read(result, layout), [], list[Floats]()
    has_outputs = False
    for place, returned in found.items():
        has_outputs |= bool(returned.others)
        pattern += [(place, tuple(returned.parts))] if returned.parts else []
        if place[1] is None:
            values += returned.parts.values()
        else:  # one number may stand for all points
            values += (np.broadcast_to(part, layout.shapes["lower"][1:]) for part in returned.parts.values())
    diagnostics = _diagnostics(**next(iter(found.values())).diagnostics)
    return tuple(pattern), (*values, *diagnostics), _outputs(found, layout) if has_outputs else {}


def _taken_as_it_is(result: Any, layout: Layout) -> Taken | None:
    """The commonest results need no interpretation, which would take longer than a quick method does.

    They have the usual names or order, and their values are floats of the right shape. Any other result gives None.
    """
    names: tuple[str, ...]
    if type(result) is Interval:
        names, diagnostics = PARTS, _diagnostics(result.bandwidth, result.unstudentised, result.failed_resamples)
        result = vars(result)
    elif type(result) is dict and (names := _USUAL_NAMES.get(frozenset(result), ())):
        diagnostics = _diagnostics()
    elif type(result) is tuple and len(result) == len(PARTS) and layout.has_truth:
        names, diagnostics, result = PARTS, _diagnostics(), dict(zip(PARTS, result, strict=True))
    else:
        return None
    if ESTIMAND in layout.coords or layout.is_scored:
        return None
    shape, parts = layout.shapes["lower"], []
    for name in names:
        value = result[name]
        if type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64:
            parts.append(value.copy())
        elif isinstance(value, float) and shape == (1,):
            parts.append(np.array([value]))
        else:
            return None
    if "se" in names and np.count_nonzero(parts[1] < 0):
        return None
    return ((("", None), names),), (*parts, *diagnostics), {}


def outputs_of(taken: Taken) -> Outputs:
    return taken[2]


def _diagnostics(
    bandwidth: Any = None, unstudentised: Any = None, failed_resamples: Any = 0
) -> tuple[float, int, float]:
    return (
        np.nan if bandwidth is None else float(np.mean(bandwidth)),
        0 if unstudentised is None else int(np.count_nonzero(unstudentised)),
        float(failed_resamples or 0),
    )


def pack(taken: Sequence[Taken], layout: Layout) -> tuple[Floats, dict[int, Exception]]:
    alike: dict[Pattern, list[int]] = {}
    for index, (pattern, _, _) in enumerate(taken):
        alike.setdefault(pattern, []).append(index)
    rows, errors = np.empty((len(taken), layout.width)), dict[int, Exception]()
    for pattern, indices in alike.items():
        rows[indices], is_reversed, has_result = _pack_alike(pattern, [taken[k][1] for k in indices], layout)
        for k in np.flatnonzero(is_reversed | ~has_result):
            empty = "no point has an interval: a limit is NaN, or the estimate is not finite"
            errors[indices[k]] = EstimationError("lower exceeds upper" if is_reversed[k] else empty)
    return rows, errors


def _pack_alike(pattern: Pattern, values: list[tuple[Any, ...]], layout: Layout) -> tuple[Floats, Flags, Flags]:
    """Returns the rows, which of them have limits in the wrong order, and which have a result at some point."""
    count = len(values)
    columns = (np.array(column, np.float64).reshape(count, -1) for column in zip(*values, strict=True))
    rows = np.full((count, layout.width), np.nan)
    rows[:, 0] = 0
    is_reversed, has_result = np.zeros(count, bool), np.full(count, not pattern)
    for (prefix, row), names in pattern:
        parts = _with_wald({name: next(columns) for name in names}, float(layout.constant("nominal")))
        if "lower" in parts:
            is_reversed |= (parts["lower"] > parts["upper"]).any(axis=1)
        _blank_unusable(parts)
        promised = next(parts[name] for name in ("lower", *NAMED) if name in parts)
        has_result |= ~np.isnan(promised).all(axis=1)
        for name, part in parts.items():
            start = layout.columns[prefix + name].start + (row or 0) * part.shape[1]
            rows[:, start : start + part.shape[1]] = part
    for name, column in zip(DIAGNOSTICS, columns, strict=True):
        rows[:, layout.columns[name]] = column
    return rows, is_reversed, has_result


def _with_wald(parts: dict[str, Floats], alpha: float) -> dict[str, Floats]:
    """Add missing limits and a missing p-value from the standard error. With `df`, use Student's t."""
    df = parts.pop("df", None)
    if "se" not in parts or "estimate" not in parts:
        return parts
    from scipy import special

    estimate, se = parts["estimate"], parts["se"]
    with np.errstate(all="ignore"):
        score = -np.abs(estimate / se)
        if df is None:
            quantile, tail = special.ndtri(1 - alpha / 2), special.ndtr(score)
        else:
            distinct, which = np.unique(df, return_inverse=True)  # the quantile is slow, and df seldom varies
            quantile, tail = special.stdtrit(distinct, 1 - alpha / 2)[which.reshape(df.shape)], special.stdtr(df, score)
        return {"lower": estimate - se * quantile, "upper": estimate + se * quantile, "pvalue": 2 * tail} | parts


def _blank_unusable(parts: dict[str, Floats]) -> None:
    """Set both limits to NaN if one is missing, and set all parts to NaN where the estimate is not finite.

    Every measure at a point is then based on at least as many replicates as the tables show.
    """
    if "lower" in parts:
        absent = np.isnan(parts["lower"]) | np.isnan(parts["upper"])
        parts["lower"][absent] = parts["upper"][absent] = np.nan
    if "estimate" in parts:
        unusable = ~np.isfinite(parts["estimate"])
        for part in parts.values():
            part[unusable] = np.nan
