"""Local quadratic regression of status on time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._jit import vectorised
from estimators._types import Floats
from estimators.current_status.data import CurrentStatusData

_MOST_CELLS = 2000
#: A window is widened until it holds this much, if the data do.
_FEWEST_SUBJECTS, _FEWEST_CELLS = 12, 4
#: Penalties on the linear and quadratic terms. They matter only where the times cannot determine those.
_RIDGE_LINEAR, _RIDGE_QUADRATIC = 1e-9, 1e-4


@dataclass(frozen=True, eq=False)
class LocalFit:
    """At each point: Σ l_i Δ_i, Σ l_i², the local-linear slope, subjects per unit time, and the bandwidth used."""

    estimate: Floats
    squared_weights: Floats
    slope: Floats
    density: Floats
    bandwidth: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """Subjects pooled by time. In a large sample neighbouring times share a cell, at their mean."""

    time: Floats
    positives: Floats
    total: Floats

    @classmethod
    def of(cls, data: CurrentStatusData) -> Self:
        starts = np.flatnonzero(np.concatenate(([True], data.time[1:] != data.time[:-1])))
        if starts.size > _MOST_CELLS:
            starts = starts[:: -(-starts.size // _MOST_CELLS)]
        total = np.diff(starts, append=data.n).astype(np.float64)
        return cls(
            np.add.reduceat(data.time, starts) / total, np.add.reduceat(data.status, starts, dtype=np.float64), total
        )

    def fit(self, t: Floats, bandwidth: Floats, weights: Floats | None = None) -> LocalFit:
        """With the triweight kernel. If given, the zeroed table `weights` (point, cell) receives l."""
        weights = np.empty((0, 0)) if weights is None else weights
        return LocalFit(*_fit(self.time, self.positives, self.total, t, bandwidth, weights))


@vectorised
def _fit(time: Floats, positives: Floats, total: Floats, t: Floats, bandwidth: Floats, weights: Floats) -> Floats:
    out, passed = np.empty((5, t.size)), np.zeros(time.size + 1)
    for i in range(time.size):
        passed[i + 1] = passed[i] + total[i]
    for j in range(t.size):
        h, low, high = bandwidth[j], 0, time.size
        while True:  # counting only the inner part of the window, where the kernel has weight
            low, high = np.searchsorted(time, t[j] - 0.8 * h), np.searchsorted(time, t[j] + 0.8 * h)
            if high - low == time.size or (
                high - low >= _FEWEST_CELLS and passed[high] - passed[low] >= _FEWEST_SUBJECTS
            ):
                break
            h *= 1.1
        low, high = np.searchsorted(time, t[j] - h), np.searchsorted(time, t[j] + h)
        x, yes, everyone, inverse = time[low:high], positives[low:high], total[low:high], 1 / h
        s0 = s1 = s2 = s3 = s4 = y0 = y1 = 0.0
        for i in range(x.size):
            u = (x[i] - t[j]) * inverse
            kernel = (1 - u * u) * (1 - u * u) * (1 - u * u)
            w = kernel * everyone[i]
            s0, s1, s2, s3, s4 = (s0 + w, s1 + w * u, s2 + w * u * u, s3 + w * u * u * u, s4 + w * u * u * u * u)
            y0, y1 = y0 + kernel * yes[i], y1 + kernel * u * yes[i]
        linear, quadratic = s2 + _RIDGE_LINEAR * s0, s4 + _RIDGE_QUADRATIC * s0
        c0, c1, c2 = linear * quadratic - s3 * s3, s2 * s3 - s1 * quadratic, s1 * s3 - linear * s2
        scale, estimate, squares = 1 / (s0 * c0 + s1 * c1 + s2 * c2), 0.0, 0.0
        for i in range(x.size):
            u = (x[i] - t[j]) * inverse
            weight = (1 - u * u) * (1 - u * u) * (1 - u * u) * (c0 + u * (c1 + u * c2)) * scale
            estimate, squares = estimate + weight * yes[i], squares + weight * weight * everyone[i]
        for i in range(x.size if weights.size else 0):
            u = (x[i] - t[j]) * inverse
            weights[j, low + i] = (1 - u * u) ** 3 * (c0 + u * (c1 + u * c2)) * scale
        out[0, j], out[1, j], out[3, j], out[4, j] = estimate, squares, s0 * inverse, h
        out[2, j] = (s0 * y1 - s1 * y0) / (s0 * linear - s1 * s1) * inverse
    return out
