"""Tables of counts whose rows count the same subjects again and again."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy import stats

from estimators.common.types import Flags, Floats, Ints
from estimators.errors import InputError
from sim.reading import groups
from sim.reading.layouts import Parts
from sim.reading.options import Options, Question, UnsupportedError
from sim.reading.table import Column, Table

#: The user is asked if separate groups would give counts that never fall with less than this probability.
_CHANCE = 0.2
_FEWEST_STEPS, _MOST_FACTORS = 3, 8


@dataclass(frozen=True, eq=False)
class _Series:
    """The rows, sorted so that those of one dish, cage or cohort follow each other in the order of time."""

    rows: Ints
    time: Floats
    events: Floats
    total: Floats
    #: Whether the row before belongs to the same series.
    continues: Flags

    @property
    def is_cumulative(self) -> bool:
        """Whether each row counts all events so far, among the same total."""
        return bool(((np.diff(self.total) == 0) & (np.diff(self.events) >= 0))[self.continues[1:]].all())

    @property
    def withdrawn(self) -> Floats:
        """If each row counts new events among those still at risk: the subjects without an event who leave after it."""
        following = np.append(np.where(self.continues, self.total, 0)[1:], 0)
        return self.total - self.events - following


def _series(parts: Parts, time: Floats, counts: Floats) -> _Series:
    """The fewest other columns within which no time repeats define the series. Otherwise the order of the rows does."""
    others = sorted((c for c in parts.table.columns if c not in parts.given.values()), key=_levels)[:_MOST_FACTORS]
    codes = [column.categories[0] for column in others if _levels(column) < time.size]
    alone = np.zeros(time.size, np.int64)
    candidates = (alone, *codes, *accumulate(codes, groups.crossed))
    in_file_order = np.cumsum(np.append(0, np.diff(time) <= 0))
    group = next((own for own in candidates if groups.crossed(own, time).max() + 1 == time.size), in_file_order)
    rows = np.lexsort((time, group))
    continues = np.append(False, np.diff(group[rows]) == 0)
    return _Series(rows, time[rows], counts[rows, 1:].sum(axis=1), counts[rows].sum(axis=1), continues)


def _levels(column: Column) -> int:
    return len(column.categories[1])


def question(parts: Parts, built: tuple[Floats, Floats], options: Options) -> list[str]:
    """Ask if the rows seem to count the same subjects. Returns a note if they only might."""
    series = _series(parts, *built)
    steps = np.flatnonzero(series.continues)
    if steps.size == 0 or not series.events.any():
        return []
    stays = series.withdrawn[steps - 1]
    if steps.size >= _FEWEST_STEPS and (stays >= 0).all() and _are_at_risk(series, steps):
        doubt = "each total is what is left of the one before"
    elif not series.is_cumulative:
        return []
    elif _log_chance_of_no_fall(series, steps) < np.log(_CHANCE):
        doubt = "the total is constant and the count never falls"
    else:
        return ["If the rows count the same subjects again and again, this reading is wrong for you; use --followed."]
    doubt = f"{parts.table.source}: {doubt}, so the rows seem to count the same subjects"
    apart = ("each row has other subjects", replace(options, id="none"))
    if built[1].shape[1] > 2:
        raise UnsupportedError(f"{doubt}. Competing risks with intervals are not supported", [apart])
    raise Question(doubt, [("the same subjects were counted at each time", replace(options, followed=True)), apart])


def _are_at_risk(series: _Series, steps: Ints) -> bool:
    """Whether the totals fall by just the events in several steps, or by at least the events in very many."""
    had_events = series.events[steps - 1] > 0
    is_exact = had_events & (series.withdrawn[steps - 1] == 0)
    return bool(is_exact.sum() >= _FEWEST_STEPS - 1 or had_events.sum() >= 2 * _FEWEST_STEPS)


def _log_chance_of_no_fall(series: _Series, steps: Ints) -> float:
    """For separate groups with the observed shares, by the normal approximation, as if the steps were independent."""
    variance = series.events * (1 - series.events / np.maximum(series.total, 1))
    spread = np.sqrt(variance[steps] + variance[steps - 1])
    rise = series.events[steps] - series.events[steps - 1] + 0.5
    return float(stats.norm.logcdf(rise[spread > 0] / spread[spread > 0]).sum())


def as_intervals(parts: Parts, built: tuple[Floats, Floats], options: Options) -> tuple[Table, Options, str]:
    """The same data as a table of intervals with frequencies, the options that read it, and what a row means."""
    table, series = parts.table, _series(parts, *built)
    is_last = ~np.append(series.continues[1:], False)
    if series.is_cumulative:
        events = series.events - np.where(series.continues, np.roll(series.events, 1), 0)
        leaving, what = np.where(is_last, series.total - series.events, 0), "all events so far"
    elif (series.withdrawn >= 0).all():
        events, leaving, what = series.events, series.withdrawn, "the new events among those still at risk"
    else:
        raise InputError(
            f"with --followed, the rows of {table.source} must count all events so far among a constant total, or "
            "the new events among those still at risk. Otherwise, write a row for each interval with its left end, "
            "its right end and its count"
        )
    before = np.where(series.continues, np.roll(series.time, 1), 0)
    made = {
        "left": np.append(before, series.time),
        "right": np.append(series.time, np.full(series.time.size, np.inf)),
        "count": np.append(events, leaving),
    }
    kept = made["count"] > 0
    rows, last = np.tile(series.rows, 2)[kept], table.columns[-1].position
    columns = [column.take(rows) for column in table.columns if column not in parts.given.values()]
    columns += [Column(None, last + k, values[kept]) for k, values in enumerate(made.values(), 1)]
    new = Options(
        layout="interval",
        left=last + 1,
        right=last + 2,
        weights=last + 3,
        no_event="none",
        id="none",
        covariates=options.covariates or [],
        categorical=options.categorical,
        by=options.by,
    )
    cohorts = "The rows count the same subjects"
    if is_last.sum() > 1:
        cohorts = f"The rows form {is_last.sum():,} series, each of which counts the same subjects"
    meaning = f"{cohorts} at several times. A row counts {what}, and an event lies between two such times."
    return replace(table, columns=columns, rows=table.rows[rows]), new, meaning
