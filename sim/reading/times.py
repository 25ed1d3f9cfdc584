"""Times as files give them: numbers, dates, bands such as 5-9, and intervals such as (3,5]."""

import numpy as np

from estimators.common.types import Floats
from sim.reading.table import Column, Table


def times(table: Table, column: Column, origin: Column | None, days_per_unit: float, absent: float = np.nan) -> Floats:
    """The column's times, counted from `origin` if there is one.

    If `absent` is given, it replaces the open ends of intervals, including missing cells.
    """
    has_dates = origin is not None and origin.dates is not None
    if column.dates is not None and not has_dates:
        table.refuse(
            ~column.missing,
            column,
            "is a date, but a time must be a duration; name the column of start dates with --origin",
        )
    values = _days(table, column) if has_dates else column.values
    is_open = np.zeros(values.size, bool) if np.isnan(absent) else column.missing | (values == (absent or -np.inf))
    table.require(column, column.missing & ~is_open)
    table.refuse(np.isnan(values) & ~is_open, column, "is not a date" if has_dates else "is not a number")
    table.refuse(np.isinf(values) & ~is_open, column, "is not finite")
    if origin is not None:
        start = _days(table, origin) if has_dates else origin.values
        table.require(origin)
        table.refuse(~np.isfinite(start), origin, "is not a date" if has_dates else "is not a number")
        values = (values - start) / (days_per_unit if has_dates else 1)
    values = np.where(is_open, absent, values)
    advice = f"; if it means no event, use --no-event={values.min():g}" if absent == np.inf and origin is None else ""
    table.refuse(values < 0, column, "is a negative time" if origin is None else f"is before {origin.label}", advice)
    return values


def _days(table: Table, column: Column) -> Floats:
    if column.dates is None:
        table.refuse(~column.missing, column, "is not a date; write dates as 2020-12-31")
        return np.full(column.raw.size, np.nan)
    if column.dates.ndim == 2:
        differ = np.abs(column.dates[0] - column.dates[1]) > 0
        table.refuse(differ, column, "may have the day or the month first; write dates as 2020-12-31")
        return column.dates[0]
    return column.dates


def ends(table: Table, column: Column) -> tuple[Floats, Floats]:
    """The ends of cells such as (3,5] or 5-9. A plain number is both its ends."""
    table.require(column)
    table.refuse(np.isnan(column.bounds[0]), column, "is not a number or an interval such as (3,5]")
    table.refuse(
        (column.bounds[0] > column.bounds[1]) | (column.bounds[0] < 0),
        column,
        "starts before 0, or ends before it starts",
    )
    return column.bounds[0], column.bounds[1]


def overlapping(lower: Floats, upper: Floats) -> np.ndarray:
    """The rows whose band starts inside another."""
    bands, rows = np.unique(np.column_stack((lower, upper)), axis=0, return_inverse=True)
    return np.append(False, bands[1:, 0] < np.maximum.accumulate(bands[:-1, 1]))[rows.ravel()]


def midpoints(lower: Floats, upper: Floats, notes: list[str]) -> Floats:
    """The midpoints of bands.

    Bands such as 0-4 and 5-9, where each starts 1 after the previous one ends, count completed units. So 0-4 runs up to
    5.
    """
    starts, stops = np.unique(lower), np.unique(upper)
    gaps = set((starts[1:] - stops[:-1]).tolist()) if starts.size == stops.size else set()
    if 1 in gaps and gaps <= {0, 1}:
        upper = upper + (~np.isin(upper, starts) | (upper == lower))  # "<1" ends where the next band starts
    closed = np.flatnonzero(np.isfinite(upper))
    last = closed[upper[closed].argmax()] if closed.size else None
    width = 0.0 if last is None else upper[last] - lower[last]
    middle = np.where(np.isfinite(upper), (lower + upper) / 2, lower + width / 2)
    if last is not None:
        notes.append(f"Bands are taken at their midpoints: {lower[last]:g} up to {upper[last]:g} is {middle[last]:g}.")
    if closed.size < upper.size:
        notes.append(f"The last band has no end; it is taken at {middle.max():g}.")
    return middle
