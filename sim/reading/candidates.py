"""The possible readings of a table, given its column names, from the most trusted to the least.

A reading is a layout together with a column for each of its roles, such as time and status.
"""

from collections.abc import Iterator
from enum import IntEnum
from itertools import islice, product

import numpy as np

from estimators.errors import InputError
from sim.reading import doubts, roles, times
from sim.reading.layouts import LAYOUTS
from sim.reading.options import ROLES, Options, listed
from sim.reading.table import Column, Table

#: A layout, and the column of each of its roles.
Candidate = tuple[str, dict[str, Column]]

MOST_CODES, _MOST_TRIED = 6, 400
_TIMES = ("time", "left", "right", "first", "second")
_COUNTS = ("positives", "negatives", "total")
#: For each role, the other roles whose usual column names do not contradict it.
_KIN = {
    "status": {"positives", "negatives", "censoring", "cause"},
    "cause": {"status"},
    "positives": {"status"},
    "total": {"frequency"},
    "interval": {"time"},
}


class Trust(IntEnum):
    #: Each role has a column with one of that role's usual names.
    NAMED = 0
    #: Roles without such a column may take columns whose names are not known.
    UNKNOWN = 1
    #: Roles may also take columns whose names suggest something else.
    ANY = 2


class Candidates:
    def __init__(self, table: Table, options: Options) -> None:
        fixed = {role: table.find(name) for role in ROLES if (name := getattr(options, role)) is not None}
        fixed |= {f"cause {k}": table.find(name) for k, name in enumerate(listed(options.causes), 1)}
        if len(set(fixed.values())) < len(fixed):
            raise InputError("one column is given two roles; give each role a different column")
        self._fixed, self._ordered, self._options = fixed, table.find_all(options.columns), options
        if self._ordered and fixed.keys() - {"origin"}:
            raise InputError("give either --columns or the columns' roles, not both")
        reserved = table.find_all(options.covariates, options.weights, options.by, options.id)
        reserved += [c for c in table.columns if c.kinds is not None and "interval" in c.kinds]
        self._free = [c for c in table.columns if c not in (*reserved, *fixed.values()) and "id" not in c.roles]
        self._layouts = [options.layout] if options.layout else [name for name in LAYOUTS if LAYOUTS[name].is_detected]
        self.has_no_names = all(roles.says_nothing(column.name) for column in self._free)

    def stages(self) -> Iterator[tuple[Trust, list[Candidate]]]:
        """The candidates at each level of trust.

        Columns in a documented order count as named if they have no names, or if the user gave the layout or the order.
        """
        if self._ordered:
            yield Trust.NAMED, self._best(list(self._in_order(self._ordered, exact=True)))
            return
        for trust in Trust:
            found = list(islice(self._by_name(trust), _MOST_TRIED))
            if trust is Trust.NAMED and not found and not self._fixed and (self._options.layout or self.has_no_names):
                found = self.in_order()
            yield trust, self._best(found, trust)

    def in_order(self) -> list[Candidate]:
        return list(self._in_order(sorted(self._free, key=lambda column: "time" not in column.roles), exact=False))

    def _best(self, found: list[Candidate], trust: Trust = Trust.NAMED) -> list[Candidate]:
        """Drop a candidate if another one uses all of its well-named columns and at least one more."""
        named = [{column for role, column in given.items() if _speaks_for(column, role)} for _, given in found]
        best = []
        for (layout, given), own in zip(found, named, strict=True):
            if self._options.event is not None and "status" not in given | self._fixed:
                continue
            if trust is Trust.ANY or _may_be_subjects(layout, given) or not any(own < other for other in named):
                best.append((layout, given | self._fixed))
        return best

    def _in_order(self, columns: list[Column], exact: bool) -> Iterator[Candidate]:
        """The candidates that take the columns in a documented order, or in another order that their names confirm."""
        is_told = len(self._layouts) == 1
        for name in self._layouts:
            entry = LAYOUTS[name]
            has_spares = not exact and (entry.takes_covariates or is_told)
            for k, form in enumerate(entry.forms):
                if (
                    name == "cause_counts"
                ):  # three columns are time, positives and total, unless the user says otherwise
                    form = (*form, *(f"cause {j}" for j in range(1, max(len(columns) - 1, 3 - is_told))))
                if len(columns) != len(form) and not (has_spares and len(columns) > len(form)):
                    continue
                given = dict(zip(form, columns, strict=False))
                if k >= entry.ordered:
                    if form[0] == "time" and all(is_named(given[role], role) for role in given.keys() & _COUNTS):
                        yield name, given
                elif is_told or name != "interval" or _could_start(columns[0], form[0]):
                    yield name, given

    def _by_name(self, trust: Trust) -> Iterator[Candidate]:
        stated = self._fixed.keys() - {"origin"}
        for name in self._layouts:
            extra = {"interval": {"status"}, "counts": set(_COUNTS), "cause_counts": {"negatives", "total"}}.get(
                name, ()
            )
            for form in LAYOUTS[name].forms:
                is_cause = [name == "cause_counts" and role.startswith("cause ") for role in stated - {*form, *extra}]
                if all(is_cause) and (name != "inspections" or trust is Trust.NAMED):
                    yield from self._in_form(name, form, trust)

    def _in_form(self, name: str, form: tuple[str, ...], trust: Trust) -> Iterator[Candidate]:
        fixed, is_banded = self._fixed, form[0] == "left" and not LAYOUTS[name].takes_covariates
        if is_banded and name == "status" and "left" in fixed and not self._options.layout:
            return  # with a left and a right end, a status is a censoring flag
        if is_banded and "left" not in fixed:
            ends = [[c for c in self._free if role in c.roles] for role in ("band start", "band end")]
            if not all(ends) or any("time" in c.roles for c in self._free) or not are_bands(ends[0][0], ends[1][0]):
                return
            # With few rows per band, the rows are more likely groups than subjects.
            if trust is Trust.NAMED and is_short(ends[0][0]):
                trust = Trust.UNKNOWN
            choices = [*ends, *(self._for_role(role, trust) for role in form[2:])]
        else:
            choices = [self._for_role(role, trust) for role in form]
        if form == ("left", "right"):
            # Infinite values suggest right ends of intervals, whatever the columns are called.
            open_ends = [column for column in self._free if np.isposinf(column.values).any()]
            if open_ends:
                choices = [choices[0] or self._for_role("left", Trust.UNKNOWN), choices[1] or open_ends]
        for columns in product(*choices):
            given, rest = dict(zip(form, columns, strict=True)), [c for c in self._free if c not in columns]
            if name == "cause_counts" and "cause 1" not in fixed:
                given |= _cause_columns(rest, given, trust)
            if len(set(columns)) < len(form) or (name == "cause_counts" and "cause 1" not in given | fixed):
                continue
            has_dates = "origin" not in fixed and any(given[role].dates is not None for role in given.keys() & _TIMES)
            origins = [{"origin": column} for column in rest if has_dates and column.dates is not None]
            yield from ((name, given | origin) for origin in origins or [{}])

    def _for_role(self, role: str, trust: Trust) -> list[Column]:
        if role in self._fixed:
            return [self._fixed[role]]
        free = [c for c in self._free if not (role in _COUNTS and _counts_no_subjects(c, role))]
        if trust is Trust.ANY:
            barred = {"remarks", "share", "time", *(_COUNTS if role in ("cause", *_TIMES) else ())}
            return [c for c in free if _could_be(c, role) and (is_named(c, role) or not c.roles & barred)]
        named = [column for column in free if is_named(column, role)]
        # Prefer the exact name, such as "time" over "age".
        named = [column for column in named if roles.simplified(column.name) == role] or named
        # If there are columns "Low" and "L", the first may be a dose, so check the values.
        if role in _TIMES:
            named = [column for column in named if _could_be(column, role)] or named
        if role == "time":  # bands that overlap are intervals
            named = [c for c in named if not (c.has_bands and times.overlapping(*c.bounds).mean() > 0.2)]
        if role == "cause" or (role == "status" and trust is Trust.NAMED):  # "infected" or "failure" may be a count
            most = 2 * MOST_CODES if role == "cause" else 2
            named = [
                c
                for c in named
                if not c.roles & {"positives", "weak"}
                or (len(c.categories[1]) <= most and (most == 2 or _could_be(c, role)))
            ]
        unknown = [c for c in free if not c.roles - {"birth"} or c.roles & _KIN.get(role, set())]
        if role == "status" and not any(_speaks_for(c, role) for c in named) and any("weak" in c.roles for c in free):
            named += [
                c for c in unknown if not c.roles and np.isin(c.values[~c.missing], (0, 1)).all() and _could_be(c, role)
            ]
        return named if named or trust is Trust.NAMED else [column for column in unknown if _could_be(column, role)]


def is_named(column: Column, role: str) -> bool:
    return role in column.roles or (role == "negatives" and "cause 0" in column.roles)


def _speaks_for(column: Column, role: str) -> bool:
    """Whether the column's name supports this role, which makes a reading that uses it preferable."""
    is_count_of_a_cause = role.startswith("cause ") and "positives" in column.roles
    is_end = {"left": "band start", "right": "band end"}.get(role) in column.roles
    is_end = is_end or (role == "right" and bool(np.isposinf(column.values).any()))
    return (
        (is_named(column, role) and not ("weak" in column.roles and role in ("status", "cause")))
        or is_count_of_a_cause
        or is_end
    )


def _may_be_subjects(layout: str, given: dict[str, Column]) -> bool:
    """Whether the rows may be single subjects, even if another column is named like a total.

    That is so if a column such as "infected", which could be a status or a count, has at most two values.
    """
    column = given.get("status")
    is_either = layout == "status" and column is not None and {"status", "positives"} <= column.roles
    return is_either and column is not None and column.raw.size >= 10 and len(column.categories[1]) <= 2


def _could_be(column: Column, role: str) -> bool:
    """Whether the values fit the role.

    A few may fail to fit, so that a mistyped cell is reported and does not change the reading.
    """
    values = column.values[~column.missing]
    if role == "interval" or (role == "time" and column.has_bands):
        return column.has_bands
    if role in _TIMES:
        return column.dates is not None or bool(np.unique(values).size > 2 and np.mean(values >= 0) > 0.9)
    if role == "cause" and column.raw.size < 3 * len(column.categories[1]) and (values > MOST_CODES).any():
        return False
    if role in ("status", "cause"):
        is_filled = role == "cause" and column.missing.any()
        return 1 - int(is_filled) < len(column.categories[1]) <= (2 * MOST_CODES if role == "cause" else MOST_CODES)
    return bool(values.size and not column.has_words and np.mean((values >= 0) & (np.floor(values) == values)) > 0.9)


def _could_start(column: Column, role: str) -> bool:
    return column.has_bands if role == "interval" else column.raw.size < 10 or _could_be(column, role)


def _counts_no_subjects(column: Column, role: str) -> bool:
    if doubts.is_calendar_year(column) and not is_named(column, role):
        return True
    return column.raw.size >= 10 and np.array_equal(column.values, np.arange(1, column.raw.size + 1))


def are_bands(lower: Column, upper: Column) -> bool:
    known = ~np.isnan(lower.values)
    return not times.overlapping(lower.values[known], np.nan_to_num(upper.values[known], nan=np.inf)).any()


def is_short(column: Column) -> bool:
    return column.raw.size <= 3 * len(column.categories[1])


def _cause_columns(rest: list[Column], given: dict[str, Column], trust: Trust) -> dict[str, Column]:
    """The columns of counts per cause.

    These are the columns numbered from 1. If there are none, they are all counts without another meaning, provided that
    there are at least two.
    """
    numbered = {role: column for column in rest for role in column.roles - {"cause 0"} if role.startswith("cause ")}
    if numbered and numbered.keys() == {f"cause {k + 1}" for k in range(len(numbered))}:
        return {f"cause {k + 1}": numbered[f"cause {k + 1}"] for k in range(len(numbered))}
    others = [c for c in rest if not c.roles - {"positives", "status", "weak"} and _could_be(c, "positives")]
    others = [column for column in others if not doubts.is_calendar_year(column)]
    # If a column has a name such as "none", the others are causes, unless one of them could be the total.
    is_plain = "cause 0" in given.get("negatives", given["time"]).roles
    is_plain = is_plain and not any((c.values >= given["negatives"].values).all() for c in others)
    return {f"cause {k}": c for k, c in enumerate(others, 1)} if len(others) > 1 and (is_plain or trust) else {}
