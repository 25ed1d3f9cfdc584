"""Deciding what a table's columns are.

The column names suggest readings, and the values can only rule readings out. If more than one reading is left, the
user is asked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.cox.data import IntervalData
from estimators.errors import InputError
from sim.reading import cells, doubts, times
from sim.reading.candidates import MOST_CODES, Candidate, Candidates, Trust, is_named
from sim.reading.layouts import LAYOUTS, Parts
from sim.reading.options import Options, Question, listed
from sim.reading.pairs import question_pairs
from sim.reading.table import CellError, IncompleteError, Table

_MOST_SHOWN = 12


@dataclass(frozen=True)
class Assignment:
    layout: str
    #: The position of each role's column.
    given: dict[str, int]
    options: Options

    def parts(self, table: Table) -> Parts:
        return Parts(table, {role: table.at(position) for role, position in self.given.items()}, self.options)

    def spelled_out(self, table: Table) -> Options:
        """The options that choose this reading and no other."""
        names = {role: table.name_of(table.at(position)) for role, position in self.given.items()}
        if self.layout == "inspections":
            origin = names.pop("origin", None)
            return replace(self.options, layout=self.layout, columns=list(names.values()), origin=origin)
        causes = [names.pop(role) for role in list(names) if role.startswith("cause ")]
        is_needed = not LAYOUTS[self.layout].is_detected or (self.layout == "status" and "left" in names)
        is_needed = is_needed or self.options.layout == "status"  # it rules out right-censored data
        layout = self.layout if is_needed else None
        return replace(self.options, layout=layout, columns=None, causes=causes or None, **names)  # type: ignore[arg-type]

    def meaning(self, table: Table) -> str:
        given = self.parts(table).given
        text = ", ".join(c.label if is_named(c, role) else f"{c.label} as {role}" for role, c in given.items())
        codes = {"the event": self.options.event, "no event": self.options.no_event}
        if self.layout == "survival" and not self.options.layout:
            text += " as times of events or of censoring"
        if self.options.event and self.options.no_event:
            text += " (other codes left out)"
        return text + "".join(f", with {','.join(map(str, listed(c)))} for {what}" for what, c in codes.items() if c)


def assign(table: Table, options: Options) -> Assignment:
    """Return the only plausible reading.

    Ask if there are several. If there is none, report the likeliest one's error.
    """
    candidates, answers = Candidates(table, options), _Readings(table)
    if options.cause is not None and (options.left is not None or options.interval is not None):
        raise InputError(
            "competing risks with intervals are not supported; "
            "leave out --cause to count an event of any cause as the event"
        )
    likeliest: tuple[CellError, Assignment, Trust] | None = None
    for trust, found in candidates.stages():
        plausible, faults = _sift(table, [_assignment(one, options) for one in found])
        # If only one or two cells rule a reading out, it is probably the right one, and those cells are typing errors.
        slips = [error for error, one in faults if _is_slip(table, error, one, plausible)]
        is_ordered = trust is Trust.NAMED and (candidates.has_no_names or bool(listed(options.columns)))
        doubtful = [one for one in plausible if _has_unsaid_codes(table, one, is_ordered)]
        doubtful += [] if is_ordered and plausible else [one for _, one in faults]
        is_settled = not answers.all and (likeliest is None or likeliest[2] > Trust.NAMED)
        for reading in (*plausible, *(variant for one in doubtful for variant in _other_codes(table, one))):
            answers.add(reading)
        # Two unnamed columns can be in order by chance, as a dose and a count are.
        is_hollow = trust is Trust.UNKNOWN and bool(plausible) and all(_shares_a_point(table, one) for one in plausible)
        if is_hollow:
            continue
        if plausible and is_settled and len(answers.all) == 1 and not slips:
            is_usual = any(_assignment(one, options) == plausible[0] for one in candidates.in_order())
            if trust < Trust.ANY or is_usual:
                return plausible[0]
        if faults and (slips or (likeliest is None and not plausible)):
            likeliest = (slips[0] if slips else faults[0][0]), faults[0][1], trust
        is_nearly_right = bool(faults) and (faults[0][0].rows == 1 or faults[0][0].has_remedy)
        if plausible or slips or (is_nearly_right and not _is_weak_guess(table, trust)):
            break
    offered = [(one.meaning(table), one.spelled_out(table)) for one in answers.all]
    question_pairs(table, options, offered)
    if answers.all:
        is_telling = likeliest is not None and (
            likeliest[0].rows <= 1 + table.rows.size // 20 or likeliest[1].layout == "counts"
        )
        if likeliest is not None and _is_weak_guess(table, likeliest[2]) and likeliest[1].layout != "counts":
            is_telling = False
        doubt = (
            str(likeliest[0]) if likeliest and is_telling else f"the names in {table.source} do not show how to read it"
        )
        raise Question(doubt, offered)
    if likeliest is None:
        wanted = f"the layout {options.layout} ({LAYOUTS[options.layout].meaning})" if options.layout else "any layout"
        raise InputError(
            f"the columns of {table.source} ({', '.join(c.label for c in table.columns[:20])}) do not fit {wanted}; "
            "name them with --time and --status, --positives and --total, --cause, or --left and --right"
        )
    error, one, trust = likeliest
    is_guessed = trust > Trust.NAMED or candidates.has_no_names
    raise InputError(f"{error}{f'. (Read as {one.meaning(table)})' if is_guessed else ''}")


class _Readings:
    """A collection of readings that keeps only those that give different data."""

    def __init__(self, table: Table) -> None:
        self._table, self._seen = table, set[bytes]()
        self.all: list[Assignment] = []

    def add(self, one: Assignment) -> None:
        if len(self.all) < _MOST_SHOWN:
            built = _try(self._table, one)
            arrays = (built.left, built.right) if isinstance(built, IntervalData) else built or ()
            key = b"".join(np.asarray(array, np.float64).tobytes() for array in arrays)
            if key not in self._seen:
                self._seen.add(key)
                self.all.append(one)


def _assignment(candidate: Candidate, options: Options) -> Assignment:
    return Assignment(candidate[0], {role: column.position for role, column in candidate[1].items()}, options)


def _try(table: Table, candidate: Assignment) -> Any:
    """Build the data of a reading. Raises if the values rule it out. Rows with missing values are skipped."""
    while table.rows.size:
        try:
            return LAYOUTS[candidate.layout].build(candidate.parts(table))
        except IncompleteError as error:
            table = table.take(~error.wrong)
    return None


def _sift(table: Table, found: list[Assignment]) -> tuple[list[Assignment], list[tuple[CellError, Assignment]]]:
    """The readings that the values allow, and the others with their errors, sorted by the number of faulty rows."""
    plausible, faults, named = [], [], set()
    for one in found:
        try:
            built = _try(table, one)
        except CellError as error:
            faults.append((error, one))
            continue
        given = one.parts(table).given
        is_guess = one.layout == "counts" and "negatives" in given and not is_named(given["negatives"], "negatives")
        if is_guess and built and one.options.negatives is None and doubts.trend(*built) < -doubts.CLEAR:
            continue  # the share of negatives cannot rise with time
        plausible.append(one)
        may_be_bands = isinstance(built, IntervalData) and any("band start" in c.roles for c in given.values())
        may_be_bands = may_be_bands and not times.overlapping(built.left, built.right).any()
        if all(is_named(column, role) for role, column in given.items()) and not may_be_bands:
            named.add(one.layout)
    # If counts are named, "lower" and "upper" are confidence limits. If interval ends are named, "age" is a covariate.
    beaten = {"interval"} if "counts" in named else {"status", "cause"} if named & {"interval", "inspections"} else ()
    faults = sorted((entry for entry in faults if entry[1].layout not in beaten), key=lambda entry: entry[0].rows)
    return sorted(
        (one for one in plausible if one.layout not in beaten), key=lambda one: one.layout != "status"
    ), faults


def _is_weak_guess(table: Table, trust: Trust) -> bool:
    """In a short table, a single wrong row does not show that a guessed reading is nearly right."""
    return trust is Trust.UNKNOWN and table.rows.size < doubts.FEWEST_ROWS


def _shares_a_point(table: Table, one: Assignment) -> bool:
    built = _try(table, one)
    return isinstance(built, IntervalData) and bool(built.left.max() < built.right.min())


def _is_slip(table: Table, error: CellError, one: Assignment, plausible: list[Assignment]) -> bool:
    if any(other.given.get("cause") == one.given.get("status", 0) for other in plausible):
        return False  # the unusual code is a rare cause, not a typing error
    is_rival = not plausible or any(
        min(other.given.values()) == min(one.given.values()) and other.given.get("time") == one.given.get("time")
        for other in plausible
    )
    return is_rival and error.rows <= max(table.rows.size // 20, table.rows.size >= doubts.FEWEST_ROWS)


def _has_unsaid_codes(table: Table, one: Assignment, is_ordered: bool) -> bool:
    """Whether a column's codes fit their role, although neither its name nor a documented format confirms that role."""
    options, column = one.options, one.parts(table).given.get(one.layout)
    if column is None or one.layout == "interval" or options.layout or listed(options.columns):
        return False
    if one.layout == "status":
        return options.status is None and bool(column.roles) and not column.roles & {"status", "positives", "cause"}
    if np.isin(column.values[~column.missing], (0, 1)).all():
        return False  # data with a single cause are current status data
    is_said = options.cause is not None or "cause" in column.roles or is_ordered
    has_none = (column.values == 0).any() or any(
        cells.normalised(code) in cells.NO_EVENT for code in column.categories[1]
    )
    return not (is_said and (has_none or options.cause is not None))


def _other_codes(table: Table, one: Assignment) -> Iterator[Assignment]:
    """Variants of a reading, one for each way to interpret the codes of its status or cause column."""
    options, role = one.options, "status" if one.layout == "survival" else one.layout
    if role not in ("status", "cause") or options.event is not None or options.no_event is not None:
        return
    column, when = table.at(one.given[role]), {key: place for key, place in one.given.items() if key != role}
    codes, as_status, as_cause = column.categories[1], replace(options, cause=None), replace(options, status=None)
    if not 1 < len(codes) <= MOST_CODES or column.roles & {"positives", "status"} == {"positives"}:
        return
    if 2 < len(codes) == table.rows.size:  # some code would occur twice
        return
    statuses = [replace(as_status, event=code) for code in codes[::-1]]
    if one.layout == "survival":
        yield from (replace(one, options=own) for own in statuses if len(codes) == 2 and column.kinds is None)
        return
    if column.kinds is not None and "exact" in column.kinds and "time" in when:
        yield Assignment("survival", when | {"status": column.position}, as_status)
        return
    flags = {
        cells.FLAGS.get(text, cells.number(text, ".")): code for code in codes for text in [cells.normalised(code)]
    }
    if len(codes) > 2 and {0, 1} <= flags.keys():
        statuses.insert(0, replace(as_status, event=flags[1], no_event=flags[0], drop_incomplete=True))
    nones = list(codes) if len(codes) > 2 else []
    if role == "cause" and column.missing.any():
        nones.insert(0, "NA")
    nones = nones if "time" in when else []  # causes have no layout with two ends
    variants = [Assignment("status", when | {"status": column.position}, own) for own in statuses]
    causes = [
        Assignment("cause", when | {"cause": column.position}, replace(as_cause, no_event=code)) for code in nones
    ]
    for variant in [*causes, *variants] if role == "cause" else [*variants, *causes]:
        try:
            _try(table, variant)
        except InputError:  # also if a code occurs only in incomplete rows
            return
        yield variant
