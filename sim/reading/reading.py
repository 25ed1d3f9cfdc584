"""From a table and the user's options to a sample."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.competing_risks.data import CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from estimators.errors import InputError
from sim.reading import covariates, doubts
from sim.reading.covariates import MOST_LEVELS, Covariate, censoring_of
from sim.reading.detection import Assignment, assign
from sim.reading.layouts import LAYOUTS, Parts, Sample, counts
from sim.reading.options import DAYS, Options, Question
from sim.reading.table import Column, IncompleteError, Table
from sim.wording import count, unknown


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    #: How the table was understood, for the user to check; and what is implausible in it.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    time_label: str = "t"
    cause_names: list[str] = field(default_factory=list)
    covariates: list[Covariate] = field(default_factory=list)
    #: With `by`: that column's name, and the reading of each of its values' rows.
    by: str | None = None
    groups: dict[str, "Reading"] = field(default_factory=dict)


def interpret(table: Table, options: Options) -> Reading:
    if options.layout is not None and options.layout not in LAYOUTS:
        raise unknown("layout", options.layout, LAYOUTS)
    if options.unit is not None:
        checks.choice(options.unit, DAYS, "unit")
    assignment, whole = assign(table, options), table
    while table.rows.size:
        try:
            reading = _read(table, assignment)
        except IncompleteError as error:
            if not options.drop_incomplete:
                raise
            table = table.take(~error.wrong)
            continue
        if (dropped := np.setdiff1d(whole.rows, table.rows)).size or whole.rows.size > table.rows.size:
            some = ", ".join(map(str, dropped[:5])) + ", …" * (dropped.size > 5)
            reading.notes.append(f"Dropped {count(whole.rows.size - table.rows.size, 'incomplete row')}: {some}.")
        return reading
    raise InputError(f"{whole.source} has no complete row")


def _read(table: Table, assignment: Assignment) -> Reading:
    parts, options, layout = assignment.parts(table), assignment.spelled_out(table), LAYOUTS[assignment.layout]
    built, by = layout.build(parts), next(iter(table.find_all(options.by)), None)
    notes = [*table.notes, f"Layout {assignment.layout}: {assignment.meaning(table)}.", *parts.notes]
    if parts.unit:
        notes.append(f"Times are in {parts.unit} since {parts.given['origin'].label}; --unit chooses another unit.")
    chosen, warnings = table.find_all(options.covariates), []
    spare = [column for column in table.columns if column not in (*parts.given.values(), *chosen, by)]
    weight = _frequencies(table, spare, assignment, options)
    weights = np.ones(table.rows.size) if weight is None else counts(table, weight)
    notes += [] if weight is None else [f"Took {weight.label} as frequencies."]
    spare = [column for column in spare if column is not weight]
    if isinstance(built, IntervalData):
        _question_far_right_end(table, built, options)
        if options.covariates is None:
            chosen = covariates.usable(table, built, [c for c in spare if "id" not in c.roles], options, notes)
            spare = [column for column in spare if "id" in column.roles]
        else:
            warnings += [f"{c.label} looks like a row number" for c in chosen if doubts.is_row_number(c)]
            warnings += [f"{c.label} restates the censoring" for c in chosen if doubts.restates(c, censoring_of(built))]
    else:
        built = built[0], built[1] * weights[:, None]
        outcome = ", ".join(
            c.label for role, c in parts.given.items() if role not in ("time", "origin", "left", "right")
        )
        if built[1].any():
            warnings += doubts.about_counts(*built, outcome, parts.cause_names)
        if chosen and assignment.layout not in ("status", "counts"):
            raise InputError("covariates are for a Cox model, which competing risks cannot have; --by fits each group")
    terms = [covariates.covariate(table, column, options, warnings) for column in chosen]
    notes += [f"{term.name} is categorical, with {term.levels[0]} as the reference." for term in terms if term.levels]
    if spare:
        notes.append(f"Not used: {', '.join(column.label for column in spare)}.")

    def reading_of(rows: np.ndarray | slice) -> Reading:
        own = [replace(term, matrix=term.matrix[rows]) for term in terms]
        sample = _sample(built, rows, weights, own, assignment.layout.startswith("cause"))
        return Reading(sample, [], [], _time_label(parts), parts.cause_names, own)

    reading = replace(reading_of(slice(None)), notes=notes, warnings=warnings)
    if by is None:
        return reading
    table.require(by)
    codes, labels = by.categories
    if len(labels) > MOST_LEVELS:
        raise InputError(f"{by.label} has {len(labels)} distinct values; the limit is {MOST_LEVELS} groups")
    if found := doubts.misspelling(by):
        warnings.append(table.fault(found[0], by, f"occurs once and nearly spells {found[1]!r}"))
    return replace(reading, by=by.label, groups={label: reading_of(codes == k) for k, label in enumerate(labels)})


def _sample(
    built: IntervalData | tuple[Floats, Floats],
    rows: np.ndarray | slice,
    weights: Floats,
    terms: list[Covariate],
    has_causes: bool,
) -> Sample:
    names = [name for term in terms for name in term.names]
    matrix = np.hstack([np.empty((weights[rows].size, 0)), *(term.matrix for term in terms)])
    if isinstance(built, IntervalData):
        inspections = None if built.inspections is None else built.inspections[rows]
        return IntervalData(built.left[rows], built.right[rows], matrix, weights[rows], names, inspections)
    time, sizes = built[0][rows], built[1][rows]
    if has_causes:
        return CompetingRisksData.from_counts(time, sizes)
    if not terms:
        return CurrentStatusData.from_counts(time, sizes[:, 1], sizes.sum(axis=1))
    row, happened = np.nonzero(sizes)  # for a Cox model, both inspections are the one
    return IntervalData.from_inspections(
        time[row], time[row], happened, 0 * row, matrix[row], sizes[row, happened], names
    )


def _frequencies(table: Table, spare: list[Column], assignment: Assignment, options: Options) -> Column | None:
    """Any other whole numbers could as well be a measurement, so those are asked about."""
    if options.weights is not None or assignment.layout.endswith("counts"):
        return next(iter(table.find_all(options.weights)), None)
    takes_covariates, given = LAYOUTS[assignment.layout].takes_covariates, assignment.parts(table).given
    # A frequency table has few rows per time, and no two alike in everything else.
    first = next(iter(given.values()))
    is_short = table.rows.size <= 12 * len(first.categories[1])
    for column in spare:
        if "frequency" in column.roles and takes_covariates:
            return column
        if not column.is_whole or "id" in column.roles or "(" in column.label or "[" in column.label:
            continue
        others = [c.categories[0] for c in table.columns if c is not column and "id" not in c.roles]
        is_table = is_short and np.unique(others, axis=1).shape[1] == table.rows.size and column.values.max() > 2
        if not takes_covariates:
            is_table = is_table and 1.5 * len(first.categories[1]) <= table.rows.size and len(spare) <= 2
            could_be = bool(column.roles & {"total", "frequency"}) or (is_table and "other" not in column.roles)
        else:
            could_be = bool(column.roles & {"total", "weight"}) or (is_table and "positives" in column.roles)
        if "frequency" in column.roles and (is_table or table.rows.size < doubts.FEWEST_ROWS):
            return column
        if could_be and not doubts.is_row_number(column) and (options.covariates is None or not takes_covariates):
            answers = [
                (f"each row stands for {column.label} subjects", replace(options, weights=table.name_of(column))),
                ("each row is one subject", replace(options, weights="none")),
            ]
            raise Question(f"{table.source}: {column.label} could hold frequencies", answers)
    return None


def _question_far_right_end(table: Table, data: IntervalData, options: Options) -> None:
    is_open = options.no_event is None and options.origin is None and data.inspections is None
    if is_open and (far := doubts.far_right_end(data)) is not None:
        code = f"{far:.15g}"
        answers = [
            (f"{code} means no event", replace(options, no_event=code)),
            (f"{code} is a time like any other", replace(options, no_event="none")),
        ]
        rows = count(int(np.count_nonzero(data.right == far)), "row")
        raise Question(f"{table.source}: the right end {code}, in {rows}, is far beyond all other times", answers)


def _time_label(parts: Parts) -> str:
    if parts.unit:
        return f"{parts.unit} since {parts.given['origin'].label}"
    names = [column.name for role, column in parts.given.items() if role in ("time", "interval", "left", "right")]
    if not names or None in names:
        return "time"
    return str(names[0]) if len(names) == 1 else f"time ({names[0]}, {names[1]})"


def describe(sample: Sample) -> str:
    subjects = count(sample.n, "subject")
    if isinstance(sample, CurrentStatusData):
        times = count(np.unique(sample.time).size, "distinct time")
        return f"{subjects}, {times}, {int(sample.status.sum()):,} positive"
    if isinstance(sample, CompetingRisksData):
        failures = ", ".join(f"{size:,} of cause {k}" for k, size in enumerate(sample.counts.sum(axis=0)) if k)
        return f"{subjects}, {count(sample.time.size, 'distinct time')}, {failures}"
    kinds = ("left-censored", "in an interval", "right-censored", "exact")
    totals = np.bincount(censoring_of(sample), sample.weights, len(kinds))
    sizes = ", ".join(f"{round(size):,} {kind}" for kind, size in zip(kinds, totals, strict=True) if size)
    return f"{subjects}, {sizes}; {'covariates ' + ', '.join(sample.names) if sample.names else 'no covariates'}"
