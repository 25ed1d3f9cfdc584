"""Order statistics near the ends of each column, without sorting or transposing."""

import numpy as np

from estimators._jit import compiled, vectorised
from estimators.common.types import Floats

_DEEPEST = 128  # beyond this rank from an end, sorting is quicker


def order_statistics(table: Floats, low: int, high: int) -> tuple[Floats, Floats]:
    """The entries of each column that would have the indices `low` and `high` if it were sorted."""
    from_top = len(table) - 1 - high
    if max(low, from_top) >= min(_DEEPEST, len(table) // 4) or np.isnan(table.min()):
        ordered = np.sort(table.T, axis=1)
        return ordered[:, low].copy(), ordered[:, high].copy()
    table = np.ascontiguousarray(table, dtype=np.float64)
    return _near_end(table, low, 1.0), -_near_end(table, from_top, -1.0)


@vectorised
def _smallest(values: Floats, size: int, index: int) -> float:
    """The largest of `values[:size]` that has at most `index` others below it. Counting needs no branch."""
    answer = -np.inf
    for i in range(size):
        below, value = 0, values[i]
        for k in range(size):
            below += values[k] < value
        answer = max(answer, value if below <= index else -np.inf)
    return answer


@compiled
def _near_end(table: Floats, index: int, sign: float) -> Floats:
    """The (index + 1)-th smallest of sign × each column.

    Deal the rows into groups. Some index + 1 group minima lie at or below a bound, so the answer does
    too, and few other entries lie below it.
    """
    rows, columns = table.shape
    groups = (index + 8) // 8 * 8
    minima = np.full((groups, columns), np.inf)
    for row in range(rows):
        group = row % groups
        for j in range(columns):
            value = sign * table[row, j]
            minima[group, j] = value if value < minima[group, j] else minima[group, j]
    answers, work, by_group = np.empty(columns), np.empty(rows + 1), np.empty(groups)
    for j in range(columns):
        for group in range(groups):
            by_group[group] = minima[group, j]
        bound, found = _smallest(by_group, groups, index), np.uint64(0)
        for row in range(rows):
            work[found] = value = sign * table[row, j]
            found += np.uint64(value < bound)
        answers[j] = _smallest(work, int(found), index) if found > index else bound
    return answers
