"""Checks for unused columns whose structure suggests that the layout misreads the data."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.cox.data import IntervalData
from sim.reading import doubts, groups, orderings, roles
from sim.reading.covariates import censoring_of, is_flag
from sim.reading.layouts import Parts
from sim.reading.options import DAYS, Options, Question, UnsupportedError
from sim.reading.orderings import DELAYED_ENTRY
from sim.reading.table import Column, Table

#: A pattern must hold on this many rows of each kind.
_FEWEST = 5


@dataclass(frozen=True, eq=False)
class Suspicion:
    """A doubt about some columns.

    It stops the fit with a question if those columns would become covariates by default. Otherwise it is a warning.
    """

    columns: tuple[Column, ...]
    text: str
    #: What the fit means without the columns; None if that would be a wrong reading.
    without: str | None = None
    could_be_covariate: bool = True
    #: Further options of the answer that leaves the columns out.
    settings: dict[str, Any] = field(default_factory=dict)

    def question(self, table: Table, innocent: list[Column], options: Options) -> Question:
        rest, labels = [table.name_of(c) for c in innocent], " and ".join(c.label for c in self.columns)
        both = [table.name_of(c) for c in table.columns if c in (*innocent, *self.columns)]
        answers = []
        if self.without is not None:
            answers.append((self.without, replace(options, covariates=rest, **self.settings)))
        if self.could_be_covariate:
            meaning = f"{labels} {'is an ordinary covariate' if len(self.columns) == 1 else 'are ordinary covariates'}"
            answers.append((meaning, replace(options, covariates=both)))
        return (UnsupportedError if self.without is None else Question)(f"{table.source}: {self.text}", answers)


def others(columns: list[Column], suspected: list[Suspicion]) -> list[Column]:
    return [column for column in columns if not any(column in one.columns for one in suspected)]


def about_any(columns: list[Column], options: Options) -> Iterator[Suspicion]:
    """The suspicions that apply to any layout. `columns` are those to which the user gave no role."""
    for column in columns:
        if _is_sampling_weight(column):
            text = f"{column.label} looks like a sampling weight. Sampling weights are not supported"
            yield Suspicion((column,), f"{text}, so every row would count the same", "fit without the weights")
        elif options.id != "none" and groups.repeats(column) and groups.is_identifier(column):
            text = (
                f"{column.label} looks like an identifier, but has only {len(column.categories[1]):,} values in "
                f"{column.raw.size:,} rows. If it names clusters, the intervals may be too narrow, because all "
                "subjects are taken as independent"
            )
            settings = {"id": "none"} if options.id is None else {}
            if settings:
                text += f"; if it names subjects with several visits, use --id {column.label}"
            yield Suspicion(
                (column,), text, f"leave {column.label} out, and treat the rows as independent", settings=settings
            )


def _is_sampling_weight(column: Column) -> bool:
    """Judged mainly by the name, because the values of a weight look like those of any positive covariate.

    A column called just "weight" counts only if its values vary more than body weights do.
    """
    values = column.values[~column.missing]
    if not values.size or not (np.isfinite(values) & (values >= 0)).all() or np.ptp(values) == 0:
        return False
    is_uneven = not column.is_whole and values.std() > 0.35 * values.mean()
    return roles.names_sampling_weights(column.name, is_uneven)


def about_intervals(parts: Parts, data: IntervalData, columns: list[Column]) -> Iterator[Suspicion]:
    columns = [column for column in columns if "id" not in column.roles]
    if {"right", "status"} <= parts.given.keys() and parts.options.id is None:
        yield from _periods(parts, data)
    paired = list(_further_intervals(parts, data, columns))
    yield from paired
    for column in others(columns, paired):
        if found := _outcome(data, column) or _unused_flag(parts, data, column) or _further_time(parts, data, column):
            yield found


def _periods(parts: Parts, data: IntervalData) -> Iterator[Suspicion]:
    status, stop = parts.given["status"], parts.times("right", np.inf)
    if np.unique(stop[np.isinf(data.right) & np.isfinite(stop) & (stop > data.left)]).size >= _FEWEST:
        text = (
            f"the rows that {status.label} marks as censored were censored at the left end, although they have later "
            f"right ends. If the rows run from entry to exit, this reading is wrong. {DELAYED_ENTRY}"
        )
        yield Suspicion((status,), text)


def _further_intervals(parts: Parts, data: IntervalData, columns: list[Column]) -> Iterator[Suspicion]:
    if not {"left", "right"} <= parts.given.keys():
        return
    own = parts.given["left"], parts.given["right"]
    for pair in orderings.interval_pairs(columns):
        if _encloses(_on_the_time_scale(parts, pair[0]), _on_the_time_scale(parts, pair[1]), data):
            continue  # each is judged alone, as a time of entry and a later time
        text = f"{pair[0].label} and {pair[1].label} look like the ends of a second interval"
        is_named = roles.mentions(pair[0].name, "left") and roles.mentions(pair[1].name, "right")
        is_open = np.isfinite(pair[0].values).all() and not np.isfinite(pair[1].values).all()
        if orderings.are_successive(pair, own):
            yield Suspicion(pair, f"{text}. {orderings.DOUBLY_CENSORED}")
        elif (is_named or is_open) and not parts.options.covariates:
            yield Suspicion(pair, text, "they belong to another event, so leave them out")


def _encloses(start: Floats | None, end: Floats | None, data: IntervalData) -> bool:
    if start is None or end is None:
        return False
    first, last = np.where(data.left > 0, data.left, data.right), np.where(np.isinf(data.right), data.left, data.right)
    return not ((start > first).any() or (end < last).any()) and bool((end > last).any())


def _outcome(data: IntervalData, column: Column) -> Suspicion | None:
    """Suspect a column whose value is known only after the event has happened."""
    (codes, labels), is_open = column.categories, np.isinf(data.right)
    is_special = _splits(codes, is_open) and np.unique(codes[is_open]).size == 1 < np.unique(codes[~is_open]).size
    if not is_special or doubts.restates(column, censoring_of(data)) or _repeats_an_end(data, column.values):
        return None
    value = "is empty" if codes[is_open][0] < 0 else f"is {labels[codes[is_open][0]]!r}"
    text = f"{column.label} {value} exactly on the right-censored rows, so it is an outcome, not a covariate"
    if len(labels) > 12:
        return Suspicion((column,), text, f"leave {column.label} out", could_be_covariate=False)
    text += ". If it is the cause of the event, note that competing risks with intervals are not supported"
    return Suspicion((column,), text, "fit the time to an event of any cause", could_be_covariate=False)


def _repeats_an_end(data: IntervalData, values: Floats) -> bool:
    is_closed = np.isfinite(data.right)
    return any(np.array_equal(values[is_closed], end[is_closed]) for end in (data.left, data.right))


def _unused_flag(parts: Parts, data: IntervalData, column: Column) -> Suspicion | None:
    """Suspect a column that seems to mark right censoring, if the ends themselves show none."""
    (codes, labels), is_exact, name = column.categories, data.left == data.right, parts.table.name_of(column)
    if np.isinf(data.right).any() or "status" in parts.given or not 1 < len(labels) <= 4:
        return None
    text = f"{column.label} seems to say how a row is censored, but rows with equal ends are read as exact times"
    if is_exact.all() and column.kinds is not None:
        meaning = f"{column.label} holds the kinds of censoring"
        return Suspicion((column,), f"{text}; --status {name} uses it", meaning, settings={"status": name})
    is_named = bool(column.roles & {"status", "censoring"})
    if _splits(codes, is_exact, 1 if is_named else _FEWEST) or (is_exact.all() and is_named):
        if parts.options.covariates is None and is_flag(column, censoring_of(data)):
            return None  # the question about covariates offers its codes
        text += f"; --status {name} uses it, with --event or with the words left, interval, right and exact"
        return Suspicion((column,), text, "rows with equal ends are exact times")
    has_stops = all(np.unique(data.right[codes == k]).size >= _FEWEST for k in (0, 1))
    is_named = is_named or ("right" in parts.given and roles.mentions(parts.given["right"].name, "exit"))
    if not (is_named and len(labels) == 2 and has_stops) or doubts.restates(column, censoring_of(data)):
        return None
    text = f"no row is right-censored, and {column.label} seems to say whether a row ends with the event"
    if data.left.any():
        return Suspicion((column,), f"{text}. Then the left end is a time of entry. {DELAYED_ENTRY}")
    stop = parts.table.name_of(parts.given.get("right", column))
    survival = {"layout": "survival", "time": stop, "status": name, "left": None, "right": None}
    return Suspicion((column,), text, "these are exact or right-censored times", settings=survival)


def _splits(codes: np.ndarray, rows: np.ndarray, fewest: int = _FEWEST) -> bool:
    """Whether these rows share no value with the others."""
    return min(rows.sum(), (~rows).sum()) >= fewest and not np.isin(codes[rows], codes[~rows]).any()


def _further_time(parts: Parts, data: IntervalData, column: Column) -> Suspicion | None:
    values = _on_the_time_scale(parts, column)
    if values is None or _repeats_an_end(data, values) or doubts.restates(column, censoring_of(data)):
        return None
    if _is_entry(column, values, data):
        text = f"{column.label} never exceeds the left end, so it looks like the time of entry. {DELAYED_ENTRY}"
        return Suspicion((column,), text)
    if orderings.are_entry_and_exit(data.left, values):
        text = f"{column.label} is never below the left end, so it looks like a later time, not a covariate"
        return Suspicion((column,), text, f"leave {column.label} out")
    return None


def _on_the_time_scale(parts: Parts, column: Column) -> Floats | None:
    """The column's values on the scale of the sample's times, or None if it cannot hold times."""
    origin, values = parts.given.get("origin"), orderings.moments(column)
    if (column.dates is not None) != (parts.unit is not None):
        return None
    if origin is not None:
        values = (values - orderings.moments(origin)) / DAYS[parts.unit or "days"]
    known = values[np.isfinite(values)]
    return values if known.size >= doubts.FEWEST_ROWS and known.min() >= 0 and np.unique(known).size > 2 else None


def _is_entry(column: Column, values: Floats, data: IntervalData) -> bool:
    if not (values > data.left).any():
        # The last visit without the event is often the one at entry.
        is_visit = np.unique(values[(values == data.left) & (values > 0)]).size >= 3
        return is_visit or _is_named_entry(column, values, data.left) or orderings.precedes(values, data.left)
    # A subject with the event at the first visit may have the left end 0, whatever their time of entry, so the right
    # end is compared instead. A dose that delays the event can also pass this weaker test, but it has few values.
    seen = np.where(data.left > 0, data.left, data.right)
    is_varied = len(column.categories[1]) > doubts.FEWEST_ROWS
    return _is_named_entry(column, values, seen) or (is_varied and orderings.precedes(values, seen, chance=1e-6))


def _is_named_entry(column: Column, values: Floats, later: Floats) -> bool:
    return roles.names_entry(column.name) and not (values > later).any()


def about_times(parts: Parts, layout: str, columns: list[Column], options: Options) -> Iterator[str]:
    """Warn about other columns that look like times.

    If the user did not choose the time and the automatic choice is probably wrong, ask instead.
    """
    table, chosen, time = parts.table, parts.given["time"], parts.inspected()
    is_said = parts.options.time is not None or parts.options.columns is not None
    for column in columns:
        values = _on_the_time_scale(parts, column)
        if values is None or "id" in column.roles or orderings.rise_together(time, values):
            continue
        is_exit, is_entry = orderings.are_entry_and_exit(time, values), _is_named_entry(column, values, time)
        if is_exit or is_entry or orderings.are_entry_and_exit(values, time):
            text = orderings.about_entry(*((chosen, column) if is_exit else (column, chosen)))
            # A column such as a child's weight can always exceed the time without being a time of exit.
            is_named = is_entry or (is_exit and roles.mentions(column.name, "time"))
            if (is_named or layout == "survival") and not is_said and not column.missing.any():
                kept = f"{column.label} affects neither who is in the data nor the time"
                raise UnsupportedError(f"{table.source}: {text}", [(kept, options)])
            yield f"{text}, and {column.label} was not used"
        elif not is_said and _is_rival(chosen, column, layout):
            text = f"{chosen.label} was taken as the time, but {column.label} may be the right column"
            if layout == "survival" and "age" in roles.words(chosen.name):
                rivals = [*(c for c in columns if _is_rival(chosen, c, layout)), chosen]
                answers = [(f"{c.label} is the time", replace(options, time=table.name_of(c))) for c in rivals]
                raise Question(f"{table.source}: {text}", answers)
            yield f"{text}; --time {table.name_of(column)} chooses it"


def _is_rival(chosen: Column, column: Column, layout: str) -> bool:
    """Whether `column` could be the time instead of `chosen`.

    An age is a covariate if another kind of time was chosen, and a calendar year is not a duration.
    """
    is_age, beside_age = ("age" in roles.words(c.name) for c in (column, chosen))
    if beside_age and layout == "survival" and not column.roles:  # in a follow-up, age is seldom the time
        return np.unique(column.values[column.values >= 0]).size > doubts.FEWEST_ROWS
    return roles.mentions(column.name, "time") and (beside_age or not is_age) and not doubts.is_calendar_year(column)
