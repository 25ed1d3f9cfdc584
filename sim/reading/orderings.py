"""Columns of times, recognised by the order that they keep in every row."""

from collections.abc import Sequence

import numpy as np

from estimators.common.types import Floats
from sim.reading.table import Column

Pair = tuple[Column, Column]

#: The two ends of an interval are looked for among columns that are fewer than this many places apart.
_NEAR = 10
DELAYED_ENTRY = "Delayed entry (left truncation) is not supported"
DOUBLY_CENSORED = "Doubly censored times, where the start is also known only to lie in an interval, are not supported"


def precedes(early: Floats, late: Floats, chance: float = 1e-3) -> bool:
    """Whether `early` never exceeds `late`, and shuffled rows would keep that order with a probability below `chance`.

    The second condition excludes a column such as a dose, whose values are simply all smaller than the times.
    """
    known = np.isfinite(early) & np.isfinite(late)
    early, late = early[known], late[known]
    if (early > late).any() or (early == late).all():
        return False
    # Assign the shuffled values of `early` to the rows, starting with the smallest `late`. Each row must get a value
    # that does not exceed its `late`.
    dealt = np.arange(late.size)
    fitting = np.searchsorted(np.sort(early), np.sort(late), side="right") - dealt
    return bool(np.log(fitting / (late.size - dealt)).sum() < np.log(chance))


def are_entry_and_exit(early: Floats, late: Floats) -> bool:
    """Whether the values look like times of entry and exit.

    They must be ordered, and close together in some row. The second condition excludes pairs such as the ages of a
    child and its mother.
    """
    if not precedes(early, late):
        return False
    known = np.isfinite(early) & np.isfinite(late)
    gaps = late[known] - early[known]
    return bool(gaps.min() <= 0.25 * max(np.median(gaps), early[known].std()))


def about_entry(entry: Column, end: Column) -> str:
    return f"{entry.label} never exceeds {end.label}, so they look like times of entry and exit. {DELAYED_ENTRY}"


def rise_together(one: Floats, other: Floats) -> bool:
    """Whether both put the rows in the same order, as a time does with itself in other units or in bands."""
    known = np.isfinite(one) & np.isfinite(other)
    return bool((np.diff(other[known][np.lexsort((other[known], one[known]))]) >= 0).all())


def moments(column: Column) -> Floats:
    """The column's numbers, or its dates in days."""
    return column.values if column.dates is None else np.atleast_2d(column.dates)[0]


def interval_pairs(columns: Sequence[Column]) -> list[Pair]:
    """Pairs that could be a left and a right end. No column is in two, and neighbours are paired first."""
    timelike = [column for column in columns if np.unique(moments(column)[np.isfinite(moments(column))]).size > 2]
    pairs: list[Pair] = []
    for two in (two for step in range(1, _NEAR) for two in zip(timelike, timelike[step:], strict=False)):
        for left, right in (two, two[::-1]):
            if not any(left in pair or right in pair for pair in pairs) and precedes(moments(left), moments(right)):
                pairs.append((left, right))
    return pairs


def are_successive(one: Pair, other: Pair) -> bool:
    """Whether one interval holds the start and the other the end of a duration, as exposure and onset do."""
    return any(
        precedes(moments(first[0]), moments(second[1])) and np.mean(moments(first[0]) > moments(second[0])) < 0.1
        for first, second in ((one, other), (other, one))
    )
