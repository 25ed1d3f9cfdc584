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
_BYTE, _TOP_BYTE, _EACH_BYTE = np.uint64(8), np.uint64(56), np.uint64(0x0101010101010101)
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
    draws, points, words = draw_buffer(n), np.empty(n + 2, np.int64), n // 8 + 1
    # A byte per subject, so that one product gives the running sums of eight. The chance that eight subjects are drawn
    # 256 times, and a byte overflows, is below 1e-270.
    counts, is_positive = np.zeros(8 * words, np.uint8), np.zeros(8 * words, np.uint8)
    drawn_before, positive_before = np.empty(8 * words, np.uint8), np.empty(8 * words, np.uint8)
    count_words, positive_words = counts.view(np.uint64), is_positive.view(np.uint64)
    drawn_sums, positive_sums = drawn_before.view(np.uint64), positive_before.view(np.uint64)
    totals, own_counts = np.empty(words, np.int64), counts[:n]
    #: For a diagram point, by its number of subjects: the last corner at which the diagram is there.
    corner_at = np.empty(n + 1, np.uint32)
    corners, corner_count, outcomes = np.empty(n + 1, np.uint32), 0, np.empty(n, np.float32)
    for i in range(n):
        is_positive[i], outcomes[i] = 255 * np.int64(status[i]), status[i]
        corners[corner_count] = i
        corner_count += i > 0 and status[i] > status[i - 1]
    corners[corner_count] = n
    fitted, steps = np.empty(n + _STRIDE, np.float32), 0
    for b in range(count):
        fill_counts(key, first + b, draws, own_counts)
        total = 0
        for w in range(words):
            drawn, positive = count_words[w] * _EACH_BYTE, (count_words[w] & positive_words[w]) * _EACH_BYTE
            totals[w], drawn_sums[w], positive_sums[w] = total, drawn << _BYTE, positive << _BYTE
            total += np.int64(drawn >> _TOP_BYTE) * ONE_SUBJECT + np.int64(positive >> _TOP_BYTE)
        points[0] = corner_at[0] = previous = 0
        found = _ONE
        for k in range(corner_count + 1):
            corner = np.uint64(corners[k])
            point = totals[corner // _BYTE] + drawn_before[corner] * ONE_SUBJECT + np.int64(positive_before[corner])
            points[found] = point
            corner_at[np.uint64(subjects_of(point))] = corner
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
            residual = outcomes[i] - fitted[i]
            residuals[b, i] = np.float32(counts[i]) * residual * residual
        sizes[b] = steps - before
    return sizes, subjects[:steps], values[:steps]


@compiled
def tie_masks(time: Floats) -> tuple[Ints, Ints]:
    """Bit masks of the subjects whose time is not tied, and of those that start a tie or follow one.

    Redrawn statuses are not ordered within a tie. So the minorant cannot bend inside it, but may bend at both its ends.
    """
    n = time.size
    untied, beside_tie = np.zeros((n + 63) // 64, np.uint64), np.zeros((n + 63) // 64, np.uint64)
    was_untied = True
    for i in range(n):
        starts = i == 0 or time[i] != time[i - 1]
        is_untied = starts and (i == n - 1 or time[i] != time[i + 1])
        untied[i >> 6] |= np.uint64(is_untied) << np.uint64(i & 63)
        beside_tie[i >> 6] |= np.uint64(i > 0 and starts and not (is_untied and was_untied)) << np.uint64(i & 63)
        was_untied = is_untied
    return untied, beside_tie


@inlined
def _cannot_bend(positive: np.uint64, negative: np.uint64) -> np.uint64:
    """Among 64 subjects, the positives after a negative at which the minorant certainly does not bend.

    It cannot bend if a run just before the subject has at least the share of positives of a run that starts there.
    The lines below compare runs of up to four subjects with the shares 1/4, 1/3, 1/2, 2/3 and 3/4.
    """
    p1, p2, p3 = positive << np.uint64(2), positive << np.uint64(3), positive << np.uint64(4)
    n1, n2, n3 = negative >> np.uint64(1), negative >> np.uint64(2), negative >> np.uint64(3)
    return (
        ((p1 | p2 | p3) & n1 & n2 & n3)
        | ((p1 | p2) & n1 & n2)
        | ((p1 | (p2 & p3)) & (n1 | (n2 & n3)))
        | (p1 & p2 & (n1 | n2))
        | (p1 & p2 & p3 & (n1 | n2 | n3))
    )


@compiled
def refit_bernoulli(
    thresholds: Ints, untied: Ints, beside_tie: Ints, key: np.uint64, first: int, count: int, residuals: Floats
) -> Tile:
    """Refit resamples that keep the times and draw Δ*_i = 1 with probability thresholds[i] / 2³¹."""
    n = thresholds.size
    sizes, subjects, values = _empty_tile(count, n)
    draws, points = draw_buffer(n), np.empty(n + 2, np.int64)
    status = np.zeros(64 * untied.size, np.uint8)
    octets, packed = status.view(np.uint64), np.empty(8 * untied.size, np.uint8)
    words = packed.view(np.uint64)
    fitted, steps = np.empty(n + _STRIDE, np.float32), 0
    for b in range(count):
        fill_uniform(key, first + b, draws)
        for i in range(n):
            status[i] = np.uint32(draws[i] >> np.uint32(1)) < thresholds[i]
        for i in range(octets.size):  # the product gathers the low bits of eight bytes in the top byte
            packed[i] = (octets[i] * np.uint64(0x0102040810204080)) >> _TOP_BYTE
        points[0] = total = 0
        found, carry = _ONE, _ONE  # there is no corner before the first subject
        for w in range(words.size):
            word = words[w]
            positive, negative = word & untied[w], ~word & untied[w]
            corners = (positive & ~((word << _ONE) | carry) & ~_cannot_bend(positive, negative)) | beside_tie[w]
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
