"""The layouts of a data table. Each checks its columns, naming row and column, and builds the sample."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.common.checks import MAX_SUBJECTS
from estimators.common.types import Flags, Floats
from estimators.competing_risks.data import MAX_CAUSES, CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from sim.reading import cells, times
from sim.reading.options import DAYS, Options, listed
from sim.reading.table import Column, Table
from sim.wording import count, unknown

Sample = CurrentStatusData | CompetingRisksData | IntervalData
#: Intervals; or times, with a row of counts for no event and for each cause.
Built = IntervalData | tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Parts:
    """A table's columns by role, with the notes collected while a sample is built from them."""

    table: Table
    given: dict[str, Column]
    options: Options
    notes: list[str] = field(default_factory=list)
    cause_names: list[str] = field(default_factory=list)
    #: If true, the option `no_event` is a value of the right end, not a status code.
    is_interval: bool = False

    @property
    def unit(self) -> str | None:
        """The unit of durations between dates, or None if the times are not dates."""
        origin = self.given.get("origin")
        if origin is None or origin.dates is None:
            return None
        return self.options.unit or ("years" if "birth" in origin.roles else "days")

    def times(self, role: str, absent: float = np.nan) -> Floats:
        return times.times(self.table, self.given[role], self.given.get("origin"), DAYS[self.unit or "days"], absent)

    def inspected(self) -> Floats:
        """The inspection time of each row. A band such as 5-9 is taken at its midpoint."""
        if "time" not in self.given:
            column, ends = self.given["left"], _ordered(self, self.times("left"), self.times("right", np.inf))
        elif (column := self.given["time"]).has_bands:
            ends = times.ends(self.table, column)
        else:
            return self.times("time")
        self.table.refuse(times.overlapping(*ends), column, "starts a band that overlaps another")
        return times.midpoints(*ends, self.notes)

    def counts(self, role: str, highest: int = MAX_SUBJECTS) -> Floats:
        return counts(self.table, self.given[role], highest)

    def flags(self, role: str) -> Floats:
        column = self.given[role]
        self.table.require(column)
        self.table.refuse(~np.isin(column.values, (0, 1)), column, "is not 0 or 1 (or yes/no, TRUE/FALSE)")
        return column.values

    def holds(self, role: str, codes: Any) -> Flags:
        """The rows with any of these codes, each of which must occur."""
        column = self.given[role]
        for code in listed(codes):
            if not column.holds(code).any():
                raise unknown(f"code in {column.label}:", code, column.categories[1][:20])
        return np.asarray(np.any([column.holds(code) for code in listed(codes)], axis=0))

    def events(self) -> Flags:
        event, no_event, column = self.options.event, self.options.no_event, self.given["status"]
        if event is None and (no_event is None or self.is_interval):
            return self.flags("status") == 1
        self.table.require(column)
        happened = ~self.holds("status", no_event) if event is None else self.holds("status", event)
        if no_event is not None and not self.is_interval:
            self.table.require(column, ~happened & ~self.holds("status", no_event), "is neither of the codes given")
        codes, labels = column.categories
        yes, no = (", ".join(labels[k] for k in np.unique(codes[rows])[:10]) for rows in (happened, ~happened))
        self.notes.append(f"In {column.label}, the event is {yes}" + (f"; no event is {no}." if no else "."))
        return happened


def numbers(table: Table, column: Column) -> Floats:
    table.require(column)
    table.refuse(np.isnan(column.values), column, "is not a number")
    table.refuse(np.isinf(column.values), column, "is not finite")
    return column.values


def counts(table: Table, column: Column, highest: int = MAX_SUBJECTS) -> Floats:
    values = numbers(table, column)
    wrong = column.has_words | (values < 0) | (values != np.floor(values)) | (values > highest)
    table.refuse(wrong, column, f"is not a whole number from 0 to {highest:,}")
    return values


def _status(parts: Parts) -> tuple[Floats, Floats]:
    time, happened = parts.inspected(), parts.events()
    return time, np.column_stack((~happened, happened))


def _counts(parts: Parts) -> tuple[Floats, Floats]:
    time, given = parts.inspected(), parts.given
    failures = [role for role in given if role == "positives" or role.startswith("cause ")]
    sizes = {role: parts.counts(role) for role in ("negatives", *failures) if role in given}
    if "total" in given:
        total, counted = parts.counts("total"), sum(sizes.values())
        first = next(iter(sizes))
        parts.table.refuse(counted > total, given[first], f"{first} exceed the total in {given['total'].label}")
        if "negatives" in sizes and failures:
            parts.table.refuse(counted < total, given["total"], "is more than the sum of the counts")
        else:
            sizes["negatives" if failures else "positives"] = total - counted
    if "cause 1" in given and not any(role in given[role].roles or given[role].name is None for role in failures):
        parts.cause_names.extend(given[role].label for role in failures)
    return time, np.column_stack([sizes.pop("negatives"), *sizes.values()])


def _cause(parts: Parts) -> tuple[Floats, Floats]:
    time, column, no_event = parts.inspected(), parts.given["cause"], parts.options.no_event
    parts.table.require(column, column.missing & ~parts.holds("cause", no_event) if no_event is not None else None)
    codes, labels = column.categories
    if no_event is None and (column.codes is not None or np.isnan(column.values).any()):
        no_event = [label for label in labels if cells.normalised(label) in cells.NO_EVENT] or None
    if no_event is None:
        cause = parts.counts("cause", MAX_CAUSES).astype(int)
        if column.codes is not None and cause.max() == len(labels) - 1:
            parts.cause_names.extend(labels[1:])
    else:
        failed = ~parts.holds("cause", no_event)
        present = np.unique(codes[failed])
        parts.table.refuse(failed & (present.size > MAX_CAUSES), column, f"is one of over {MAX_CAUSES} causes")
        cause = np.where(failed, np.searchsorted(present, codes) + 1, 0)
        parts.cause_names.extend(labels[k] for k in present)
    return time, cause[:, None] == np.arange(max(cause.max(), 1) + 1)


def _ordered(parts: Parts, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    wrong, hint = left > right, ""
    if wrong.any() and np.ptp(right[wrong]) == 0 and right[wrong][0] == right.min():
        hint = f"; if {right.min():g} there means no event, use --no-event {right.min():g}"
    parts.table.refuse(
        wrong, parts.given["left"], f"is a left end after the right end in {parts.given['right'].label}", hint
    )
    return left, right


def _interval(parts: Parts) -> IntervalData:
    table, given, no_event = parts.table, parts.given, parts.options.no_event
    if "interval" in given:
        left, right = times.ends(table, given["interval"])
        never = np.isin(right, [cells.number(str(code), ".") or np.nan for code in listed(no_event)])
        if "status" in given:
            is_closed = np.isfinite(right) & ~never & ~replace(parts, is_interval=True).events()
            table.refuse(is_closed, given["status"], f"marks no event, but {given['interval'].label} has a right end")
        return IntervalData(left, np.where(never, np.inf, right))
    never = np.zeros(table.rows.size, bool) if no_event in (None, "none") else parts.holds("right", no_event)
    table.require(given["left"], given["left"].missing & given["right"].missing)
    left = parts.times("left", 0.0)
    if absent := int(given["left"].missing.sum()):
        parts.notes.append(f"Took {count(absent, 'row')} with no left end as left-censored.")
    right = Parts(table, given | {"right": given["right"].blanked(never)}, parts.options).times("right", np.inf)
    if "status" in given and parts.options.event is None and given["status"].kinds is not None:
        left, right = _by_kind(parts, left, right)
    elif "status" in given and parts.options.event is None and (given["status"].values == 3).any():
        kind = parts.counts("status", 3).astype(int)  # R's Surv(type = "interval")
        left, right = np.where(kind == 2, 0, left), np.select([kind == 0, kind < 3], [np.inf, left], right)
    elif "status" in given:
        happened = replace(parts, is_interval=True).events()
        table.refuse(happened & np.isinf(right), given["status"], f"marks an event, but {given['right'].label} is open")
        # A period without the event shows that the subject was event-free until the period's end.
        if table.find_all(parts.options.id):
            left = np.where(happened | np.isinf(right), left, np.maximum(left, right))
        right = np.where(happened, right, np.inf)
    return IntervalData(*_ordered(parts, left, right))


def _by_kind(parts: Parts, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Apply each row's kind of censoring. If a row has a single time, it may be in either column, or in both."""
    column = parts.given["status"]
    parts.table.require(column)
    kind, late = column.kinds, np.where(np.isinf(right), left, right)
    early = np.where(left > 0, left, late)
    parts.notes.append(f"Took the words in {column.label} as the kinds of censoring.")
    return (
        np.select([kind == "left", kind == "interval"], [0, left], early),
        np.select([kind == "right", kind == "interval"], [np.inf, right], late),
    )


def _survival(parts: Parts) -> IntervalData:
    time, column = parts.times("time"), parts.given["status"]
    if parts.options.event is None and column.kinds is not None:
        parts.table.refuse(column.kinds == "interval", column, "needs a left and a right end")
        return IntervalData(*_by_kind(parts, time, time))
    is_unsaid = parts.options.event is None and parts.options.no_event is None
    if is_unsaid and len(column.categories[1]) > 2:
        advice = ". Competing risks with exact times are not supported; --event lists the codes that count as the event"
        parts.table.refuse(~np.isin(column.values, (0, 1)) & ~column.missing, column, "is not 0 or 1", advice)
    if is_unsaid and "censoring" in column.roles and "status" not in column.roles:
        parts.table.refuse(
            column.values == 1,
            column,
            "may mean the event or the censoring",
            "; give the code of the event with --event",
        )
    return IntervalData(time, np.where(parts.events(), time, np.inf))


def _inspections(parts: Parts) -> IntervalData:
    table, given, first, second = parts.table, parts.given, parts.times("first"), parts.times("second")
    table.refuse(first > second, given["first"], f"is after the second inspection in {given['second'].label}")
    if "left" in given:
        stated = _interval(parts)
        early, middle = (stated.left == 0) & (stated.right == first), (stated.left == first) & (stated.right == second)
        later = (stated.left == second) & np.isinf(stated.right)
        problem = "starts an interval whose ends do not match the two inspection times"
        table.refuse(~(early | middle | later), given["left"], problem)
        return IntervalData.from_inspections(first, second, early, middle & ~early)
    by_first, between = parts.flags("by_first"), parts.flags("between")
    problem = "says the event fell between the inspections, but it came before the first"
    table.refuse(by_first + between > 1, given["between"], problem)
    if "after" in given:
        wrong = by_first + between + parts.flags("after") != 1
        table.refuse(wrong, given["after"], "does not make the three indicators sum to 1")
    return IntervalData.from_inspections(first, second, by_first, between)


@dataclass(frozen=True)
class TableLayout:
    meaning: str
    #: The sets of roles that the layout accepts. The first `ordered` of them are also documented orders of columns.
    forms: tuple[tuple[str, ...], ...]
    build: Callable[[Parts], Any]
    ordered: int = 1
    takes_covariates: bool = False
    #: Whether it is tried without being asked for.
    is_detected: bool = True


_BOTH, _COUNTS = ("first", "second"), (("positives", "total"), ("positives", "negatives"), ("negatives", "total"))
LAYOUTS = {
    "inspections": TableLayout(
        "two inspection times, then indicators or left and right",
        ((*_BOTH, "by_first", "between", "after"), (*_BOTH, "by_first", "between"), (*_BOTH, "left", "right")),
        _inspections,
        ordered=3,
        takes_covariates=True,
    ),
    "interval": TableLayout("left, right, covariates", (("left", "right"), ("interval",)), _interval, 2, True),
    "counts": TableLayout(
        "time, positives, total",
        tuple((*when, *sizes) for when in (("time",), ("left", "right")) for sizes in _COUNTS),
        _counts,
    ),
    "status": TableLayout("time, status", (("time", "status"), ("left", "right", "status")), _status),
    "survival": TableLayout("time, status", (("time", "status"),), _survival, is_detected=False),
    "cause": TableLayout("time, cause", (("time", "cause"),), _cause),
    #: Each form is followed by any number of columns of counts.
    "cause_counts": TableLayout(
        "time, then counts of causes 0 to K", (("time", "negatives"), ("time", "total")), _counts
    ),
}
