"""Isotonic regression: of real values by pooling, and of binary data as a convex minorant.

A point of the binary data's cumulative sum diagram is one int64: subjects so far in the high half,
positives so far in the low half. Adding or subtracting points then adds or subtracts both, and every
comparison is exact.
"""

from typing import Any

import numpy as np

from estimators._jit import compiled, inlined
from estimators.common.types import Floats, Ints

#: A NumPy integer, so that its sum with a narrow one is wide under NUMBA_DISABLE_JIT=1 too.
ONE_SUBJECT: Any = np.int64(1 << 32)
_ONE = np.uint64(1)  # unsigned indices spare numba's check for negative ones


@inlined
def subjects_of(point: int) -> int:
    return point >> 32


@inlined
def positives_of(point: int) -> int:
    return point & 0xFFFFFFFF


@inlined
def rises(before: int, after: int) -> bool:
    """Whether the segment `after` is steeper than the segment `before`."""
    return positives_of(before) * subjects_of(after) < positives_of(after) * subjects_of(before)


@inlined
def most_steps(n: int) -> int:
    """A bound on the steps of a fit: they are distinct fractions whose denominators sum to n or less."""
    return int(2 * n ** (2 / 3)) + 4


@compiled
def convex_minorant(points: Ints, size: int) -> int:
    """Move the minorant's vertices to the front of `points[:size]` and return their number.

    The points must be distinct and in order, and at least two.
    """
    # A point above the chord of its neighbours is no vertex. Dropping those needs no branch, and
    # leaves few points for the stack, whose branches cannot be predicted.
    while size > 16:
        kept = _ONE
        point = points[1]
        before = point - points[0]
        for k in range(2, size):
            following = points[np.uint64(k)]
            after = following - point
            points[kept] = point
            kept += np.uint64(rises(before, after))
            point, before = following, after
        points[kept] = point
        dropped = size - int(kept) - 1
        size -= dropped
        if dropped == 0:
            return size
        if 16 * dropped < size:
            break
    top = 1
    for k in range(2, size):
        point = points[k]
        while top > 0 and not rises(points[top] - points[top - 1], point - points[top]):
            top -= 1
        top += 1
        points[top] = point
    return top + 1


@compiled
def pool_violators(values: Floats, weights: Floats) -> Floats:
    """The non-decreasing sequence nearest to `values` in weighted least squares."""
    means, totals, starts = np.empty(values.size), np.empty(values.size), np.empty(values.size + 1, np.int64)
    top = -1
    for k in range(values.size):
        mean, total, start = values[k], weights[k], k
        while top >= 0 and means[top] >= mean:
            mean += (means[top] - mean) * (totals[top] / (totals[top] + total))
            total, start = total + totals[top], starts[top]
            top -= 1
        top += 1
        means[top], totals[top], starts[top] = mean, total, start
    starts[top + 1] = values.size
    fitted = np.empty(values.size)
    for block in range(top + 1):
        for k in range(starts[block], starts[block + 1]):
            fitted[k] = means[block]
    return fitted
