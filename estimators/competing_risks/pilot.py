"""Parametric curves that are plausible for one cause. They are used only to estimate a smoother's bias.

Each is p·G(t), where G is a Burr XII distribution. That family ranges from the Weibull to the log-logistic. The curves
come from a fixed table, so no optimiser can fail. If several curves fit about equally well, they share the weight.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.common.types import Floats
from estimators.local_fit import Cells

#: The tail, shape and median of each curve. Time is scaled so that the last inspection is at 1.
_TABLE = np.reshape(np.meshgrid([0.02, 0.3, 1], np.geomspace(0.8, 16, 14), np.linspace(0.2, 1.3, 32) ** 2), (3, -1, 1))
_BINS, _KEPT = 60, 24


@dataclass(frozen=True, eq=False)
class Pilot:
    weights: Floats
    #: A row per curve: p, and the columns of `_TABLE`.
    share: Floats
    parameters: Floats
    origin: float
    unit: float

    @classmethod
    def of(cls, cells: Cells, positives: Floats, variance: Floats) -> Self:
        """Fit the curves to the failures per cell. `variance` is that of one subject's indicator in each cell."""
        first, last = float(cells.time[0]), float(cells.time[-1])
        # Times far from 0, such as calendar years, do not show when the risk began.
        origin = max(first - (last - first), 0.0)
        bins = np.arange(0, cells.time.size, -(-cells.time.size // _BINS))
        total, failed, times, variances = (
            np.add.reduceat(values, bins)
            for values in (cells.total, positives, cells.total * cells.time, cells.total * variance)
        )
        curves, precision = _burr((times / total - origin) / (last - origin), _TABLE)[0], total / variances
        share = np.clip(curves @ (precision * failed) / (curves**2 @ (precision * total) + 1e-300), 0, 1)[:, None]
        fitted = np.clip(share * curves, 1e-4, 1 - 1e-4)
        loglik = np.log(fitted) @ failed + np.log1p(-fitted) @ (total - failed)
        # Rounded, so that numerical noise does not break ties.
        best = np.argsort(-loglik.round(8), kind="stable")[:_KEPT]
        weights = np.exp((loglik[best] - loglik[best[0]]) / 2)  # flatter than the likelihood, as the family is a guess
        return cls(weights / weights.sum(), share[best], _TABLE[:, best], origin, last - origin)

    def distributions(self, t: Floats) -> Floats:
        return self.share * _burr((t - self.origin) / self.unit, self.parameters)[0]

    def densities(self, t: Floats) -> Floats:
        return self.share * _burr((t - self.origin) / self.unit, self.parameters)[1] / self.unit


def _burr(t: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """G = 1 − (1 + (2^κ − 1)(t/m)^c)^(−1/κ) and its density, a row per curve."""
    (tail, shape, median), t = parameters, np.maximum(t, 1e-3)
    odds = (2**tail - 1) * np.exp(shape * (np.log(t) - np.log(median)))
    survival = np.exp(-np.log1p(odds) / tail)
    return 1 - survival, survival * odds / (1 + odds) * shape / (tail * t)
