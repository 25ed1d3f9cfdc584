"""Deciding which layout a table has: by its column names if they tell, else by its values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.competing_risks.data import CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from estimators.errors import InputError
from sim.reading import roles
from sim.reading.covariates import with_covariates
from sim.reading.layouts import LAYOUTS, Sample, as_interval_data, has_role
from sim.reading.table import CellError, Column, Table
from sim.wording import count, unknown

Assignment = tuple[str, dict[str, Column]]
#: Columns, by name or number.
Names = Sequence[str | int] | str


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    #: How the table was understood, for the user to check.
    notes: list[str]


def interpret(
    table: Table,
    layout: str | None = None,
    columns: Names | None = None,
    covariates: Names | None = None,
    categorical: Names | None = None,
    weights: str | int | None = None,
) -> Reading:
    """`columns` picks the layout's columns, in its order. `covariates` defaults to all the others."""
    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    chosen = None if covariates is None else _find_all(table, covariates)
    weight = next(iter(_find_all(table, weights)), None)
    if named := _find_all(table, columns):
        candidates = list(_by_position(named, layout, exact=True))
    else:
        free = [c for c in table.columns if c not in (*(chosen or ()), weight) and not has_role(c, "id")]
        guesses = _by_position(_time_first(free), layout, exact=False)
        candidates = _by_name(free, layout) or [
            found for found in guesses if layout or not _contradicts_names(found[1])
        ]
    name, given, sample = _settle(table, candidates, layout)
    mapping = ", ".join(c.label if has_role(c, role) else f"{c.label} as {role}" for role, c in given.items())
    notes = [*table.notes, f"Layout {name} ({LAYOUTS[name].meaning}): {mapping}."]
    others = [column for column in table.columns if column not in (*given.values(), *(chosen or ()), weight)]
    if chosen and name == "status":
        sample = as_interval_data(table, given)
    if isinstance(sample, IntervalData):
        weight = weight if weights is not None else _frequencies(others, covariates_named=chosen is not None)
        chosen = [c for c in others if c is not weight and not has_role(c, "id")] if chosen is None else chosen
        sample, more = with_covariates(table, sample, chosen, _find_all(table, categorical), weight)
        notes += more
    elif chosen or weight:
        raise InputError(f"covariates and weights are for a Cox model, which a table of layout {name} cannot have")
    elif not named and (ignored := [c for c in others if has_role(c, "frequency") or has_role(c, "total")]):
        raise InputError(
            f"{ignored[0].label} looks like frequencies, which the layout {name} would ignore; use the layout counts "
            "or cause_counts, or name the columns with --columns"
        )
    if unused := [column.label for column in others if column not in (*(chosen or ()), weight)]:
        notes.append(f"Not used: {', '.join(unused)}.")
    return Reading(sample, notes)


def _find_all(table: Table, names: Names | int | None) -> list[Column]:
    listed = [names] if isinstance(names, str | int) else () if names is None else names
    return [table.find(name) for name in listed if name != "none"]


def _frequencies(columns: list[Column], covariates_named: bool) -> Column | None:
    """A column of frequencies by its name. `weight` or `n` could as well be a covariate, so those are not guessed."""
    for column in columns:
        if has_role(column, "frequency"):
            return column
        has_unit = re.search(r"[(\[]", column.name or "")
        if (has_role(column, "weight") or has_role(column, "total")) and not has_unit and not covariates_named:
            raise InputError(
                f"{column.label} could be a covariate or frequencies; say --weights none or --weights {column.label}"
            )
    return None


def describe(sample: Sample) -> str:
    subjects = count(sample.n, "subject")
    if isinstance(sample, CurrentStatusData):
        return (
            f"{subjects}, {count(np.unique(sample.time).size, 'distinct time')}, {int(sample.status.sum()):,} positive"
        )
    if isinstance(sample, CompetingRisksData):
        failures = ", ".join(f"{size:,} of cause {k}" for k, size in enumerate(sample.counts.sum(axis=0)) if k)
        return f"{subjects}, {count(sample.time.size, 'distinct time')}, {failures}"
    exact, right = sample.left == sample.right, np.isinf(sample.right)
    left = (sample.left == 0) & ~exact & ~right
    kinds = {"left-censored": left, "in an interval": ~(left | right | exact), "right-censored": right, "exact": exact}
    sizes = ", ".join(f"{round(sample.weights[rows].sum()):,} {kind}" for kind, rows in kinds.items() if rows.any())
    return f"{subjects}, {sizes}; {'covariates ' + ', '.join(sample.names) if sample.names else 'no covariates'}"


def _by_name(columns: list[Column], layout: str | None) -> list[Assignment]:
    """The layouts whose roles all have a column; of those, the ones that explain the most columns."""
    found: list[Assignment] = []
    for name, entry in LAYOUTS.items():
        for form in entry.forms if layout in (None, name) else ():
            matches = {role: [column for column in columns if has_role(column, role)] for role in form}
            for role in form:  # "age" beside "time" is a covariate
                matches[role] = [c for c in matches[role] if (c.name or "").lower() == role] or matches[role]
            given = {role: options[0] for role, options in matches.items() if len(options) == 1}
            if len(set(given.values())) == len(form):
                found.append((name, given))
                break
    if layout in (None, "cause_counts") and (by_cause := _numbered_causes(columns)):
        found.append(("cause_counts", by_cause))
    return [entry for entry in found if len(entry[1]) == max(len(given) for _, given in found)]


def _numbered_causes(columns: list[Column]) -> dict[str, Column]:
    """A time, and counts under names such as 0, 1, 2 or cause1, cause2, none; in any order."""
    times, numbered = [column for column in columns if has_role(column, "time")], {}
    for column in columns:
        match = re.fullmatch(r"(?:cause|type|n|c|k)?(\d+)", roles.simplified(column.name))
        if match or has_role(column, "negatives"):
            numbered[int(match[1]) if match else 0] = column
    if len(times) != 1 or len(numbered) < 2 or sorted(numbered) != list(range(len(columns) - 1)):
        return {}
    return {"time": times[0]} | {f"cause {k}": numbered[k] for k in sorted(numbered)}


def _contradicts_names(given: dict[str, Column]) -> bool:
    """A column named like `positives`, `negatives` or `total` is never guessed to be something else."""
    kin = {"status": "positives", "cause 0": "negatives"}
    return any(
        has_role(column, named) and named != kin.get(role, role)
        for role, column in given.items()
        for named in ("positives", "negatives", "total")
    )


def _time_first(columns: list[Column]) -> list[Column]:
    timed = [column for column in columns if has_role(column, "time")]
    movable = len(timed) == 1 and len(columns) <= 3 and not any(np.isinf(column.values).any() for column in columns)
    return sorted(columns, key=lambda column: column not in timed) if movable else columns


def _by_position(columns: list[Column], layout: str | None, exact: bool) -> Iterator[Assignment]:
    for name, entry in LAYOUTS.items():
        one_time = columns and has_role(columns[0], "time") and not has_role(columns[0], "first")
        if layout not in (None, name) or (layout is None and entry.takes_covariates and one_time):
            continue
        spare_allowed = not exact and (entry.takes_covariates or layout is not None)
        for form in entry.forms:
            if "negatives" not in form and (len(columns) == len(form) or (spare_allowed and len(columns) > len(form))):
                yield name, dict(zip(form, columns, strict=False))
        # Three columns are time, positives and total, unless the user says otherwise.
        if not entry.forms and len(columns) >= (3 if layout else 4):
            yield name, {"time": columns[0]} | {f"cause {k}": column for k, column in enumerate(columns[1:])}


def _settle(table: Table, candidates: list[Assignment], layout: str | None) -> tuple[str, dict[str, Column], Sample]:
    """The one candidate whose checks pass. If none does, the fault in the likeliest."""
    fitting: dict[str, tuple[dict[str, Column], Sample]] = {}
    faults: list[tuple[CellError, str]] = []
    for name, given in candidates:
        try:
            fitting.setdefault(name, (given, LAYOUTS[name].build(table, given)))
        except CellError as error:
            faults.append((error, name))
    if "status" in fitting and "cause" in fitting and fitting["status"][0]["status"] is fitting["cause"][0]["cause"]:
        del fitting["cause"]  # one cause is current status
    if len(fitting) > 1:
        both = " and ".join(f"{name} ({LAYOUTS[name].meaning})" for name in fitting)
        raise InputError(
            f"{table.source} fits the layouts {both}; settle it with {' or '.join(f'--layout {n}' for n in fitting)}"
        )
    for name, (given, sample) in fitting.items():
        return name, given, sample
    if not faults:
        wanted = f"the layout {layout} ({LAYOUTS[layout].meaning})" if layout else "any layout"
        raise InputError(f"the columns of {table.source} do not make {wanted}; see --layout and --columns")
    fault, name = min(reversed(faults), key=lambda entry: (entry[0].rows, entry[1] not in ("status", "counts")))
    guessed = f". (Read as {LAYOUTS[name].meaning}; --layout and --columns choose otherwise)" if len(faults) > 1 else ""
    raise InputError(f"{fault}{guessed}")
