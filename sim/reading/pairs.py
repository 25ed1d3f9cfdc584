"""Questions for tables whose column names are unclear, but whose times come in ordered pairs.

Most of the possible readings of such a table are wrong.
"""

from dataclasses import replace
from itertools import combinations

from estimators.errors import InputError
from sim.reading import orderings, roles
from sim.reading.candidates import are_bands, is_short
from sim.reading.options import ROLES, Options, Question, UnsupportedError
from sim.reading.table import Table


def question_pairs(table: Table, options: Options, offered: list[tuple[str, Options]]) -> None:
    """Raise a more specific question than the choice among the readings `offered`, if there is one."""
    if any(getattr(options, role) for role in (*ROLES, "columns") if role != "status") or options.id is not None:
        return
    counted = {"id", "positives", "negatives", "total"}
    pairs = orderings.interval_pairs([c for c in table.columns if not c.roles & counted or "right" in c.roles])
    if any(are_bands(*pair) and is_short(pair[0]) for pair in pairs if pair[0].dates is None):
        return
    if len(pairs) == 1:
        _question_entry(table, pairs[0], offered)
    if len(pairs) > 1 and options.layout in (None, "interval"):
        _question_intervals(table, pairs, options)


def _question_entry(table: Table, pair: orderings.Pair, offered: list[tuple[str, Options]]) -> None:
    entry, end = pair
    has_flag = any(c.roles & {"status", "censoring"} and len(c.categories[1]) == 2 for c in table.columns)
    is_closed = entry.dates is None and bool((entry.values < end.values).all() and (end.values < float("inf")).all())
    later = [answer for answer in offered if answer[1].time == table.name_of(end)]
    is_likely = (has_flag and entry.values.all()) or roles.mentions(entry.name, "entry")
    if is_likely and is_closed and later and orderings.are_entry_and_exit(entry.values, end.values):
        raise UnsupportedError(f"{table.source}: {orderings.about_entry(entry, end)}", later)


def _question_intervals(table: Table, pairs: list[orderings.Pair], options: Options) -> None:
    for one, other in combinations(pairs, 2):
        if orderings.are_successive(one, other):
            raise InputError(
                f"{table.source}: {', '.join(c.label for c in (*one, *other))} look like the ends of two intervals, "
                f"one after the other. {orderings.DOUBLY_CENSORED}. If your data are not of that kind, name the one "
                "interval that matters; its flags are --left and --right"
            )
    used = [*table.find_all(options.by, options.weights), *(c for pair in pairs for c in pair)]
    rest = [table.name_of(c) for c in table.columns if c not in used and not c.roles & {"id", "frequency"}]
    options = replace(options, covariates=rest) if options.covariates is None else options
    answers = [
        (f"{left.label} and {right.label}", replace(options, left=table.name_of(left), right=table.name_of(right)))
        for left, right in pairs
    ]
    raise Question(f"{table.source} has {len(pairs)} pairs of columns that could be the ends of the intervals", answers)
