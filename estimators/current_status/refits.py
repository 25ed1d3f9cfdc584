"""Compiled isotonic fits of the sample and its resamples.

Subjects are sorted by time, positives first within a tie. The convex minorant can then bend only
where a negative is followed by a positive, which is never inside a tie.

Each kernel returns a tile for `StepBatch.gather`. Given a non-empty `residuals`, it also fills a
row per resample with each subject's count × (Δ − F̂*(T))².
"""

import numpy as np

from estimators._elementary import count_bits
from estimators._jit import compiled, inlined
from estimators._random import draw_buffer, fill_counts, fill_uniform
from estimators.common.types import Floats, Ints
from estimators.isotonic import ONE_SUBJECT, convex_minorant, most_steps, positives_of, subjects_of

Tile = tuple[Ints, Ints, Floats]
_ONE = np.uint64(1)
_STRIDE = 64


@inlined
def _empty_tile(count: int, n: int) -> Tile:
    room = count * most_steps(n)
    return np.empty(count, np.int64), np.empty(room, np.uint32), np.empty(room, np.float64)


@inlined
def _slope(points: Ints, vertex: int) -> float:
    segment = points[vertex + 1] - points[vertex]
    return positives_of(segment) / subjects_of(segment)


@inlined
def _fill_from(fitted: Floats, start: int, stop: int, value: float) -> None:
    """Fill fitted[start:stop] in whole strides, which may run past `stop`: the next block overwrites that."""
    for first in range(start, stop, _STRIDE):
        for offset in range(_STRIDE):
            fitted[np.uint64(first + offset)] = value


@compiled
def fit_subsets(status: Ints, subsets: Ints) -> Tile:
    """Fit each row of `subsets`, which lists subjects in order, with repeats."""
    count, size = subsets.shape
    sizes, subjects, values = _empty_tile(count, size)
    points = np.empty(size + 1, np.int64)
    steps = 0
    for b in range(count):
        points[0] = total = 0
        found, previous = 1, 1
        for k in range(size):
            current = status[subsets[b, k]]
            points[found] = total
            found += current > previous
            total += ONE_SUBJECT + current
            previous = current
        points[found] = total
        before = steps
        for vertex in range(convex_minorant(points, found + 1) - 1):
            subjects[steps] = subsets[b, subjects_of(points[vertex])]
            values[steps] = _slope(points, vertex)
            steps += values[steps] > 0
        sizes[b] = steps - before
    return sizes, subjects[:steps], values[:steps]


@compiled
def refit_pairs(status: Ints, key: np.uint64, first: int, count: int, residuals: Floats) -> Tile:
    """Refit resamples of the pairs (T, Δ), each a vector of counts on the sorted subjects."""
    n = status.size
    sizes, subjects, values = _empty_tile(count, n)
    draws, counts = draw_buffer(n), np.empty(n, np.int32)
    totals, points = np.empty(n + 1, np.int64), np.empty(n + 2, np.int64)
    #: For a diagram point, by its number of subjects: the last corner at which the diagram is there.
    corner_at = np.empty(n + 1, np.uint32)
    corners, unit, corner_count = np.empty(n + 1, np.uint32), np.empty(n, np.int64), 0
    for i in range(n):
        unit[i] = ONE_SUBJECT + status[i]
        corners[corner_count] = i
        corner_count += i > 0 and status[i] > status[i - 1]
    corners[corner_count] = n
    fitted, steps = np.empty(n + _STRIDE, np.float32), 0
    for b in range(count):
        fill_counts(key, first + b, draws, counts)
        total = 0
        for i in range(n):
            totals[i] = total
            total += counts[i] * unit[i]
        totals[n] = total
        points[0] = corner_at[0] = previous = 0
        found = _ONE
        for k in range(corner_count + 1):
            point = totals[corners[k]]
            points[found] = point
            corner_at[np.uint64(subjects_of(point))] = corners[k]
            found += np.uint64(point != previous)
            previous = point
        before = steps
        for vertex in range(convex_minorant(points, int(found)) - 1):
            value = _slope(points, vertex)
            start = subject = np.uint64(corner_at[subjects_of(points[vertex])])
            while counts[subject] == 0:  # the fit jumps at a subject who is in the resample
                subject += _ONE
            subjects[steps], values[steps] = subject, value
            steps += value > 0
            if residuals.size:
                _fill_from(fitted, int(start) if vertex else 0, corner_at[subjects_of(points[vertex + 1])], value)
        for i in range(n if residuals.size else 0):
            residual = np.float32(status[i]) - fitted[i]
            residuals[b, i] = np.float32(counts[i]) * residual * residual
        sizes[b] = steps - before
    return sizes, subjects[:steps], values[:steps]


def corner_masks(time: Floats) -> tuple[Ints, Ints]:
    """Bit masks of the subjects before whom the minorant may bend, and must be checked for a bend.

    Redrawn statuses are not ordered within a tie, so both ends of every tie are always candidates.
    """
    new_time = np.concatenate(([True], time[1:] != time[:-1], [True]))
    tied = ~(new_time[:-1] & new_time[1:])
    allowed = new_time[:-1].copy()
    allowed[0] = False
    forced = allowed & tied
    forced[1:] |= allowed[1:] & tied[:-1]

    def packed(flags: np.ndarray) -> Ints:
        padded = np.concatenate((flags, np.zeros(-flags.size % 64, np.bool_)))
        return np.packbits(padded, bitorder="little").view(np.uint64)

    return packed(allowed), packed(forced)


@compiled
def refit_bernoulli(
    thresholds: Ints, allowed: Ints, forced: Ints, key: np.uint64, first: int, count: int, residuals: Floats
) -> Tile:
    """Refit resamples that keep the times and draw Δ*_i = 1 with probability thresholds[i] / 2³¹."""
    n = thresholds.size
    sizes, subjects, values = _empty_tile(count, n)
    draws, points = draw_buffer(n), np.empty(n + 2, np.int64)
    status = np.zeros(64 * allowed.size, np.uint8)
    octets, packed = status.view(np.uint64), np.empty(8 * allowed.size, np.uint8)
    words = packed.view(np.uint64)
    fitted, steps = np.empty(n + _STRIDE, np.float32), 0
    for b in range(count):
        fill_uniform(key, first + b, draws)
        for i in range(n):
            status[i] = np.uint32(draws[i] >> np.uint32(1)) < thresholds[i]
        for i in range(octets.size):  # the product gathers the low bits of eight bytes in the top byte
            packed[i] = (octets[i] * np.uint64(0x0102040810204080)) >> np.uint64(56)
        points[0] = total = 0
        found, carry = _ONE, np.uint64(0)
        for w in range(words.size):
            word = words[w]
            corners = (word & ~((word << _ONE) | carry) & allowed[w]) | forced[w]
            while corners:
                earlier = ~corners & (corners - _ONE)
                points[found] = total + count_bits(earlier) * ONE_SUBJECT + count_bits(word & earlier)
                found += _ONE
                corners &= corners - _ONE
            total += 64 * ONE_SUBJECT + count_bits(word)
            carry = word >> np.uint64(63)
        points[found] = n * ONE_SUBJECT + positives_of(total)
        before = steps
        for vertex in range(convex_minorant(points, int(found) + 1) - 1):
            value = _slope(points, vertex)
            subjects[steps], values[steps] = subjects_of(points[vertex]), value
            steps += value > 0
            if residuals.size:
                _fill_from(fitted, subjects_of(points[vertex]), subjects_of(points[vertex + 1]), value)
        for i in range(n if residuals.size else 0):
            residual = np.float32(status[i]) - fitted[i]
            residuals[b, i] = residual * residual
        sizes[b] = steps - before
    return sizes, subjects[:steps], values[:steps]
