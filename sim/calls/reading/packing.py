"""From what was taken of many results to rows of the store. All that covsim adds to a result is made here."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from estimators.common.types import Floats
from estimators.errors import EstimationError
from sim.calls.reading.returns import is_out_of_range, range_error
from sim.calls.reading.rows import Given, Place, Taken
from sim.studies import readings
from sim.studies.coverage import DIAGNOSTICS
from sim.studies.protocol import ALPHA, DECISION, NULL_VALUE, Layout
from sim.studies.readings import ResultReading
from sim.targets import ESTIMAND

_ONLY_NAN = "its estimate is NaN, or it returned only NaN"


def pack(taken: Sequence[Taken], layout: Layout) -> tuple[Floats, dict[int, Exception]]:
    alike: dict[tuple[tuple[Given, ...], bool], list[int]] = {}
    for index, one in enumerate(taken):
        alike.setdefault((one.pattern, one.is_shipped), []).append(index)
    rows, errors = np.empty((len(taken), layout.width)), dict[int, Exception]()
    for (pattern, is_shipped), indices in alike.items():
        values = zip(*(taken[k].values for k in indices), strict=True)
        columns = (np.array(column, np.float64).reshape(len(indices), -1) for column in values)
        rows[indices], own = _pack_alike(pattern, columns, len(indices), layout, is_shipped)
        errors |= {indices[k]: error for k, error in own.items()}
    return rows, errors


def pack_stack(taken: Taken, layout: Layout) -> tuple[Floats, dict[int, Exception]]:
    """Like `pack`, for the one result of a stack."""
    size = layout.stack_size or 1
    columns = [np.full((size, value.shape[1] if np.ndim(value) else 1), value, np.float64) for value in taken.values]
    errors: dict[int, Exception] = {}
    parts = ((name, given) for given in taken.pattern for name in given.parts)
    for (name, given), column in zip(parts, columns, strict=False):
        if name not in ("se", "df", "pvalue"):
            continue
        is_outside = is_out_of_range(name, column).any(axis=1)
        if is_outside.any():
            column[is_outside] = np.nan
            if "lower" not in given.parts:  # otherwise the method may use this name for something else
                errors |= dict.fromkeys(np.flatnonzero(is_outside).tolist(), range_error(name))
    rows, others = _pack_alike(taken.pattern, iter(columns), size, layout, False)
    return rows, others | errors


def _pack_alike(
    pattern: tuple[Given, ...], columns: Iterator[Floats], count: int, layout: Layout, is_shipped: bool
) -> tuple[Floats, dict[int, Exception]]:
    """Each of the `columns` is a value of `Taken`, with a row per call."""
    rows = np.full((count, layout.width), np.nan)
    rows[:, 0] = 0
    has_outputs_alone = all(part == DECISION for given in pattern for part in given.parts)
    is_reversed, has_result = np.zeros(count, bool), np.full(count, has_outputs_alone)
    for given in pattern:
        parts = _completed({name: next(columns) for name in given.parts}, given, layout)
        if "lower" in parts:
            is_reversed |= (parts["lower"] > parts["upper"]).any(axis=1)
        _blank_unusable(parts, is_shipped)
        for name in _parts_that_count(parts, is_shipped):
            has_result |= ~np.isnan(parts[name]).all(axis=1)
        prefix, row = given.place
        for name, part in parts.items():
            start = layout.columns[prefix + name].start + (row or 0) * part.shape[1]
            rows[:, start : start + part.shape[1]] = part
    for name, column in zip(DIAGNOSTICS, columns, strict=True):
        rows[:, layout.columns[name]] = column
    empty = readings.NO_INTERVAL if is_shipped else _ONLY_NAN
    failed = np.flatnonzero(is_reversed | ~has_result).tolist()
    return rows, {k: EstimationError("lower exceeds upper" if is_reversed[k] else empty) for k in failed}


def _to_make(given: Given, layout: Layout) -> list[str]:
    """What covsim adds to a result. The rows and the readings both follow this, so they cannot disagree."""
    has_se, has_limits = {"estimate", "se"}.issubset(given.parts), "lower" in given.parts
    made = []
    if has_se and not has_limits:
        made.append(readings.T_INTERVAL if "df" in given.parts else readings.NORMAL_INTERVAL)
    if "pvalue" in given.parts:
        return made
    if DECISION in given.parts:
        return made if ALPHA in layout.constants else [*made, readings.UNKNOWN_LEVEL]
    if not layout.has_null_value:
        return [*made, readings.WALD_TEST_OF_ZERO] if has_se else made
    if np.isnan(_null_value(given.place, layout)).all():
        return made
    if has_limits and abs(layout.alpha - layout.constant("nominal")) < 1e-9:
        made.append(readings.TEST_FROM_LIMITS)
    elif has_se:
        made.append(readings.WALD_TEST)
    elif has_limits:
        made.append(readings.NO_TEST_AT_ALPHA)
    return made


def _null_value(place: Place, layout: Layout) -> Floats:
    prefix, row = place
    values = layout.constant(prefix + NULL_VALUE)
    return np.ravel(values if row is None else values[row])


def _completed(parts: dict[str, Floats], given: Given, layout: Layout) -> dict[str, Floats]:
    """The parts, with the interval and the test that covsim makes."""
    df = parts.pop("df", None)
    if "pvalue" in parts and DECISION in parts:
        parts[DECISION][~np.isnan(parts["pvalue"])] = np.nan
    for made in _to_make(given, layout):
        if made in (readings.NORMAL_INTERVAL, readings.T_INTERVAL):
            parts["lower"], parts["upper"] = _wald_interval(parts, df, float(layout.constant("nominal")))
        elif made == readings.WALD_TEST_OF_ZERO:
            parts["pvalue"] = _wald_pvalue(parts, df, 0.0)
        elif made == readings.WALD_TEST:
            null = _null_value(given.place, layout)
            is_exact = (parts["estimate"] == null) & (parts["se"] == 0)  # the score is 0 / 0
            parts["pvalue"] = np.where(is_exact, 1.0, _wald_pvalue(parts, df, null))
        elif made == readings.TEST_FROM_LIMITS:
            lower, upper, null = parts["lower"], parts["upper"], _null_value(given.place, layout)
            parts[DECISION] = np.where(np.isnan(lower) | np.isnan(upper), np.nan, (null < lower) | (null > upper))
    return parts


def _finite_estimate(parts: dict[str, Floats]) -> Floats:
    """An infinite estimate has no Wald interval or test."""
    return np.where(np.isinf(parts["estimate"]), np.nan, parts["estimate"])


def _wald_interval(parts: dict[str, Floats], df: Floats | None, nominal: float) -> tuple[Floats, Floats]:
    from scipy import special

    if df is None:
        quantile = special.ndtri(1 - nominal / 2)
    else:
        distinct, which = np.unique(df, return_inverse=True)  # the quantile is slow, and df seldom varies
        quantile = special.stdtrit(distinct, 1 - nominal / 2)[which.reshape(df.shape)]
    with np.errstate(all="ignore"):
        estimate, half = _finite_estimate(parts), parts["se"] * quantile
        return estimate - half, estimate + half


def _wald_pvalue(parts: dict[str, Floats], df: Floats | None, null: Floats | float) -> Floats:
    from scipy import special

    with np.errstate(all="ignore"):
        score = -np.abs((_finite_estimate(parts) - null) / parts["se"])
        tail: Floats = special.ndtr(score) if df is None else special.stdtr(df, score)
    return 2 * tail


def _blank_unusable(parts: dict[str, Floats], is_shipped: bool) -> None:
    """One limit alone is no interval. A NaN estimate means that the fit failed, so nothing at that point counts.

    For a shipped method, an infinite estimate means the same.
    """
    if "lower" in parts:
        absent = np.isnan(parts["lower"]) | np.isnan(parts["upper"])
        parts["lower"][absent] = parts["upper"][absent] = np.nan
    if "estimate" in parts:
        has_failed = ~np.isfinite(parts["estimate"]) if is_shipped else np.isnan(parts["estimate"])
        for part in parts.values():
            part[has_failed] = np.nan


def _parts_that_count(parts: dict[str, Floats], is_shipped: bool) -> list[str]:
    """A call has failed if these have no value. A shipped method promises an interval."""
    if is_shipped and "lower" in parts:
        return ["lower"]
    return [name for name in ("estimate", "lower", "pvalue", DECISION) if name in parts]


def reading_of(taken: Taken, layout: Layout) -> str | None:
    """How a call's result was read, as the store keeps it. Shipped methods have no reading."""
    return None if taken.is_shipped else _reading_text(taken.pattern, layout)


@lru_cache(maxsize=256)
def _reading_text(pattern: tuple[Given, ...], layout: Layout) -> str:
    by_place = {}
    for given in pattern:
        made = (*given.reading.made, *_to_make(given, layout))
        by_place[given.place] = given.reading._replace(made=made, prefix=given.place[0])
    if ESTIMAND not in layout.coords or list(by_place) == [("", None)]:
        return readings.as_text(by_place.values())
    return readings.as_text(_by_estimands(by_place, layout.coords[ESTIMAND]))


def _by_estimands(by_place: dict[Place, ResultReading], names: list[str]) -> list[ResultReading]:
    """Estimands that were read alike share one reading. It also lists the values that belong to no estimand."""
    of_all = by_place.pop(("", None), ResultReading())
    alike: dict[ResultReading, list[str]] = {}
    for (_, row), reading in sorted(by_place.items()):
        alike.setdefault(reading.with_unused_of(of_all), []).append(names[row or 0])
    return [reading._replace(estimands=() if own == names else tuple(own)) for reading, own in alike.items()]
