"""What the stores of earlier releases need.

Each format only adds to the one before, so a missing field takes its default. This module has all further rules.

Format 1 has no timings and no column of warnings. It did not seed the global generators, and its digests of users'
code covered more than later ones. Formats 1 and 2 saved no code, read results by position, and did not check whether
each replicate has its own truth. Formats 1 to 3 stored fewer parts of a result.

Two of these rules change how a method is called, and the store makes no calls. So the callers pass them on, as
`Scenario.read_by_position` and `Scenario.seeds_globals`.
"""

from collections.abc import Iterable

import numpy as np

from estimators.common.types import Floats
from sim.config.trees import Tree
from sim.store.journal import Marker
from sim.studies.protocol import DECISION, Layout

#: Failures that format 1 recorded where there may now be a result. A resume computes them again.
OUTDATED_FAILURES = frozenset(
    {"EstimationError: a limit is NaN, or lower exceeds upper", "EstimationError: the estimate is not finite"}
)


def implied_fields(stored: Tree, methods: Iterable[str]) -> Tree:
    """The fields that a stored manifest lacks, and for which the default would be wrong."""
    fields: Tree = {}
    if "has_old_digests" not in stored:
        fields["has_old_digests"] = True
    if stored["format_version"] < 3:
        fields["inherited_methods"] = list(methods)
    return fields


def fields_of_format(format_version: int, methods: Iterable[str]) -> Tree:
    """The same fields for a manifest that is rebuilt, of which only the format is known."""
    known = {"format_version": format_version, "has_old_digests": format_version == 1}
    return known | implied_fields(known, methods)


def has_unchecked_truths(format_version: int, layout: Layout) -> bool:
    return format_version < 3 and not layout.truths


def is_of_format_1(marker: Marker, method: int) -> bool:
    """Whether format 1 computed this method's results in the block. They may not be repeatable."""
    return marker.seconds_of(method) is None


def lacks_decisions(marker: Marker, layout: Layout) -> bool:
    """Whether the block was written before rows had columns for the decisions of tests."""
    decisions = sum(own.stop - own.start for name, own in layout.columns.items() if name.endswith(DECISION))
    return marker.width <= layout.width - decisions


def as_stored(layout: Layout, row: Floats, stored: Floats) -> Floats:
    """A copy of `row` with NaN for the parts that `stored` lacks, so that the two can be compared.

    Earlier releases did not store standard errors and p-values, or the estimate and limits of a test's result.
    """
    row = without_new_decisions(layout, row, stored)
    for parts in (("se", "pvalue"), ("estimate",), ("lower", "upper")):
        columns = [layout.columns[name] for name in layout.variables if name.rpartition("_")[2] in parts]
        if all(np.isnan(stored[own]).all() for own in columns):
            for own in columns:
                row[own] = np.nan
    return row


def without_new_decisions(layout: Layout, row: Floats, stored: Floats) -> Floats:
    """A copy of `row` without the decisions of its tests, if `stored` has no test."""
    row = row.copy()
    decisions = [layout.columns[name] for name in layout.variables if name.endswith(DECISION)]
    pvalues = [layout.columns[name] for name in layout.variables if name.endswith("pvalue")]
    if all(np.isnan(stored[own]).all() for own in (*decisions, *pvalues)):
        for own in decisions:
            row[own] = np.nan
    return row
