"""Kernel smoothing of step functions, with reflection at the ends of the support."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.kernels import Kernel, get_kernel
from estimators.steps import StepBatch, StepFunction

_TABLE_ENTRIES = 1 << 21  # larger tables are built in pieces


@dataclass(frozen=True, eq=False)
class Smoother:
    """The map from a step function with jumps p_j at x_j to Σ_j p_j W(t, x_j), where on [a, b]

        W(t, x) = 𝕂((t−x)/h) + 𝕂((t+x−2a)/h) − 𝕂((2b−t−x)/h).

    A point outside the support takes the value at the nearer end.
    """

    t: Floats
    bandwidth: Floats
    support: Support
    kernel: Kernel

    @classmethod
    def checked(cls, t: ArrayLike, bandwidth: ArrayLike, support: Support, kernel: str) -> Self:
        grid = checks.grid(t)
        return cls(grid, checks.bandwidths(bandwidth, grid.size), checks.support(support), get_kernel(kernel))

    def at(self, points: Floats) -> Self:
        """The same smoother on other points, with bandwidths interpolated between the grid's."""
        order = np.argsort(self.t)
        return replace(self, t=points, bandwidth=np.interp(points, self.t[order], self.bandwidth[order]))

    def weights(self, x: Floats) -> Floats:
        """W(t, x), a row per x."""
        return self._table(x, integral=True, left=1.0, right=-1.0)

    def scale_weights(self, x: Floats) -> Floats:
        """h·{K_h(t−x) − K_h(t+x−2a) − K_h(2b−t−x)}, the weight of a residual at x; a row per x."""
        return self._table(x, integral=False, left=-1.0, right=-1.0)

    def density_weights(self, x: Floats) -> Floats:
        """K_h(t−x), times the linear function that restores its first two moments near an end; a row per x."""
        start, end = self.support
        t, reach = np.clip(self.t, start, end), self.kernel.reach
        moments = np.zeros((3, t.size))
        for side, distance in ((1.0, t - start), (-1.0, end - t)):
            span = np.minimum(distance / self.bandwidth, reach)[:, None]
            u = span * _NODES
            moments += [(span * (side * u) ** power * self.kernel.density(u)) @ _NODE_WEIGHTS for power in range(3)]
        u = (t - x[:, None]) / self.bandwidth
        linear = (moments[2] - moments[1] * u) / (moments[0] * moments[2] - moments[1] ** 2)
        return linear * self._table(x, integral=False, left=0.0, right=0.0) / self.bandwidth

    def smooth(self, steps: StepFunction) -> Floats:
        """The smoothed function at t."""
        jumps = steps.jumps
        return np.concatenate([jumps @ part.weights(steps.times) for part in self._parts(jumps.size)])

    def smooth_batch(self, batch: StepBatch) -> Floats:
        """The smoothed functions at t, a row each."""
        pieces = [batch.integrate(part.weights(batch.times)) for part in self._parts(batch.times.size)]
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    def discretised(self, steps: StepFunction) -> StepFunction:
        """The smoothed function F̃ with its mass at the middles of cells of width h/100.

        Smoothing this again gives ∫W(t, x) dF̃(x) by the midpoint rule.
        """
        start, end = self.support
        if math.isinf(end):
            end = steps.times.max(initial=start) + self.kernel.reach * self.bandwidth.max()
        cells = int(np.clip(100 * (end - start) / self.bandwidth.min(), 100, 100_000))
        edges = np.linspace(start, end, cells + 1)
        middles = np.concatenate(([start], (edges[1:] + edges[:-1]) / 2))
        return StepFunction(middles, self.at(edges).smooth(steps))

    def bias(self, density_slope: Floats) -> Floats:
        """The second-order bias ½h²f′(t){∫u²K − 2∫_v^∞ (u−v)²K}, v the distance to the nearer end over h."""
        start, end = self.support
        distance = np.clip(np.minimum(self.t - start, end - self.t) / self.bandwidth, 0, self.kernel.reach)
        return self.bandwidth**2 * density_slope * _bias_factors(self.kernel, distance.tobytes())

    def _table(self, x: Floats, *, integral: bool, left: float, right: float) -> Floats:
        start, end = self.support
        inside = np.minimum(np.maximum(self.t, start), end)
        return self.kernel.reflected(
            np.ascontiguousarray(x), inside, self.bandwidth, start, end, integral=integral, left=left, right=right
        )

    def _parts(self, rows: int) -> list[Self]:
        width = max(1, _TABLE_ENTRIES // max(rows, 1))
        if width >= self.t.size:
            return [self]
        return [
            replace(self, t=self.t[j : j + width], bandwidth=self.bandwidth[j : j + width])
            for j in range(0, self.t.size, width)
        ]


# Gauss–Legendre on [0, 1]: exact for the polynomial kernels.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_NODES, _NODE_WEIGHTS = (_NODES + 1) / 2, _NODE_WEIGHTS / 2


@lru_cache(maxsize=16)
def _bias_factors(kernel: Kernel, distances: bytes) -> Floats:
    """They are the same in all replicates of a scenario, unless the data choose the bandwidth."""
    v = np.concatenate(([0.0], np.frombuffer(distances)))[:, None]
    span = kernel.reach - v
    beyond = span * _NODES
    tails: Floats = (span * beyond**2 * kernel.density(v + beyond)) @ _NODE_WEIGHTS
    return tails[0] - tails[1:]


def power_bandwidth(n: int, support: Support, last_time: float, exponent: float = 0.2) -> float:
    """(b − a)·n^(−exponent). On an unbounded support the last observed time stands in for b."""
    start, end = support
    return ((end if math.isfinite(end) else last_time) - start or 1.0) * float(n) ** -exponent


def smoother_within(
    sorted_times: Floats,
    n: int,
    t: ArrayLike,
    bandwidth: ArrayLike | None,
    support: Support,
    kernel: str,
    exponent: float = 0.2,
) -> Smoother:
    """A checked smoother whose support holds the times; the default bandwidth is (b − a)·n^(−exponent)."""
    support = checks.support(support, sorted_times[0], sorted_times[-1])
    if bandwidth is None:
        bandwidth = power_bandwidth(n, support, float(sorted_times[-1]), exponent)
    return Smoother.checked(t, bandwidth, support, kernel)
