"""The Cox design with two inspections."""

from typing import Any, ClassVar

import numpy as np

from estimators import _checks, cox
from estimators._types import Floats
from estimators.cox.estimates import spread
from estimators.errors import InputError
from sim.designs.contract import Target
from sim.designs.laws import draw, make_law


class CoxCase2:
    """Hazard λ₀(t)·exp(βᵀs), with `baseline` the law at s = 0; inspections at T ~ `first` and T + `gap`.

    `covariates` has one law per coefficient; they are independent.
    """

    model = "interval-censored"
    revision = 1
    support = (0.0, np.inf)
    default_grid: ClassVar[dict[str, float]] = {"start": 0.1, "stop": 3.0, "step": 0.1}

    def __init__(self, baseline: Any, first: Any, gap: Any, covariates: Any, coefficients: Any) -> None:
        laws = {
            key: make_law(law, f"design.{key}") for key, law in (("baseline", baseline), ("first", first), ("gap", gap))
        }
        for key, law in laws.items():
            if law.support()[0] < 0:
                raise InputError(f"design.{key} can be negative; add truncate: [0, b] to it")
        self._baseline, self._first, self._gap = laws.values()
        self.coefficients = _checks.vector(coefficients, "design.coefficients")
        if not isinstance(covariates, list) or len(covariates) != self.coefficients.size:
            raise InputError(f"design.covariates must list {self.coefficients.size} laws, one per coefficient")
        self._covariates = [make_law(law, f"design.covariates.{j}") for j, law in enumerate(covariates)]

    def sample(self, n: int, rng: np.random.Generator) -> cox.IntervalData:
        covariates = np.column_stack([draw(law, n, rng) for law in self._covariates])
        first = draw(self._first, n, rng)
        second = first + draw(self._gap, n, rng)
        # Survival is (1 − F₀)^c, so the event is at the time where F₀ reaches this.
        reached = -np.expm1(-rng.standard_exponential(n) * np.exp(-covariates @ self.coefficients))
        by_first, by_second = reached <= self._baseline.cdf(first), reached <= self._baseline.cdf(second)
        return cox.IntervalData.from_inspections(first, second, by_first, by_second & ~by_first, covariates)

    def truth(self, grid: Floats) -> Floats:
        return self._baseline.cdf(grid)

    def targets(self, grid: Floats) -> dict[str, Target]:
        names = [f"s{j + 1}" for j in range(self.coefficients.size)]
        return {
            "": Target("F₀(t)", self.truth(grid), {"t": grid.tolist()}),
            "coefficient_": Target("β", self.coefficients, {"coefficient": names}),
        }

    def fits(self, data: cox.IntervalData, t: Floats, bandwidth: float | None, kernel: str | None) -> dict[str, Any]:
        fit = cox.fit(data)
        bandwidth = bandwidth or spread(fit) * data.n**-0.2
        return {"MLE": fit.baseline, "SMLE": cox.smle(fit, t, bandwidth=bandwidth, kernel=kernel or "epanechnikov")}
