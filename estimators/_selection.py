"""Order statistics near both ends of each column, in time linear in the number of rows.

The rows are split into groups. If k group minima lie at or below a bound, so does the k-th smallest entry, and few
other entries lie below that bound. Only those few need to be ordered. The maxima do the same for the other end.
"""

import numpy as np

from estimators._elementary import count_bits
from estimators._jit import compiled
from estimators.common.types import Floats

_ONE = np.uint64(1)


def order_statistics(table: Floats, low: int, high: int) -> tuple[Floats, Floats]:
    """The entries of each column that would have the indices `low` and `high` if it were sorted."""
    table = np.ascontiguousarray(table, dtype=np.float64)
    from_top = len(table) - 1 - high
    depth = max(low, from_top)
    groups = 2 * (depth + 1)
    if 2 * groups <= len(table):
        extremes = _group_extremes(table, groups)
        extremes.sort()
        candidates = _beyond(table, extremes[0, :, depth].copy(), -extremes[1, :, depth], depth)
        if candidates.size:
            candidates.sort()
            return candidates[0, :, low].copy(), -candidates[1, :, from_top]
    ordered = np.partition(table.T.copy(), (low, high), axis=1)
    return ordered[:, low].copy(), ordered[:, high].copy()


@compiled
def _group_extremes(table: Floats, groups: int) -> Floats:
    """The minima and the negated maxima of the groups, as an array with the axes (end, column, group)."""
    rows, columns = table.shape
    extremes, least, most = np.empty((2, columns, groups)), np.empty(columns), np.empty(columns)
    size = rows // groups
    for group in range(groups):
        for j in range(columns):
            least[j], most[j] = np.inf, -np.inf
        for row in range(group * size, (group + 1) * size - 1, 2):
            for j in range(columns):
                one, other = table[row, j], table[row + 1, j]
                least[j], most[j] = min(least[j], min(one, other)), max(most[j], max(one, other))
        for j in range(columns):
            extremes[0, j, group], extremes[1, j, group] = least[j], -most[j]
    return extremes


@compiled
def _beyond(table: Floats, lower: Floats, upper: Floats, depth: int) -> Floats:
    """For each column, the entries below `lower` and the negated entries above `upper`, filled up with the bounds.

    The result is empty if there are too many of them, or if an entry is NaN.
    """
    (rows, columns), room = table.shape, 4 * depth + 20
    kept, counts = np.empty((2, columns, room)), np.zeros((2, columns), np.uint64)
    for column in range(columns):
        if not lower[column] <= upper[column]:
            return kept[:0]
        for k in range(room):
            kept[0, column, k], kept[1, column, k] = lower[column], -upper[column]
    for row in range(rows):
        for first in range(0, columns, 64):
            outside = np.uint64(0)
            for offset in range(min(64, columns - first)):
                j = np.uint64(first + offset)
                value = table[row, j]
                outside |= np.uint64(not (value >= lower[j]) & (value <= upper[j])) << np.uint64(offset)
            while outside:
                j = np.uint64(first + count_bits(~outside & (outside - _ONE)))
                value = table[row, j]
                end = np.uint64(value > upper[j])
                if counts[end, j] == room or value != value:
                    return kept[:0]
                kept[end, j, counts[end, j]] = value * (1.0 - 2.0 * end)
                counts[end, j] += _ONE
                outside &= outside - _ONE
    return kept[:, :, : max(int(counts.max()), depth + 1)]
