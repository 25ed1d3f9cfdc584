"""From what methods return in a coverage study to rows of the store.

`take` does per call only what cannot wait. `pack` makes Wald intervals and checks the numbers, for many calls at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from estimators.common.interval import Interval
from estimators.common.types import Flags, Floats
from estimators.errors import EstimationError
from sim.designs.contract import ESTIMAND
from sim.studies import returns
from sim.studies.protocol import Layout
from sim.studies.returns import NAMED, Returned

DIAGNOSTICS = ("mean_bandwidth", "unstudentised_points", "failed_resamples")
_NO_DIAGNOSTICS = (np.nan, 0, 0)
_MAIN = ("", None)

#: Which part of a study a reading fills: the prefix of its variables, and its row if the estimands are named.
Place: TypeAlias = tuple[str, int | None]
#: For each place: the names of the parts that are given, and whether they are single numbers.
Pattern: TypeAlias = tuple[tuple[Place, tuple[str, ...], bool], ...]
#: A pattern, and the values of its parts in one sequence, followed by the diagnostics.
Taken: TypeAlias = tuple[Pattern, tuple[Any, ...]]


def read(result: Any, layout: Layout) -> dict[Place, Returned]:
    if ESTIMAND in layout.coords:
        names, truth = layout.coords[ESTIMAND], layout.constant("truth")
        flat = ~(np.ptp(truth, axis=1) > 0)
        readings = returns.read_estimands(result, names, truth.shape[1], flat.tolist())
        return {("", names.index(name)): reading for name, reading in readings.items()}
    by_prefix = _by_prefix(result, layout)
    return {
        (prefix, None): returns.read(by_prefix[prefix], layout.shapes[f"{prefix}lower"], layout.point_names)
        for prefix in layout.estimands
        if prefix in by_prefix
    }


def _by_prefix(result: Any, layout: Layout) -> dict[str, Any]:
    """Further estimands come under their names, as "coefficient", beside the main one's parts."""
    if not isinstance(result, dict):
        return {"": result}
    found = {prefix: result[prefix[:-1]] for prefix in layout.estimands if prefix and prefix[:-1] in result}
    if not found:
        return result if "" in result else {"": result}
    if not all(isinstance(value, Mapping | tuple) or hasattr(value, "lower") for value in found.values()):
        return {"": result}
    own = {name: value for name, value in result.items() if f"{name}_" not in found}
    return {"": own} | found if own else found


def take(result: Any, layout: Layout) -> Taken:
    shape = layout.shapes.get("lower", ())
    if ESTIMAND in layout.coords:
        return _take_estimands(result, layout.coords[ESTIMAND], shape[1:]) or take_as_read(result, layout)
    is_interval = type(result) is Interval
    plain = returns.plain((result.estimate, result.lower, result.upper) if is_interval else result, shape)
    if plain is None:
        return take_as_read(result, layout)
    names, are_numbers, values = plain
    return ((_MAIN, names, are_numbers),), values + (_diagnostics(result) if is_interval else _NO_DIAGNOSTICS)


def _take_estimands(result: Any, estimands: list[str], shape: tuple[int, ...]) -> Taken | None:
    if type(result) is not dict or not result:
        return None
    pattern, values = [], list[Any]()
    for estimand, own in result.items():
        if estimand not in estimands or (plain := returns.plain(own, shape)) is None:
            return None
        pattern.append((("", estimands.index(estimand)), plain[0], plain[1]))
        values.extend(plain[2])
    return tuple(pattern), (*values, *_NO_DIAGNOSTICS)


def take_as_read(result: Any, layout: Layout) -> Taken:
    """For any return value. `take` gives the same rows, and is quicker for the commonest."""
    readings = read(result, layout)
    pattern, values = [], list[Any]()
    for place, reading in readings.items():
        shape = layout.shapes[f"{place[0]}lower"][place[1] is not None :]
        parts = {name: part for name in NAMED if (part := getattr(reading, name)) is not None}
        pattern.append((place, tuple(parts), False))
        values.extend(part.copy() if part.shape == shape else np.full(shape, part) for part in parts.values())
    return tuple(pattern), (*values, *_diagnostics(next(iter(readings.values()))))


def _diagnostics(found: Returned | Interval) -> tuple[float, int, float]:
    return (
        np.nan if found.bandwidth is None else float(np.mean(found.bandwidth)),
        0 if found.unstudentised is None else int(np.count_nonzero(found.unstudentised)),
        float(found.failed_resamples or 0),
    )


def pack(taken: Sequence[Taken], layout: Layout) -> tuple[Floats, dict[int, Exception]]:
    alike: dict[Pattern, list[int]] = {}
    for index, (pattern, _) in enumerate(taken):
        alike.setdefault(pattern, []).append(index)
    rows, errors = np.empty((len(taken), layout.width)), dict[int, Exception]()
    for pattern, indices in alike.items():
        rows[indices], is_reversed, has_result = _pack_alike(pattern, [taken[k][1] for k in indices], layout)
        for k in np.flatnonzero(is_reversed | ~has_result):
            empty = "no point has an interval: a limit is NaN, or the estimate is not finite"
            errors[indices[k]] = EstimationError("lower exceeds upper" if is_reversed[k] else empty)
    return rows, errors


def _pack_alike(pattern: Pattern, values: list[tuple[Any, ...]], layout: Layout) -> tuple[Floats, Flags, Flags]:
    """The rows; which have limits in the wrong order; and which have a result at some point."""
    count = len(values)
    columns = (np.array(column, np.float64).reshape(count, -1) for column in zip(*values, strict=True))
    rows = np.full((count, layout.width), np.nan)
    rows[:, 0] = 0
    is_reversed, has_result = np.zeros(count, bool), np.zeros(count, bool)
    for (prefix, row), names, _ in pattern:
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
    """A standard error supplies missing limits, and the two-sided p-value against 0; by Student's t given `df`."""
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
    """One missing limit takes the other with it. An estimate that is not finite takes everything at its point, so
    that every measure there has at least the replicates shown."""
    if "lower" in parts:
        absent = np.isnan(parts["lower"]) | np.isnan(parts["upper"])
        parts["lower"][absent] = parts["upper"][absent] = np.nan
    if "estimate" in parts:
        unusable = ~np.isfinite(parts["estimate"])
        for part in parts.values():
            part[unusable] = np.nan
