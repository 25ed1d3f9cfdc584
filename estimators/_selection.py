"""Order statistics near the ends of each column, in time linear in the number of rows."""

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats


def order_statistics(table: Floats, low: int, high: int) -> tuple[Floats, Floats]:
    """The entries of each column that would have the indices `low` and `high` if it were sorted."""
    table = np.ascontiguousarray(table, dtype=np.float64)
    lowest, highest = _near_end(table, low, 1.0), _near_end(table, len(table) - 1 - high, -1.0)
    if lowest is None or highest is None:
        ordered = np.partition(table.T.copy(), (low, high), axis=1)
        return ordered[:, low].copy(), ordered[:, high].copy()
    return lowest, highest


def _near_end(table: Floats, index: int, sign: float) -> Floats | None:
    """The entry `index` places from the bottom, or with a negative sign from the top. None if this way is no quicker.

    Deal the rows into groups. Some index + 1 group minima lie at or below a bound, so the answer does
    too, and few other entries lie below it.
    """
    groups = 2 * (index + 1)
    if 2 * groups > len(table):
        return None
    minima = _group_minima(table, groups, sign).T.copy()
    minima.partition(index, axis=1)
    candidates = _below(table, minima[:, index].copy(), sign, 2 * groups + 16)
    if not candidates.size:
        return None
    candidates.partition(index, axis=1)
    return sign * candidates[:, index]


@compiled
def _group_minima(table: Floats, groups: int, sign: float) -> Floats:
    minima = np.full((groups, table.shape[1]), np.inf)
    for row in range(len(table)):
        group = row % groups
        for j in range(table.shape[1]):
            value = sign * table[row, j]
            minima[group, j] = value if value < minima[group, j] else minima[group, j]
    return minima


@compiled
def _below(table: Floats, bounds: Floats, sign: float, room: int) -> Floats:
    """A row per column, with its entries below the bound, filled up with the bound. Empty for a NaN, or too many."""
    columns = bounds.size
    kept, counts = np.empty((columns, room)), np.zeros(columns, np.uint64)
    for j in range(columns):
        for k in range(room):
            kept[j, k] = bounds[j]
    flags = np.zeros((columns + 7) // 8 * 8, np.uint8)
    octets = flags.view(np.uint64)
    for row in range(len(table)):
        for j in range(columns):
            flags[j] = not sign * table[row, j] >= bounds[j]
        for octet in range(octets.size):  # few entries are below, so most octets need no second look
            for j in range(8 * octet, min(8 * octet + 8, columns) if octets[octet] else 0):
                value = sign * table[row, j]
                if counts[j] == room or value != value:
                    return kept[:0]
                kept[j, counts[j]] = min(value, bounds[j])
                counts[j] += flags[j]
    return kept
