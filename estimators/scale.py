"""The scale estimate S(t) that studentises a smoothed estimate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._types import Floats
from estimators.smoothing import Smoother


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
            weights = smoother.scale_weights(sorted_times[subjects])
            squares = np.square(weights, dtype=np.float32)
            squares[squares < 1e-24] = 0  # rounding residue of a cancelled reflection, and slow subnormals
            reached = np.flatnonzero(squares.any(axis=0))
            if reached.size:
                points = slice(reached[0], reached[-1] + 1)
                strips.append((subjects, points, np.ascontiguousarray(squares[:, points])))
        return cls(smoother.t.size, strips)

    def __call__(self, squared_residuals: Floats) -> Floats:
        """S(t), a row for each row of squared residuals (times their resampling counts)."""
        squared_residuals = squared_residuals.astype(np.float32, copy=False)
        total = np.zeros((len(squared_residuals), self.grid_points), np.float32)
        for subjects, points, squares in self.strips:
            total[:, points] += squared_residuals[:, subjects] @ squares
        return np.sqrt(total, out=total)
