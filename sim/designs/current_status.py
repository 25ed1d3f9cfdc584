"""The current status design."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.current_status import CurrentStatusData, mle, smle
from estimators.current_status.data import CurrentStatusStack
from sim.designs.inspection import InspectedOnce
from sim.designs.laws import density_slope, make_law


class CurrentStatus(InspectedOnce):
    """An event time X and an independent inspection time T; we see T and whether X ≤ T."""

    model = "current status"
    revision = 1
    estimand = "F(t)"

    def __init__(self, event: Any, inspection: Any, resolution: float | None = None, support: Any = None) -> None:
        super().__init__(inspection, resolution, support)
        self._event = make_law(event, "design.event")
        self._slope_cache: dict[bytes, Floats] = {}

    def sample(self, n: int, rng: np.random.Generator) -> CurrentStatusData:
        times = self.inspection_times(n, rng)
        return CurrentStatusData(times, rng.random(n) < self._event.cdf(times))

    def sample_stack(self, n: int, rngs: Sequence[np.random.Generator]) -> CurrentStatusStack:
        """The samples that `sample` gives with each of these generators."""
        times, uniforms = np.empty((2, len(rngs), n))
        for row, rng in enumerate(rngs):
            times[row] = self.inspection_times(n, rng)
            rng.random(out=uniforms[row])
        return CurrentStatusStack.of(times, uniforms < self._event.cdf(times))

    def truth(self, grid: Floats) -> Floats:
        return self._event.cdf(grid)

    def density_slope(self, grid: Floats) -> Floats:
        """The true f′, for the oracle's bias correction."""
        key = grid.tobytes()
        if key not in self._slope_cache:
            self._slope_cache[key] = density_slope(self._event, grid, self.support)
        return self._slope_cache[key]

    def fits(self, data: CurrentStatusData, t: Floats, bandwidth: float | None, kernel: str | None) -> dict[str, Any]:
        """The point estimates that figures draw beside an interval."""
        smoothed = smle(data, t, bandwidth=bandwidth, support=self.support, kernel=kernel or "triweight")
        return {"MLE": mle(data), "SMLE": smoothed}
