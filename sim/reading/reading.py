"""From a table and the user's options to a sample."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.competing_risks.data import CompetingRisksData
from estimators.cox.data import IntervalData
from estimators.current_status.data import CurrentStatusData
from estimators.errors import InputError
from sim.reading import covariates, doubts, followed, frequencies, groups, subjects, suspicions
from sim.reading.covariates import MOST_LEVELS, Covariate, censoring_of
from sim.reading.detection import Assignment, assign
from sim.reading.layouts import LAYOUTS, Built, Parts, Sample
from sim.reading.meaning import row_meaning
from sim.reading.options import DAYS, Options, Question
from sim.reading.table import Column, IncompleteError, Table
from sim.wording import count, unknown


@dataclass(frozen=True, eq=False)
class Reading:
    sample: Sample
    #: The notes say how the table was understood, so that the user can check it. The warnings say what is implausible.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    time_label: str = "t"
    cause_names: list[str] = field(default_factory=list)
    covariates: list[Covariate] = field(default_factory=list)
    #: With the option `by`: the name of that column, and a reading for each of its groups.
    by: str | None = None
    groups: dict[str, "Reading"] = field(default_factory=dict)
    #: The note that says what a row was taken to mean.
    meaning: str = ""


def interpret(table: Table, options: Options) -> Reading:
    """Read the table, or raise a Question whose answers name every covariate that they would bring in."""
    try:
        return _interpret(table, options)
    except Question as question:
        answers = [(meaning, _with_covariates(table, own)) for meaning, own in question.answers]
        raise type(question)(question.doubt, answers) from None


def _with_covariates(table: Table, options: Options) -> Options:
    if options.covariates is not None:
        return options
    try:
        reading = _interpret(table, options)
    except InputError:  # a further question will name them
        return options
    if not reading.covariates:
        return options
    return replace(options, covariates=[table.name_of(table.at(term.position)) for term in reading.covariates])


def _interpret(table: Table, options: Options) -> Reading:
    for name in ("event", "no_event"):
        code = getattr(options, name)
        if isinstance(code, bool):  # False would pass for an option that is not given
            options = replace(options, **{name: str(code).upper()})  # type: ignore[arg-type]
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
        dropped = np.setdiff1d(whole.rows, table.rows)
        if dropped.size or whole.rows.size > table.rows.size:
            some = ", ".join(map(str, dropped[:5]))
            if dropped.size > 5:
                some += ", …"
            reading.notes.append(f"Dropped {count(whole.rows.size - table.rows.size, 'incomplete row')}: {some}.")
        return reading
    raise InputError(f"{whole.source} has no complete row")


def _read(table: Table, assignment: Assignment) -> Reading:
    """Read the rows, and merge them into subjects if the option `id` is given."""
    assignment = _with_status(table, assignment)
    parts, options, layout = assignment.parts(table), assignment.spelled_out(table), assignment.layout
    built, identifier = LAYOUTS[layout].build(parts), next(iter(table.find_all(options.id)), None)
    if options.followed:
        return _read_followed(parts, assignment, built)
    if identifier is None:
        if options.id is None and layout.endswith("counts") and not isinstance(built, IntervalData):
            parts.notes.extend(followed.question(parts, built, options))
        if options.id is None and layout in ("status", "cause", "interval"):
            subjects.question_visits(parts, built, _spare(parts, options), options)
        return _read_subjects(parts, assignment, built, [])
    if layout.startswith("cause"):
        raise InputError("--id gives each subject an interval, and competing risks with intervals are not supported")
    if layout == "counts":
        raise InputError("--id needs a row per visit of one subject, but these rows hold counts of subjects")
    if layout == "survival" and groups.repeats(identifier):
        raise InputError(f"the layout survival takes one row per subject, but {identifier.label} repeats")
    if identifier in (*parts.given.values(), *table.find_all(options.covariates)):
        raise InputError("one column is given two roles; give each role a different column")
    if layout == "interval" and {"right", "status"} <= parts.given.keys():
        ends = parts.times("right", np.inf)
        _question_far_right_end(table, IntervalData(np.minimum(parts.times("left", 0.0), ends), ends), options)
    merged = subjects.merge(parts, built, identifier)
    for column in merged.table.find_all(options.covariates, options.by, options.weights):
        if column in merged.varying:
            raise InputError(
                f"{column.label} changes within subjects, and values that change with time are not supported. Put "
                "each subject's value at the start in a column of its own"
            )
    given = {role: merged.table.at(column.position) for role, column in parts.given.items()}
    parts.notes.append(f"Made {count(merged.data.n, 'subject')} of {count(table.rows.size, 'row')}.")
    try:
        reading = _read_subjects(
            replace(parts, table=merged.table, given=given), assignment, merged.data, merged.varying
        )
    except IncompleteError as error:
        raise IncompleteError(str(error), error.wrong[merged.of_row]) from None
    return replace(reading, warnings=[*merged.warnings, *reading.warnings])


def _read_followed(parts: Parts, assignment: Assignment, built: Built) -> Reading:
    if assignment.layout != "counts" or isinstance(built, IntervalData) or assignment.options.weights is not None:
        raise InputError("--followed needs a table with a time and the counts of one kind of event, and no --weights")
    table, options, meaning = followed.as_intervals(parts, built, assignment.options)
    given = {"left": table.columns[-3].position, "right": table.columns[-2].position}
    made = Assignment("interval", given, options)
    reading = _read_subjects(made.parts(table), made, LAYOUTS["interval"].build(made.parts(table)), [])
    # The notes on the columns that were made would mean nothing to the user.
    notes = [f"Layout counts: {assignment.meaning(parts.table)}.", meaning, *parts.notes]
    notes += [note for note in reading.notes if note.startswith("Not used") or " is categorical" in note]
    label = _time_label(parts)
    parted = {name: replace(group, time_label=label) for name, group in reading.groups.items()}
    return replace(reading, notes=[*table.notes, *notes], meaning=meaning, time_label=label, groups=parted)


def _spare(parts: Parts, options: Options) -> list[Column]:
    uses = (options.covariates, options.by, options.id, options.weights)
    used = parts.table.find_all(*uses)
    return [column for column in parts.table.columns if column not in (*parts.given.values(), *used)]


def _with_status(table: Table, assignment: Assignment) -> Assignment:
    """Add an unused column as the status of an interval layout, if the two ends would be misread without it.

    Such a column names the kinds of censoring in words, or marks which of a subject's periods holds the event.
    """
    parts, options = assignment.parts(table), assignment.spelled_out(table)
    if assignment.layout != "interval" or "status" in parts.given or "right" not in parts.given:
        return assignment
    spare, built = _spare(parts, options), LAYOUTS["interval"].build(parts)
    # The words left and right alone may be sides of the body. Words that agree with the ends add nothing.
    found = [c for c in spare if c.kinds is not None and not np.isin(c.kinds, ("left", "right", "")).all()]
    found = [
        c for c in found if (c.kinds != np.array(["left", "interval", "right", "exact"])[censoring_of(built)]).any()
    ]
    for identifier in table.find_all(options.id):
        if flags := subjects.flags_of_periods(parts, built, identifier, spare):
            answers = list(subjects.flag_answers(table, flags, options))
            if len(answers) > 1:
                raise Question(f"{table.source}: a column must say which of a subject's rows holds the event", answers)
            found = flags
    return replace(assignment, given=assignment.given | {"status": found[0].position}) if found else assignment


def _read_subjects(parts: Parts, assignment: Assignment, built: Built, varying: list[Column]) -> Reading:
    """Build the sample from the subjects. `varying` are the columns that changed between a subject's visits."""
    table, layout, options = parts.table, assignment.layout, assignment.spelled_out(parts.table)
    by, identifier = (next(iter(table.find_all(name)), None) for name in (options.by, options.id))
    spare, chosen, warnings = _spare(parts, options), table.find_all(options.covariates), list[str]()
    steady = [] if layout.endswith("counts") else [column for column in spare if column not in varying]
    suspected = list(suspicions.about_any(steady, options))
    weight = frequencies.find(parts, layout, built, suspicions.others(steady, suspected), options)
    weights, notes = frequencies.weights_in(table, weight), [f"Took {weight.label} as frequencies."] if weight else []
    spare, steady = ([column for column in columns if column is not weight] for columns in (spare, steady))
    if "time" in parts.given and identifier is None:
        warnings += suspicions.about_times(parts, layout, steady, options)
    if LAYOUTS[layout].takes_covariates and isinstance(built, IntervalData):
        _question_far_right_end(table, built, options)
        suspected += suspicions.about_intervals(parts, built, [*steady, *chosen, *table.find_all(options.by)])
        if options.covariates is None:
            chosen = covariates.usable(built, [c for c in steady if "id" not in c.roles], notes)
            for one in (one for one in suspected if one.columns[0] in chosen):
                innocent = [c for c in suspicions.others(chosen, suspected) if not covariates.is_doubtful(c, built)]
                raise one.question(table, innocent, options)
            covariates.question(table, built, chosen, options)
            warnings += [f"{c.label} changes within subjects, so it is left out" for c in spare if c in varying]
            spare = [column for column in spare if "id" in column.roles]
    warnings += [one.text for one in suspected]
    if not isinstance(built, IntervalData):
        built = built[0], built[1] * weights[:, None]
        warnings += _about_counts(parts, assignment, built, warnings) if built[1].any() else []
        if chosen and layout not in ("status", "counts"):
            raise InputError(
                "covariates need a Cox model, which is not supported for competing risks; "
                "use --by to fit each group separately"
            )
    elif options.covariates is not None:
        warnings += [f"{c.label} looks like a row number" for c in chosen if doubts.is_row_number(c)]
        warnings += [f"{c.label} restates the censoring" for c in chosen if doubts.restates(c, censoring_of(built))]
    terms = [covariates.covariate(table, column, options, warnings) for column in chosen]
    sizes = weights if isinstance(built, IntervalData) else built[1].sum(axis=1)
    lone = covariates.about_lone_levels(terms, sizes)
    if lone:
        warnings.append(f"{lone}, so comparisons with such a level are unreliable")
    notes += [f"{term.name} is categorical, with {term.levels[0]} as the reference." for term in terms if term.levels]
    if spare:
        notes.append(f"Not used: {', '.join(column.label for column in spare)}.")
    if parts.unit:
        notes.insert(0, f"Times are in {parts.unit} since {parts.given['origin'].label}; --unit chooses another unit.")
    meaning = row_meaning(parts, layout, identifier, weight)
    notes = [*table.notes, f"Layout {layout}: {assignment.meaning(table)}.", meaning, *parts.notes, *notes]

    def reading_of(rows: np.ndarray | slice) -> Reading:
        own = [replace(term, matrix=term.matrix[rows]) for term in terms]
        sample = _sample(built, rows, weights, own, layout.startswith("cause"))
        return Reading(sample, [], [], _time_label(parts), parts.cause_names, own)

    reading = replace(reading_of(slice(None)), notes=notes, warnings=warnings, meaning=meaning)
    if by is None:
        return reading
    table.require(by)
    codes, labels = by.categories
    if len(labels) > MOST_LEVELS:
        raise InputError(f"{by.label} has {len(labels)} distinct values; the limit is {MOST_LEVELS} groups")
    if found := doubts.misspelling(by):
        warnings.append(table.fault(found[0], by, f"occurs only once and may be a misspelling of {found[1]!r}"))
    return replace(reading, by=by.label, groups={label: reading_of(codes == k) for k, label in enumerate(labels)})


def _about_counts(parts: Parts, assignment: Assignment, built: tuple[Floats, Floats], earlier: list[str]) -> list[str]:
    outcome = ", ".join(c.label for role, c in parts.given.items() if role not in ("time", "origin", "left", "right"))
    may_be_survival = assignment.layout == "status" and assignment.options.layout is None
    is_named = assignment.options.time is not None and assignment.options.status is not None
    if may_be_survival and not is_named and doubts.shows_no_rise(*built):
        _question_survival(parts, assignment, earlier, is_falling=doubts.trend(*built) < -doubts.CLEAR)
    return list(doubts.about_counts(*built, outcome, parts.cause_names, may_be_survival))


def _question_survival(parts: Parts, assignment: Assignment, warnings: list[str], is_falling: bool) -> None:
    """With one inspection each, the share of positives rises with time. In right-censored data, it seldom does."""
    if "time" not in parts.given or parts.given["time"].has_bands:
        return
    options, time, status = assignment.spelled_out(parts.table), parts.given["time"], parts.given["status"]
    answers = [
        (f"{time.label} is the time of the event or of censoring", replace(options, layout="survival")),
        (f"each subject was inspected once, at {time.label}", replace(options, layout="status")),
    ]
    codes, labels = status.categories
    if is_falling and len(labels) == 2:
        other = labels[codes[~parts.events()][0]]
        swapped = replace(options, layout="status", event=other, no_event=None)
        answers.append((f"each subject was inspected once, and {other} stands for the event", swapped))
    doubt = f"the share of positives in {status.label} does not rise with {time.label}, so the curve would be flat"
    raise Question(f"{parts.table.source}: {'. Also, '.join([doubt, *warnings])}", answers)


def _sample(
    built: Built, rows: np.ndarray | slice, weights: Floats, terms: list[Covariate], has_causes: bool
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
    # The Cox model takes two inspection times, so the single time is given twice.
    row, happened = np.nonzero(sizes)
    return IntervalData.from_inspections(
        time[row], time[row], happened, 0 * row, matrix[row], sizes[row, happened], names
    )


def _question_far_right_end(table: Table, data: IntervalData, options: Options) -> None:
    is_open = options.no_event is None and options.origin is None and data.inspections is None
    far = doubts.far_right_end(data) if is_open else None
    if far is not None:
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
