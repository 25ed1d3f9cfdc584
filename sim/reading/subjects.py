"""Tables with a row per visit: noticing them, and making one interval of each subject's rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.common.types import Floats, Ints
from estimators.cox.data import IntervalData
from estimators.errors import InputError
from sim.reading import doubts, groups
from sim.reading.layouts import Built, Parts
from sim.reading.options import Options, Question
from sim.reading.orderings import DELAYED_ENTRY
from sim.reading.table import Column, Table
from sim.wording import count


@dataclass(frozen=True, eq=False)
class Subjects:
    #: A row per subject, with the columns that are constant within subjects.
    table: Table
    data: IntervalData
    #: The subject of each original row.
    of_row: Ints
    varying: list[Column]
    warnings: list[str]


def ends_of(built: Built) -> tuple[Floats, Floats]:
    """The interval for the event time that each row gives. A row with a single time must stand for one subject."""
    if isinstance(built, IntervalData):
        return built.left, built.right
    time, is_free = built[0], built[1][:, 0] > 0
    return np.where(is_free, time, 0), np.where(is_free, np.inf, time)


def merge(parts: Parts, built: Built, identifier: Column) -> Subjects:
    """Each subject's event lies between the first positive result and the last negative one before it."""
    table, (left, right) = parts.table, ends_of(built)
    table.require(identifier)
    subject, labels = identifier.categories
    if {"left", "right", "status"} <= parts.given.keys() and isinstance(built, IntervalData):
        _check_periods(parts, subject, np.isinf(right) & (left > parts.times("left", 0.0)), left)
    first, is_back = groups.first_right(subject, right), groups.goes_back(subject, left, right)
    last = np.zeros(first.size)
    np.maximum.at(last, subject[~is_back], left[~is_back])
    warnings = []
    if is_back.any() and "status" not in parts.given and np.isfinite(right).all():
        raise InputError(
            f"{table.source}: a subject's rows cover different periods, and nothing says which one holds the event; "
            "name that column with --status"
        )
    # A status that stays 1 after the event does not count as a change back to negative.
    back = np.unique(subject[is_back & (np.isinf(right) | ("status" not in parts.given))])
    if back.size:
        some = ", ".join(labels[k] for k in back[:10])
        if back.size > 10:
            some += ", …"
        warnings.append(
            f"the results go back from positive to negative for {back.size:,} of {count(first.size, 'subject')} "
            f"({identifier.label} {some}). The first positive result was taken as true, and the negative ones from "
            "then on were ignored"
        )
    varying = [column for column in table.columns if groups.varies(column, subject)]
    columns = [column.take(_first_rows(subject, column.missing)) for column in table.columns]
    merged = replace(table, columns=columns, rows=table.rows[_first_rows(subject, identifier.missing)])
    return Subjects(merged, IntervalData(last, first), subject, [merged.at(c.position) for c in varying], warnings)


def _first_rows(subject: Ints, missing: np.ndarray) -> Ints:
    """Each subject's first row with a value, since many files give a covariate only once."""
    order = np.lexsort((missing, subject))
    return np.asarray(order[np.unique(subject[order], return_index=True)[1]])


def _check_periods(parts: Parts, subject: Ints, is_period: np.ndarray, stop: Floats) -> None:
    """`is_period` marks the rows that run from a start to a stop without the event."""
    table, start = parts.table, parts.times("left", 0.0)
    order = np.lexsort((start, subject))
    overlaps = np.zeros(subject.size, bool)
    overlaps[order[:-1]] = (np.diff(subject[order]) == 0) & (stop[order][:-1] > start[order][1:])
    advice = "; if it is a code for no event, give it with --no-event"
    table.refuse(overlaps & is_period, parts.given["right"], "is after the start of the subject's next row", advice)
    entries = order[np.unique(subject[order], return_index=True)[1]]
    if np.unique(start[entries[is_period[entries]]]).size > 1:
        raise InputError(
            f"{table.source}: the subjects' first rows begin at different times in {parts.given['left'].label}. "
            f"{DELAYED_ENTRY}"
        )


def flags_of_periods(parts: Parts, built: Built, identifier: Column, spare: list[Column]) -> list[Column]:
    """If a subject's rows run from start to stop, the columns that could say which of them holds the event."""
    subject = identifier.categories[0]
    if not isinstance(built, IntervalData) or "status" in parts.given or "right" not in parts.given:
        return []
    adjoining = 0.8 if parts.options.id is None else 0
    if np.isinf(built.right).any() or not groups.are_chained(subject, built.left, built.right, adjoining):
        return []
    flags = [column for column in spare if len(column.categories[1]) == 2 and groups.varies(column, subject)]
    return [column for column in flags if column.roles & {"status", "censoring"}] or flags


def flag_answers(table: Table, flags: list[Column], options: Options) -> Iterator[tuple[str, Options]]:
    for flag in flags:
        is_plain = "status" in flag.roles and np.isin(flag.values[~flag.missing], (0, 1)).all()
        for code in flag.categories[1][::-1][: 1 if is_plain else 2]:
            meaning = f"each row is a period of one subject, and {code} in {flag.label} marks the event"
            yield meaning, replace(options, status=table.name_of(flag), event=None if is_plain else code)


def question_visits(parts: Parts, built: Built, spare: list[Column], options: Options) -> None:
    """Ask, if the rows that share a value in a spare column fit together as the visits of one subject."""
    table, (left, right) = parts.table, ends_of(built)
    has_periods = {"left", "right", "status"} <= parts.given.keys() and isinstance(built, IntervalData)
    has_counts = bool(table.find_all(options.weights)) or any("frequency" in column.roles for column in spare)
    repeating = filter(groups.repeats, spare)
    for column in sorted(repeating, key=lambda c: ("id" not in c.roles, -len(c.categories[1]))):
        flags = flags_of_periods(parts, built, column, spare)
        is_chain = has_periods and groups.are_chained(
            column.categories[0], parts.times("left", 0.0), parts.times("right", np.inf), 0.8
        )
        subjects = len(column.categories[1])
        # The intervals of a table of counts follow each other too.
        may_be_periods = not has_counts and (subjects >= doubts.FEWEST_ROWS or "id" in column.roles)
        if not ((may_be_periods and (flags or is_chain)) or groups.are_visits(column, left, right)):
            continue
        doubt = (
            f"{table.source}: {column.label} has {count(subjects, 'value')} in {count(table.rows.size, 'row')}, and "
            "the rows with the same value look like the visits of one subject"
        )
        merged = replace(options, id=table.name_of(column))
        answers = list(flag_answers(table, flags, merged)) or [(f"{column.label} names the subject", merged)]
        if "cause" in parts.given:
            doubt, answers = f"{doubt}. Competing risks with intervals are not supported", []
        raise Question(doubt, [*answers, ("each row is a different subject", replace(options, id="none"))])
