"""Designs that `covsim check` makes from a user's data. They keep its subjects and times, and assume a given truth.

The arrays are packed into the config, so the store needs nothing else. If n is the size of the data, every subject
appears once. For any other n, subjects are drawn with replacement.
"""

import base64
import io
import zlib
from typing import Any

import numpy as np

from estimators import competing_risks, cox
from estimators.common.types import Floats
from estimators.current_status import CurrentStatusData
from sim.designs.competing_risks import draw_causes
from sim.targets import Target


def packed(array: Any) -> str:
    buffer = io.BytesIO()
    np.save(buffer, np.asarray(array, dtype=np.float64))
    return base64.b64encode(zlib.compress(buffer.getvalue())).decode()


def _unpacked(text: str) -> Floats:
    return np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))  # type: ignore[no-any-return]


class _LikeData:
    """`curves` has a row of knots, then a row of values per cause; the truth is linear between them."""

    revision = 1
    estimand = "F(t)"
    #: The methods that a verdict suggests in place of one that fails.
    safest: tuple[str, ...]

    def __init__(self, times: str, curves: str) -> None:
        self._times, (self._knots, *self._values) = _unpacked(times), _unpacked(curves)

    def _subjects(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return np.arange(n) if n == len(self._times) else rng.integers(len(self._times), size=n)

    def _curves(self, t: Floats) -> Floats:
        return np.array([np.interp(t, self._knots, values) for values in self._values])

    def truth(self, grid: Floats) -> Floats:
        return self._curves(grid)[0]


class LikeCurrentStatus(_LikeData):
    model, safest = "current status", ("robust", "finite_sample")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, float(self._times.max())

    def sample(self, n: int, rng: np.random.Generator) -> CurrentStatusData:
        times = self._times[self._subjects(n, rng)]
        return CurrentStatusData(times, rng.random(n) < self.truth(times))


class LikeCompetingRisks(_LikeData):
    model, safest = "competing risks", ("competing_robust",)

    @property
    def support(self) -> tuple[float, float]:
        return float(self._times.min()), float(self._times.max())

    def sample(self, n: int, rng: np.random.Generator) -> competing_risks.CompetingRisksData:
        times = self._times[self._subjects(n, rng)]
        return draw_causes(times, self._curves(times), rng)

    def targets(self, grid: Floats) -> dict[str, Target]:
        coords = {"cause": list(range(1, len(self._values) + 1)), "t": grid.tolist()}
        return {"": Target("sub-distribution", self._curves(grid), coords)}


class LikeCox(_LikeData):
    """A Cox design. `times` has a row of visits per subject, padded with ∞.

    The covariates are centred, so the truth is the curve at their means. With `both_known`, the sample keeps both visit
    times. A share `exact` of the subjects is observed continuously until their last visit.
    """

    model, safest = "interval-censored", ("cox_robust",)
    support = (0.0, np.inf)

    def __init__(
        self, times: str, curves: str, covariates: str, coefficients: str, names: str, both_known: bool, exact: float
    ) -> None:
        super().__init__(times, curves)
        self._covariates, self._coefficients = _unpacked(covariates), _unpacked(coefficients)
        self._names = base64.b64decode(names).decode().split("\0") if names else []
        self._both_known, self._exact, self._reached = both_known, exact, self.truth(self._times)

    def sample(self, n: int, rng: np.random.Generator) -> cox.IntervalData:
        rows = self._subjects(n, rng)
        visits, covariates = self._times[rows], self._covariates[rows]
        event = -np.expm1(-rng.standard_exponential(n) * np.exp(-covariates @ self._coefficients))
        happened = event[:, None] <= self._reached[rows]
        if self._both_known:
            by_first, between = happened[:, 0], happened[:, 1] & ~happened[:, 0]
            return cox.IntervalData.from_inspections(
                visits[:, 0], visits[:, 1], by_first, between, covariates, None, self._names
            )
        left = np.where(~happened & np.isfinite(visits), visits, 0).max(axis=1)
        right = np.where(happened, visits, np.inf).min(axis=1)
        seen = np.isfinite(right) & (rng.random(n) < self._exact)
        left[seen] = right[seen] = np.interp(event[seen], self._values[0], self._knots)
        return cox.IntervalData(left, right, covariates, names=self._names)

    def targets(self, grid: Floats) -> dict[str, Target]:
        found = {
            "": Target("F(t) at the mean covariates" if self._names else "F(t)", self.truth(grid), {"t": grid.tolist()})
        }
        return found | (
            {"coefficient_": Target("β", self._coefficients, {"coefficient": self._names})} if self._names else {}
        )
