"""The competing risks design with one inspection."""

from typing import Any

import numpy as np

from estimators import competing_risks
from estimators.common import checks
from estimators.common.types import Floats
from estimators.competing_risks.estimates import hazard_from
from estimators.errors import InputError
from sim.designs.inspection import InspectedOnce
from sim.designs.laws import make_law
from sim.targets import Target


def draw_causes(times: Floats, distributions: Floats, rng: np.random.Generator) -> competing_risks.CompetingRisksData:
    """`distributions` has F_k at each subject's time, a row per cause."""
    causes, passed = len(distributions), (rng.random(times.size) >= np.cumsum(distributions, axis=0)).sum(axis=0)
    return competing_risks.CompetingRisksData(times, (passed + 1) % (causes + 1), causes)


class CompetingRisks(InspectedOnce):
    """Cause k strikes with probability `probabilities[k−1]`, at a time drawn from `events[k−1]`."""

    model = "competing risks"
    revision = 1

    def __init__(
        self, probabilities: Any, events: Any, inspection: Any, resolution: float | None = None, support: Any = None
    ) -> None:
        super().__init__(inspection, resolution, support)
        self._probabilities = checks.vector(probabilities, "design.probabilities")[:, None]
        if self._probabilities.min() < 0 or self._probabilities.sum() > 1 + 1e-9:
            raise InputError("design.probabilities must not be negative, and must sum to at most 1")
        if not isinstance(events, list) or len(events) != len(self._probabilities):
            raise InputError(f"design.events must list {len(self._probabilities)} laws, one per cause")
        self._events = [make_law(law, f"design.events.{k}") for k, law in enumerate(events)]

    def sample(self, n: int, rng: np.random.Generator) -> competing_risks.CompetingRisksData:
        times = self.inspection_times(n, rng)
        return draw_causes(times, self.truth(times), rng)

    def truth(self, grid: Floats) -> Floats:
        return self._probabilities * np.array([law.cdf(grid) for law in self._events])

    def targets(self, grid: Floats) -> dict[str, Target]:
        coords = {"cause": list(range(1, len(self._events) + 1)), "t": grid.tolist()}
        distribution, density = (
            self.truth(grid),
            self._probabilities * np.array([law.pdf(grid) for law in self._events]),
        )
        return {
            "": Target("sub-distribution", distribution, coords),
            "hazard_": Target("sub-distribution hazard", hazard_from(density, distribution, "subdistribution"), coords),
            "cause_hazard_": Target(
                "cause-specific hazard", hazard_from(density, distribution, "cause_specific"), coords
            ),
        }

    def fits(
        self, data: competing_risks.CompetingRisksData, t: Floats, bandwidth: float | None, kernel: str | None
    ) -> dict[str, Any]:
        fit = competing_risks.mle(data)
        smoothed = competing_risks.smle(fit, t, bandwidth=bandwidth, support=self.support, kernel=kernel or "triweight")
        return {"MLE": fit.distributions, "SMLE": smoothed}
