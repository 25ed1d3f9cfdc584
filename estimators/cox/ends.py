"""The end points of the subjects' intervals.

The data determine the MLE only at these, so it is evaluated only there.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.common.interval import Interval
from estimators.common.types import Floats, Ints
from estimators.cox.data import IntervalData
from estimators.cox.estimates import CoxFit
from estimators.local_fit import Cells
from estimators.local_scale import knots_across

_NODES = 32


class Ends:
    def __init__(self, data: IntervalData, fitted: CoxFit) -> None:
        ends, sizes = np.concatenate((data.left, data.right)), np.tile(data.weights, 2)
        seen = np.isfinite(ends) & (sizes > 0)
        self.times, which = np.unique(ends[seen], return_inverse=True)
        self.totals = np.bincount(which, sizes[seen]).astype(np.float64)
        jumps = fitted.baseline.times  # exact times can make a jump each
        self.cells = Cells.of(self.times, self.totals)
        self.knots = knots_across(self.times, jumps[:: jumps.size // 64 + 1])
        self.deciles = self.times[np.searchsorted(np.cumsum(self.totals), np.array([0.1, 0.9]) * self.totals.sum())]
        self._sums = self.cells.total * fitted.baseline(self.cells.time)

    def smooth(self, bandwidth: Floats) -> Floats:
        """The monotone local quadratic fit at the knots."""
        return self.cells.weights(self.knots, bandwidth).monotone_fit(self._sums, self.cells.total)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The end points at which limits are computed. They depend only on the data, so the grid cannot affect a limit."""

    ends: Floats
    #: The nodes' places among the ends.
    places: Ints

    @classmethod
    def of(cls, ends: Ends, curve: Floats) -> "Nodes":
        """Choose the nodes at equal steps along a path. `curve` is the estimate of F at each end point.

        The path adds up three things: time, the share of inspections passed, and the curve. Both sides of a long step
        of the path are nodes. So each visit day is a node, and so are the times on both sides of a gap.
        """
        times, last = ends.times, ends.times.size - 1
        if times.size <= 2 * _NODES:
            return cls(times, np.arange(times.size))
        passed = (np.cumsum(ends.totals) - ends.totals / 2) / ends.totals.sum()
        path = (times / times[-1] + passed + curve / max(curve[-1], 1e-9)) * _NODES / 3
        marks = np.searchsorted(path, np.arange(1, path[-1]) - 1e-7)
        long_steps = np.flatnonzero(np.diff(path) > 0.5 + 1e-7)
        return cls(times, np.unique(np.concatenate(([0, 1, last], marks, long_steps, long_steps + 1))))

    @property
    def times(self) -> Floats:
        return self.ends[self.places]

    def read(self, found: Interval, t: Floats) -> Interval:
        """The interval at t, from the interval `found` at the nodes.

        The lower limit is that of the last end point up to t. The upper limit is that of the first end point from t on.
        """
        before, after = np.searchsorted(self.ends, t, "right") - 1, np.searchsorted(self.ends, t)
        lower = np.interp(before, self.places, found.lower, left=0)
        upper = np.interp(after, self.places, found.upper, right=1)
        estimate = np.interp(t, self.times, found.estimate).clip(lower, upper)
        bandwidth = None if found.bandwidth is None else np.interp(t, self.times, found.bandwidth)
        return replace(found, estimate=estimate, lower=lower, upper=upper, bandwidth=bandwidth)
