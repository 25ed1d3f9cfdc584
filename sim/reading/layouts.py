"""The layouts of a data table. Each checks its columns, naming row and column, and builds the sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators._checks import MAX_SUBJECTS
from estimators._types import Floats
from estimators.competing_risks.data import MAX_CAUSES, CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from sim.reading import roles
from sim.reading.table import Column, Table

Sample = CurrentStatusData | CompetingRisksData | IntervalData


@dataclass(frozen=True)
class Layout:
    meaning: str
    #: The sets of roles that it can be given, in column order. Empty: a time and any number of counts.
    forms: tuple[tuple[str, ...], ...]
    build: Callable[[Table, dict[str, Column]], Any]
    takes_covariates: bool = False


def numbers(table: Table, column: Column, *, open_ended: bool = False, hint: str = "") -> Floats:
    values = np.where(column.missing, np.inf, column.values) if open_ended else column.values
    table.refuse(np.isnan(values) & column.missing, column, f"is a missing value{hint}")
    table.refuse(np.isnan(values), column, "is not a number")
    table.refuse(np.isinf(values) & (not open_ended), column, "is not finite")
    return values


def _times(table: Table, column: Column, **options: Any) -> Floats:
    values = numbers(table, column, **options)
    table.refuse(values < 0, column, "is a negative time")
    return values


def counts(table: Table, column: Column, highest: int = MAX_SUBJECTS) -> Floats:
    values = numbers(table, column)
    table.refuse(
        (values < 0) | (values != np.floor(values)) | (values > highest),
        column,
        f"is not a whole number from 0 to {highest:,}",
    )
    return values


def _flags(table: Table, column: Column, hint: str = "") -> Floats:
    table.refuse(column.missing, column, "is a missing value")
    table.refuse((column.values != 0) & (column.values != 1), column, f"is not 0 or 1 (or yes/no, TRUE/FALSE){hint}")
    return column.values


def _status(table: Table, given: dict[str, Column]) -> CurrentStatusData:
    hint = "; if these are causes of failure, say --layout cause" if (given["status"].values == 2).any() else ""
    return CurrentStatusData(_times(table, given["time"]), _flags(table, given["status"], hint))


def _counts(table: Table, given: dict[str, Column]) -> CurrentStatusData:
    time = _times(table, given["time"])
    sizes = {role: counts(table, column) for role, column in given.items() if role != "time"}
    total = sizes["total"] if "total" in sizes else sum(sizes.values())
    for role in sizes.keys() - {"total"} if "total" in sizes else ():
        table.refuse(sizes[role] > total, given[role], f"{role} exceed the total in {given['total'].label}")
    positives = sizes["positives"] if "positives" in sizes else total - sizes["negatives"]
    return CurrentStatusData.from_counts(time, positives, total)


def _cause(table: Table, given: dict[str, Column]) -> CompetingRisksData:
    return CompetingRisksData(_times(table, given["time"]), counts(table, given["cause"], MAX_CAUSES))


def _cause_counts(table: Table, given: dict[str, Column]) -> CompetingRisksData:
    time, *by_cause = given.values()
    return CompetingRisksData.from_counts(_times(table, time), np.column_stack([counts(table, c) for c in by_cause]))


def _interval(table: Table, given: dict[str, Column]) -> IntervalData:
    left = _times(table, given["left"], hint="; write 0 for a left-censored subject")
    right = _times(table, given["right"], open_ended=True)
    table.refuse(left > right, given["left"], f"is a left end after the right end in {given['right'].label}")
    return IntervalData(left, right)


def _inspections(table: Table, given: dict[str, Column]) -> IntervalData:
    first, second = _times(table, given["first"]), _times(table, given["second"])
    table.refuse(first > second, given["first"], f"is after the second inspection in {given['second'].label}")
    if "left" in given:
        stated = _interval(table, given)
        by_first, between = (
            (stated.left == 0) & (stated.right == first),
            (stated.left == first) & (stated.right == second),
        )
        later = (stated.left == second) & np.isinf(stated.right)
        table.refuse(
            ~(by_first | between | later),
            given["left"],
            "starts an interval that the two inspection times do not bound",
        )
        return IntervalData.from_inspections(first, second, by_first, between & ~by_first)
    by_first, between = _flags(table, given["by_first"]), _flags(table, given["between"])
    table.refuse(
        by_first + between > 1,
        given["between"],
        "says the event fell between the inspections, but it came before the first",
    )
    if "after" in given:
        table.refuse(
            by_first + between + _flags(table, given["after"]) != 1,
            given["after"],
            "does not make the three indicators sum to 1",
        )
    return IntervalData.from_inspections(first, second, by_first, between)


_BOTH = ("first", "second")
LAYOUTS = {
    "inspections": Layout(
        "two inspection times, then indicators or left and right",
        ((*_BOTH, "by_first", "between", "after"), (*_BOTH, "by_first", "between"), (*_BOTH, "left", "right")),
        _inspections,
        takes_covariates=True,
    ),
    "interval": Layout("left, right, covariates", (("left", "right"),), _interval, takes_covariates=True),
    "counts": Layout(
        "time, positives, total",
        (("time", "positives", "total"), ("time", "positives", "negatives"), ("time", "negatives", "total")),
        _counts,
    ),
    "status": Layout("time, status", (("time", "status"),), _status),
    "cause": Layout("time, cause", (("time", "cause"),), _cause),
    "cause_counts": Layout("time, then counts of causes 0 to K", (), _cause_counts),
}


def as_interval_data(table: Table, given: dict[str, Column]) -> IntervalData:
    """A status table in its own row order, for a Cox model: both inspections are the one."""
    time = given["time"].values
    return IntervalData.from_inspections(time, time, given["status"].values, np.zeros(time.size))


def has_role(column: Column, role: str) -> bool:
    return roles.simplified(column.name) in roles.ROLES.get(role, ())
