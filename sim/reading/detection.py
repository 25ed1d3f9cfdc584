"""Deciding what a table's columns are.

Names choose among readings, and values only rule readings out. If more than one is left, the user is asked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from estimators.errors import InputError
from sim.reading import doubts, roles
from sim.reading.layouts import LAYOUTS, Parts
from sim.reading.options import ROLES, Options, Question, listed
from sim.reading.table import CellError, Column, IncompleteError, Table

_MOST_TRIED, _MOST_SHOWN, _MOST_CODES = 400, 12, 6
_TIMES = ("time", "left", "right", "first", "second")
_COUNTS = ("positives", "negatives", "total")
#: The names under which a column can have a role without contradiction, besides the role's own.
_KIN = {"status": {"positives", "negatives", "censoring", "cause"}, "cause": {"status"}, "negatives": {"cause 0"}}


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
        return replace(self.options, layout=None, columns=None, causes=causes or None, **names)  # type: ignore[arg-type]

    def meaning(self, table: Table) -> str:
        given = self.parts(table).given
        text = ", ".join(c.label if _is_named(c, role) else f"{c.label} as {role}" for role, c in given.items())
        codes = {"the event": self.options.event, "no event": self.options.no_event}
        return text + "".join(f", with {','.join(map(str, listed(c)))} for {what}" for what, c in codes.items() if c)


def assign(table: Table, options: Options) -> Assignment:
    """The one plausible reading. If there is none, the fault in the likeliest."""
    plausible: list[Assignment] = []
    faults: list[tuple[CellError, Assignment]] = []
    for candidate in _candidates(table, options):
        try:
            _try(table, candidate)
            plausible.append(candidate)
        except CellError as error:
            faults.append((error, candidate))
    faults.sort(key=lambda entry: entry[0].rows)
    # A reading that a stray cell or two rule out is more likely than not the right one, with a typing error.
    slips = [
        error
        for error, one in faults
        if error.rows <= max(table.rows.size // 20, table.rows.size >= doubts.FEWEST_ROWS)
        and not _is_rare_cause(one, plausible)
    ]
    # Codes that do not fit their role, or that fit it by chance, may mean something else.
    doubtful = [one for one in plausible if _has_unsaid_codes(table, one)]
    doubtful += [
        one for _, one in faults if one.layout in ("status", "cause") and not _is_documented(table, one, plausible)
    ]
    answers = [variant for one in doubtful for variant in _other_codes(table, one)]
    if len(plausible) == 1 and not answers and not slips:
        return plausible[0]
    if plausible or answers:
        stray = slips or [error for error, _ in faults if error.rows == 1 and not plausible]
        doubt = str(stray[0]) if stray else f"{table.source} can be read in more than one way"
        found = {one.spelled_out(table).flags(): one for one in (*plausible, *answers)}
        shown = [(one.meaning(table), one.spelled_out(table)) for one in islice(found.values(), _MOST_SHOWN)]
        raise Question(doubt, shown)
    if not faults:
        wanted = f"the layout {options.layout} ({LAYOUTS[options.layout].meaning})" if options.layout else "any layout"
        raise InputError(
            f"the columns of {table.source} ({', '.join(c.label for c in table.columns[:20])}) do not make {wanted}; "
            "name them with --time and --status, --positives and --total, --cause, or --left and --right"
        )
    fault, likeliest = faults[0]
    raise InputError(f"{fault}{f'. (Read as {likeliest.meaning(table)})' if len(faults) > 1 else ''}")


def _is_documented(table: Table, one: Assignment, plausible: list[Assignment]) -> bool:
    """Whether the same columns, with no names or in an order that the user gave, make another documented format."""
    is_ordered = listed(one.options.columns) or all(roles.says_nothing(table.at(k).name) for k in one.given.values())
    return bool(is_ordered and plausible)


def _try(table: Table, candidate: Assignment) -> None:
    """Raises if the values rule the reading out. Missing ones do not."""
    while table.rows.size:
        try:
            LAYOUTS[candidate.layout].build(candidate.parts(table))
            return
        except IncompleteError as error:
            table = table.take(~error.wrong)


def _is_rare_cause(one: Assignment, plausible: list[Assignment]) -> bool:
    return one.layout == "status" and any(other.given.get("cause") == one.given["status"] for other in plausible)


def _is_named(column: Column, role: str) -> bool:
    return role in column.roles or (role == "negatives" and "cause 0" in column.roles)


def _candidates(table: Table, options: Options) -> list[Assignment]:
    fixed = {role: table.find(name) for role in ROLES if (name := getattr(options, role)) is not None}
    fixed |= {f"cause {k}": table.find(name) for k, name in enumerate(listed(options.causes), 1)}
    if len(set(fixed.values())) < len(fixed):
        raise InputError("one column is given two roles")
    reserved = table.find_all([*listed(options.covariates), *listed(options.weights), *listed(options.by)])
    free = [c for c in table.columns if c not in (*reserved, *fixed.values()) and not c.roles & {"id", "remarks"}]
    layouts = [name for name in LAYOUTS if options.layout in (None, name)]
    if listed(options.columns):
        if fixed.keys() - {"origin"}:
            raise InputError("give either --columns or the columns' roles, not both")
        found = list(_in_order(table.find_all(options.columns), layouts, exact=True))
    else:
        found = list(islice(_by_name(free, fixed, layouts, strictly=True), _MOST_TRIED))
        if not found and not fixed and (options.layout or all(roles.says_nothing(c.name) for c in free)):
            found = list(_in_order(sorted(free, key=lambda c: "time" not in c.roles), layouts, exact=False))
        elif not found:
            found = list(islice(_by_name(free, fixed, layouts, strictly=False), _MOST_TRIED))
    named = [sum(_is_named(column, role) for role, column in given.items()) for _, given in found]
    best = [
        Assignment(layout, {role: column.position for role, column in (given | fixed).items()}, options)
        for (layout, given), count in zip(found, named, strict=True)
        if count == max(named) and (options.event is None or "status" in given | fixed)
    ]
    return [one for one in best if not _is_needless(table, one, best)]


def _in_order(columns: list[Column], layouts: list[str], exact: bool) -> Iterator[tuple[str, dict[str, Column]]]:
    """The documented orders of columns, and any other that the names spell out."""
    for name in layouts:
        entry = LAYOUTS[name]
        has_spares = not exact and (entry.takes_covariates or len(layouts) == 1)
        for k, form in enumerate(entry.forms):
            if name == "cause_counts":  # three columns are time, positives and total, unless the user says otherwise
                form = (*form, *(f"cause {j}" for j in range(1, max(len(columns) - 1, 2 if len(layouts) == 1 else 3))))
            given = dict(zip(form, columns, strict=False))
            is_documented = k < entry.ordered and (form != ("interval",) or columns[0].has_bands)
            is_spelled = k >= entry.ordered and all(_is_named(given[r], r) for r in given.keys() & _COUNTS)
            is_spelled = is_spelled and form[0] == "time"
            if (is_documented or is_spelled) and (
                len(columns) == len(form) or (has_spares and len(columns) > len(form))
            ):
                yield name, given


def _by_name(
    free: list[Column], fixed: dict[str, Column], layouts: list[str], strictly: bool
) -> Iterator[tuple[str, dict[str, Column]]]:
    """Every reading in which each role has a column of its name; or, not `strictly`, one that could fill it."""
    stated = fixed.keys() - {"origin"}
    for name in layouts:
        for form in LAYOUTS[name].forms:
            extra = {"interval": {"status"}, "counts": set(_COUNTS), "cause_counts": {"negatives", "total"}}.get(
                name, ()
            )
            if any(
                r not in (*form, *extra) and not (name == "cause_counts" and r.startswith("cause ")) for r in stated
            ):
                continue
            if not strictly and (name == "inspections" or len(form) == 4):
                continue  # too many columns to guess
            choices = [[fixed[role]] if role in fixed else _for_role(free, role, strictly) for role in form]
            for columns in product(*choices):
                given = dict(zip(form, columns, strict=True))
                rest = [column for column in free if column not in columns]
                if name == "cause_counts" and "cause 1" not in fixed:
                    given |= _cause_columns(rest, given, strictly)
                if len(set(columns)) < len(form) or (name == "cause_counts" and "cause 1" not in given | fixed):
                    continue
                has_dates = "origin" not in fixed and any(given[r].dates is not None for r in given.keys() & _TIMES)
                origins = [{"origin": column} for column in rest if has_dates and column.dates is not None]
                yield from ((name, given | origin) for origin in origins or [{}])


def _for_role(free: list[Column], role: str, strictly: bool) -> list[Column]:
    named = [column for column in free if _is_named(column, role)]
    named = [column for column in named if roles.simplified(column.name) == role] or named  # "time" beside "age"
    if role in _TIMES:  # "Low" beside "L" is a dose
        named = [column for column in named if _could_be(column, role)] or named
    if role == "status" and strictly:  # "infected" may be a count, beside a total whose name is not known
        named = [c for c in named if "positives" not in c.roles or len(c.categories[1]) <= 2]
    if named or strictly:
        return named
    return [c for c in free if (not c.roles - {"birth"} or c.roles & _KIN.get(role, set())) and _could_be(c, role)]


def _could_be(column: Column, role: str) -> bool:
    """Going by nearly all its values, so that a stray cell is reported and does not change the reading."""
    values = column.values[~column.missing]
    if role == "interval" or (role == "time" and column.has_bands):
        return column.has_bands
    if role in _TIMES:
        return column.dates is not None or bool(np.unique(values).size > 2 and np.mean(values >= 0) > 0.9)
    if role in ("status", "cause"):
        return 1 < len(column.categories[1]) <= (2 * _MOST_CODES if role == "cause" else _MOST_CODES)
    return bool(values.size and not column.has_words and np.mean((values >= 0) & (np.floor(values) == values)) > 0.9)


def _cause_columns(rest: list[Column], given: dict[str, Column], strictly: bool) -> dict[str, Column]:
    """Columns numbered from 1; or else, if there are two or more, all the counts with no other meaning."""
    numbered = {
        role: column for column in rest for role in column.roles if role.startswith("cause ") and role != "cause 0"
    }
    if numbered.keys() == {f"cause {k + 1}" for k in range(len(numbered))} and numbered:
        return {f"cause {k + 1}": numbered[f"cause {k + 1}"] for k in range(len(numbered))}
    others = [c for c in rest if not c.roles - {"positives", "status"} and _could_be(c, "positives")]
    # Beside a column such as "none" the others are causes, unless one of them could be the total.
    is_plain = "cause 0" in given.get("negatives", given["time"]).roles
    is_plain = is_plain and not any((c.values >= given["negatives"].values).all() for c in others)
    return {f"cause {k}": c for k, c in enumerate(others, 1)} if len(others) > 1 and (is_plain or not strictly) else {}


def _is_needless(table: Table, one: Assignment, among: list[Assignment]) -> bool:
    """A single cause is current status; and unnamed negatives cannot rise with time."""
    given = one.parts(table).given
    if one.layout == "cause" and np.isin(given["cause"].values[~given["cause"].missing], (0, 1)).all():
        return any(other.given.get("status") == one.given["cause"] for other in among)
    if one.layout != "counts" or "negatives" not in given or _is_named(given["negatives"], "negatives"):
        return False
    try:
        return (
            one.options.negatives is None and doubts.trend(*LAYOUTS["counts"].build(one.parts(table))) < -doubts.CLEAR
        )
    except CellError:
        return False


def _has_unsaid_codes(table: Table, one: Assignment) -> bool:
    """Whether a column's codes fit their role, but neither its name nor a documented format says that they mean it."""
    given, options = one.parts(table).given, one.options
    if options.event is not None or options.no_event is not None or options.layout or listed(options.columns):
        return False
    if one.layout == "status":
        return (
            options.status is None
            and bool(given["status"].roles)
            and not given["status"].roles & {"status", "positives", "cause"}
        )
    if one.layout != "cause" or options.cause is not None:
        return False
    is_said = given["cause"].roles & {"status", "cause"} == {"cause"} or all(
        roles.says_nothing(c.name) for c in given.values()
    )
    return not is_said or bool((given["cause"].values != 0).all() and not one.parts(table).given["cause"].has_words)


def _other_codes(table: Table, one: Assignment) -> Iterator[Assignment]:
    """The readings that say what each code of a status or cause means."""
    role, options = {"status": "status", "cause": "cause"}.get(one.layout), one.options
    if role is None or options.event is not None or options.no_event is not None:
        return
    column, when = table.at(one.given[role]), {key: place for key, place in one.given.items() if key != role}
    labels = column.categories[1]
    if not 1 < len(labels) <= _MOST_CODES or (
        role == "status" and column.roles & {"positives", "status"} == {"positives"}
    ):
        return
    variants = [
        Assignment("status", when | {"status": column.position}, replace(options, event=code)) for code in labels
    ]
    if len(labels) > 2:
        blank = replace(options, status=None)
        variants += [
            Assignment("cause", when | {"cause": column.position}, replace(blank, no_event=c))
            for c in labels
            if c != "0" or role == "status"
        ]
    for variant in variants[::-1] if len(labels) == 2 else variants:
        try:
            _try(table, variant)
        except CellError:
            return
        yield replace(
            variant, options=replace(variant.options, cause=None) if variant.layout == "status" else variant.options
        )
