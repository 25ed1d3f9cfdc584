"""The scale estimate S(t) that studentises a smoothed estimate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats
from estimators.smoothing import Smoother

_NEGLIGIBLE = 1e-12  # a weight below this is the rounding left by a cancelled reflection


@dataclass(frozen=True, eq=False)
class ScaleTable:
    """S(t)² = Σ_i w(t, T_i)² r_i² for many residual vectors r, up to a factor that depends only on t.

    The sum is one matrix product. The table is banded, so it is kept as strips of neighbouring
    subjects, each with only the grid points it reaches. Single precision suffices for a sum of
    non-negative terms that only scales a pivot.
    """

    grid_points: int
    strips: list[tuple[slice, slice, Floats]]

    @classmethod
    def build(cls, smoother: Smoother, sorted_times: Floats) -> Self:
        height = int(np.clip(sorted_times.size // 8 + 1, 128, 4096))
        strips = []
        for first in range(0, sorted_times.size, height):
            subjects = slice(first, first + height)
            squares, low, high = _squares_reached(smoother.scale_weights(sorted_times[subjects]))
            if low < high:
                strips.append((subjects, slice(low, high), squares))
        return cls(smoother.t.size, strips)

    def __call__(self, squared_residuals: Floats) -> Floats:
        """S(t), a row for each row of squared residuals (times their resampling counts)."""
        squared_residuals = squared_residuals.astype(np.float32, copy=False)
        total = np.zeros((len(squared_residuals), self.grid_points), np.float32)
        for subjects, points, squares in self.strips:
            _add_at(total, points.start, squared_residuals[:, subjects] @ squares)
        return np.sqrt(total, out=total)


@compiled
def _squares_reached(weights: Floats) -> tuple[Floats, int, int]:
    """The squared weights in the range of columns where any is not zero, and that range."""
    rows, columns = weights.shape
    largest = np.zeros(columns)
    for i in range(rows):
        for j in range(columns):
            largest[j] = abs(weights[i, j]) if abs(weights[i, j]) > largest[j] else largest[j]
    low, high = 0, columns
    while low < high and largest[low] < _NEGLIGIBLE:
        low += 1
    while low < high and largest[high - 1] < _NEGLIGIBLE:
        high -= 1
    squares = np.empty((rows, high - low), np.float32)
    for i in range(rows):
        for j in range(high - low):
            weight = weights[i, np.uint64(low + j)]
            squares[i, j] = weight * weight if abs(weight) >= _NEGLIGIBLE else 0.0
    return squares, low, high


@compiled
def _add_at(total: Floats, first_column: int, part: Floats) -> None:
    for b in range(len(part)):
        for j in range(part.shape[1]):
            total[b, np.uint64(first_column + j)] += part[b, j]
