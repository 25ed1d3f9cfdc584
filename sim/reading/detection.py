"""Deciding which layout a table has: by its column names if they tell, else by its values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.competing_risks.data import CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from estimators.errors import InputError
from sim.reading.layouts import LAYOUTS, Sample, as_interval_data, has_role, with_covariates
from sim.reading.table import CellError, Column, Table
from sim.wording import count, unknown

Assignment = tuple[str, dict[str, Column]]


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    #: How the table was understood, for the user to check.
    notes: list[str]


def interpret(
    table: Table,
    layout: str | None = None,
    columns: Sequence[str | int] | None = None,
    covariates: Sequence[str | int] | None = None,
    categorical: Sequence[str | int] = (),
) -> Reading:
    """`columns` picks the layout's columns, in its order. `covariates` defaults to all the others."""
    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    chosen = None if covariates is None else [table.find(name) for name in covariates if name != "none"]
    if columns:
        candidates = list(_by_position([table.find(name) for name in columns], layout, exact=True))
    else:
        free = [c for c in table.columns if c not in (chosen or ()) and not has_role(c, "id")]
        candidates = _by_name(free, layout) or [
            found
            for found in _by_position(_time_first(free), layout, exact=False)
            if layout or not _contradicts_names(*found)
        ]
    name, given, sample = _settle(table, candidates, layout)
    others = [column for column in table.columns if column not in given.values()]
    mapping = ", ".join(
        column.label if has_role(column, role) else f"{column.label} as {role}"
        for role, column in given.items()
        if role in _ROLE_NAMES
    )
    notes = [*table.notes, f"Layout {name} ({LAYOUTS[name].meaning}): {mapping}."]
    if chosen and name == "status":
        sample = as_interval_data(table, given)
    if isinstance(sample, IntervalData):
        weight = next((c for c in others if has_role(c, "weight") and c not in (chosen or ())), None)
        chosen = [c for c in others if c is not weight and not has_role(c, "id")] if chosen is None else chosen
        sample, more = with_covariates(table, sample, chosen, [table.find(c) for c in categorical], weight)
        notes, others = (notes + more, [column for column in others if column not in chosen and column is not weight])
    elif chosen:
        raise InputError(f"covariates need the layout status, interval or inspections; this table is {name}")
    elif weight := next((column for column in others if has_role(column, "weight") and not columns), None):
        raise InputError(
            f"{weight.label} looks like frequencies, which the layout {name} would ignore; use the layout counts or "
            "cause_counts, or name the columns with --columns"
        )
    if others:
        notes.append(f"Not used: {', '.join(column.label for column in others)}.")
    return Reading(sample, notes)


_ROLE_NAMES = {role for layout in LAYOUTS.values() for form in layout.forms for role in form}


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
    return [entry for entry in found if len(entry[1]) == max(len(given) for _, given in found)]


def _contradicts_names(layout: str, given: dict[str, Column]) -> bool:
    """A column named `positives` or `total` is never guessed to hold causes or times."""
    is_counted = any(has_role(column, role) for column in given.values() for role in ("positives", "total"))
    return is_counted and layout not in ("counts", "status")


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
