"""Step functions: one fit, or the fits of many resamples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators._jit import compiled, vectorised
from estimators.common.types import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A right-continuous function that is 0 before its first time. Call it at any t.

    Attributes
    ----------
    times : ndarray
        Where it jumps, ascending.
    values : ndarray
        Its value from each of those on.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import StepFunction
    >>> steps = StepFunction(np.array([1.0, 2.0]), np.array([0.25, 1.0]))
    >>> print(steps([0.5, 1, 3]), steps.jumps)
    [0.   0.25 1.  ] [0.25 0.75]
    """

    times: Floats
    values: Floats

    @property
    def jumps(self) -> Floats:
        """The size of the step at each time."""
        jumps = self.values.copy()
        jumps[1:] -= self.values[:-1]
        return jumps

    def __call__(self, t: ArrayLike) -> Floats:
        return np.concatenate(([0.0], self.values))[np.searchsorted(self.times, np.asarray(t), "right")]


def middle_of_mass(steps: StepFunction) -> tuple[float, float]:
    """The times between which the middle 80% of the mass lies."""
    first, last = steps.times[np.searchsorted(steps.values, np.array([0.1, 0.9]) * steps.values[-1])]
    return float(first), float(last)


@dataclass(frozen=True, eq=False)
class StepBatch:
    """Non-decreasing step functions that share a table of jump times.

    Function b has the steps `starts[b]:starts[b + 1]`; step k rises to `values[k]` at `times[rows[k]]`.
    """

    times: Floats
    starts: Ints
    rows: Ints
    values: Floats

    @classmethod
    def gather(cls, times: Floats, tiles: Sequence[tuple[Ints, Ints, Floats]]) -> Self:
        """Join tiles of (steps per function, indices into the sorted `times`, values).

        Only the times where some function jumps are kept, so tables over them stay small.
        """
        sizes, indices, values = (np.concatenate(part) for part in zip(*tiles, strict=True))
        starts, used, rows = _renumber(sizes, indices, times.size)
        return cls(times[used], starts, rows, values)

    def __len__(self) -> int:
        return self.starts.size - 1

    def __getitem__(self, index: int) -> StepFunction:
        steps = slice(self.starts[index], self.starts[index + 1])
        return StepFunction(self.times[self.rows[steps]], self.values[steps])

    def integrate(self, weights: Floats) -> Floats:
        """Σ_k jump_k · weights[row of k], a row per function. `weights` has a row per entry of `times`."""
        out = np.empty((len(self), weights.shape[1]))
        _integrate(self.starts, self.rows, self.values, np.ascontiguousarray(weights), out)
        return out

    def __call__(self, t: Floats) -> Floats:
        """The functions' values at t, a row per function."""
        order = np.argsort(t, kind="stable")
        out = np.zeros((len(self), t.size))
        _evaluate(self.starts, self.rows, self.values, np.searchsorted(t[order], self.times), out)
        return out if (order[1:] > order[:-1]).all() else out[:, np.argsort(order)]


@compiled
def _renumber(sizes: Ints, indices: Ints, times: int) -> tuple[Ints, Flags, Ints]:
    starts, used = np.zeros(sizes.size + 1, np.int64), np.zeros(times, np.bool_)
    for b in range(sizes.size):
        starts[b + 1] = starts[b] + sizes[b]
    for index in indices:
        used[index] = True
    row_of, rows, count = np.empty(times, np.uint32), np.empty(indices.size, np.uint32), 0
    for index in range(times):
        row_of[index] = count
        count += used[index]
    for k in range(indices.size):
        rows[k] = row_of[indices[k]]
    return starts, used, rows


@vectorised
def _integrate(starts: Ints, rows: Ints, values: Floats, weights: Floats, out: Floats) -> None:
    for b in range(out.shape[0]):
        k, stop, below = starts[b], starts[b + 1], 0.0
        for j in range(out.shape[1]):
            out[b, j] = 0.0
        while k + 4 <= stop:  # four rows per pass save loads and stores of `out`
            r0, r1, r2, r3 = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
            p0, p1 = values[k] - below, values[k + 1] - values[k]
            p2, p3 = values[k + 2] - values[k + 1], values[k + 3] - values[k + 2]
            for j in range(out.shape[1]):
                out[b, j] += p0 * weights[r0, j] + p1 * weights[r1, j] + p2 * weights[r2, j] + p3 * weights[r3, j]
            below = values[k + 3]
            k += 4
        while k < stop:
            row, jump = rows[k], values[k] - below
            for j in range(out.shape[1]):
                out[b, j] += jump * weights[row, j]
            below = values[k]
            k += 1


@compiled
def _evaluate(starts: Ints, rows: Ints, values: Floats, first_column: Ints, out: Floats) -> None:
    for b in range(out.shape[0]):
        for k in range(starts[b], starts[b + 1]):
            column = first_column[rows[k]]
            if column < out.shape[1]:
                out[b, column] = values[k]
        highest = 0.0
        for j in range(out.shape[1]):
            highest = max(highest, out[b, j])
            out[b, j] = highest
