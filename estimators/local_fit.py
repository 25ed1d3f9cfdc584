"""Local quadratic regression on time, with the triweight kernel: no second-order bias, even at the ends."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats, Ints
from estimators.isotonic import pool_violators

_MOST_CELLS = 500
#: A window is widened until its inner part, where the kernel has weight, holds this many subjects and cells, or all the
#: data.
_FEWEST_SUBJECTS, _FEWEST_CELLS, _INNER = 12, 3, 0.8
#: Penalties on the linear and quadratic terms. They matter only where the times cannot determine those.
_RIDGE_LINEAR, _RIDGE_QUADRATIC = 1e-9, 1e-5


@dataclass(frozen=True, eq=False)
class LocalWeights:
    """The weight of one subject of each cell in the fit's level and in its slope; a row per point."""

    level: Floats
    slope: Floats
    #: The bandwidth that was used, after any widening.
    bandwidth: Floats

    def monotone_fit(self, sums: Floats, total: Floats) -> Floats:
        """The fit to the cells' sums, made monotone and clipped to [0, 1]. Points are weighted by their precision."""
        return np.clip(pool_violators(self.level @ sums, 1 / (self.level**2 @ total)), 0, 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Subjects pooled by time. In a large sample neighbouring times share a cell, at their mean."""

    time: Floats
    total: Floats
    #: The index of each cell's first time in the sorted times.
    starts: Ints

    @classmethod
    def of(cls, sorted_times: Floats, sizes: Floats | Ints | None = None) -> Self:
        starts = np.flatnonzero(np.concatenate(([True], sorted_times[1:] != sorted_times[:-1])))
        most = max(_MOST_CELLS, int(20 * sorted_times.size ** (1 / 3)))
        subjects = np.ones(sorted_times.size) if sizes is None else sizes
        if starts.size <= most:
            return cls(sorted_times[starts], np.add.reduceat(subjects, starts, dtype=np.float64), starts)
        starts = starts[:: -(-starts.size // most)]
        total = np.add.reduceat(subjects, starts, dtype=np.float64)
        return cls(np.add.reduceat(subjects * sorted_times, starts) / total, total, starts)

    def sums(self, values: np.ndarray) -> Floats:
        """The sum of `values` in each cell. There is one value for each of the sorted times."""
        return np.add.reduceat(values, self.starts, dtype=np.float64)

    def weights(self, t: Floats, bandwidth: Floats) -> LocalWeights:
        return LocalWeights(*_weights(self.time, self.total, t, bandwidth))


@compiled
def _least_bandwidth(time: Floats, total: Floats, t: float) -> float:
    high = np.searchsorted(time, t)
    low, subjects, distance = high, 0.0, 0.0
    while high - low < time.size and (high - low < _FEWEST_CELLS or subjects < _FEWEST_SUBJECTS):
        if low == 0 or (high < time.size and time[high] - t < t - time[low - 1]):
            subjects, distance, high = subjects + total[high], time[high] - t, high + 1
        else:
            subjects, distance, low = subjects + total[low - 1], t - time[low - 1], low - 1
    return distance / _INNER


@compiled
def _weights(time: Floats, total: Floats, t: Floats, bandwidth: Floats) -> tuple[Floats, Floats, Floats]:
    level, slope, used = np.zeros((t.size, time.size)), np.zeros((t.size, time.size)), np.empty(t.size)
    for j in range(t.size):
        h = used[j] = max(bandwidth[j], _least_bandwidth(time, total, t[j]))
        low, high = np.searchsorted(time, t[j] - h), np.searchsorted(time, t[j] + h, "right")
        s0 = s1 = s2 = s3 = s4 = 0.0
        for i in range(low, high):
            u = (time[i] - t[j]) / h
            w = (1 - u * u) ** 3 * total[i]
            s0, s1, s2, s3, s4 = s0 + w, s1 + w * u, s2 + w * u**2, s3 + w * u**3, s4 + w * u**4
        linear, quadratic = s2 + _RIDGE_LINEAR * s0, s4 + _RIDGE_QUADRATIC * s0
        # The first two rows of the moment matrix's adjugate.
        a0, a1, a2 = linear * quadratic - s3 * s3, s2 * s3 - s1 * quadratic, s1 * s3 - linear * s2
        b1, b2 = s0 * quadratic - s2 * s2, s1 * s2 - s0 * s3
        determinant = s0 * a0 + s1 * a1 + s2 * a2
        for i in range(low, high):
            u = (time[i] - t[j]) / h
            kernel = (1 - u * u) ** 3 / determinant
            level[j, i], slope[j, i] = kernel * (a0 + u * (a1 + u * a2)), kernel * (a1 + u * (b1 + u * b2)) / h
    return level, slope, used
