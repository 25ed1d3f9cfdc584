"""Designs for the Cox model: two inspections, visits at random gaps, or visits on a schedule."""

from typing import Any

import numpy as np

from estimators import cox
from estimators.common import checks
from estimators.common.types import Floats
from estimators.cox.estimates import spread
from estimators.errors import InputError
from sim.designs.inspection import rounded
from sim.designs.laws import Law, draw, make_law
from sim.designs.schedule import Schedule
from sim.targets import Target


class _ProportionalHazards:
    """Hazard λ₀(t)·exp(βᵀs), with `baseline` the law at s = 0.

    `covariates` has one law per coefficient; they are independent, and may be discrete.
    """

    model = "interval-censored"
    revision = 1
    support = (0.0, np.inf)
    default_grid: Any = {"start": 0.1, "stop": 3.0, "step": 0.1}  # noqa: RUF012

    def __init__(self, baseline: Any, covariates: Any, coefficients: Any) -> None:
        self._baseline = _law_of_times(baseline, "baseline")
        self.coefficients = checks.vector(coefficients, "design.coefficients")
        if not isinstance(covariates, list) or len(covariates) != self.coefficients.size:
            raise InputError(f"design.covariates must list {self.coefficients.size} laws, one per coefficient")
        self._covariates = [make_law(law, f"design.covariates.{j}", discrete=True) for j, law in enumerate(covariates)]

    def _draw_covariates(self, n: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([draw(law, n, rng) for law in self._covariates])

    def _draw_events(self, covariates: Floats, rng: np.random.Generator) -> Floats:
        """Draw the value of F₀ at each subject's event time. The survival function is (1 − F₀)^c, with c = exp(βᵀs)."""
        return -np.expm1(-rng.standard_exponential(len(covariates)) * np.exp(-covariates @ self.coefficients))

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


class CoxCase2(_ProportionalHazards):
    """Inspections at T ~ `first` and T + `gap`. The sample keeps both times."""

    def __init__(self, baseline: Any, first: Any, gap: Any, covariates: Any, coefficients: Any) -> None:
        super().__init__(baseline, covariates, coefficients)
        self._first, self._gap = _law_of_times(first, "first"), _law_of_times(gap, "gap")

    def sample(self, n: int, rng: np.random.Generator) -> cox.IntervalData:
        covariates = self._draw_covariates(n, rng)
        first = draw(self._first, n, rng)
        second = first + draw(self._gap, n, rng)
        reached = self._draw_events(covariates, rng)
        by_first, by_second = reached <= self._baseline.cdf(first), reached <= self._baseline.cdf(second)
        return cox.IntervalData.from_inspections(first, second, by_first, by_second & ~by_first, covariates)


class CoxVisits(_ProportionalHazards):
    """`visits` visits, each a `gap` after the one before. The sample keeps only (left, right], as real files do.

    Each visit is missed with probability `missed`, and `resolution` rounds the visits' times to its multiples.
    A share `exact` of the subjects is observed continuously until their last scheduled visit.
    """

    def __init__(
        self,
        baseline: Any,
        visits: int,
        gap: Any,
        covariates: Any,
        coefficients: Any,
        missed: float = 0.0,
        exact: float = 0.0,
        resolution: float | None = None,
    ) -> None:
        super().__init__(baseline, covariates, coefficients)
        self._visits, self._gap = checks.whole_number(visits, "design.visits", 1, 1000), _law_of_times(gap, "gap")
        self._missed, self._exact = _probability(missed, "missed"), _probability(exact, "exact")
        self._resolution = None if resolution is None else checks.positive(resolution, "design.resolution")

    def sample(self, n: int, rng: np.random.Generator) -> cox.IntervalData:
        covariates = self._draw_covariates(n, rng)
        reached = self._draw_events(covariates, rng)
        left, right, scheduled = np.zeros(n), np.full(n, np.inf), np.zeros(n)
        for _ in range(self._visits):
            scheduled += draw(self._gap, n, rng)
            time, attended = rounded(scheduled, self._resolution), rng.random(n) >= self._missed
            happened = reached <= self._baseline.cdf(time)
            left = np.where(attended & ~happened, time, left)
            right = np.where(attended & happened, np.minimum(time, right), right)
        watched = rng.random(n) < self._exact
        left[watched], right[watched] = time[watched], np.inf
        seen = watched & happened
        if seen.any():
            left[seen] = right[seen] = self._baseline.ppf(reached[seen])
        return cox.IntervalData(left, right, covariates)


class CoxSchedule(_ProportionalHazards):
    """Every subject has visits planned on the days `visits`. The sample keeps only (left, right].

    `jitter` moves each visit at random, as in `Schedule`. `missed` and `resolution` are as for `CoxVisits`.
    """

    def __init__(
        self,
        baseline: Any,
        visits: Any,
        covariates: Any,
        coefficients: Any,
        jitter: float = 0.0,
        missed: float = 0.0,
        resolution: float | None = None,
    ) -> None:
        super().__init__(baseline, covariates, coefficients)
        self._schedule, self._missed = Schedule.of(visits, jitter, "design."), _probability(missed, "missed")
        self._resolution = None if resolution is None else checks.positive(resolution, "design.resolution")
        self.default_grid = self._schedule.points()

    def sample(self, n: int, rng: np.random.Generator) -> cox.IntervalData:
        covariates = self._draw_covariates(n, rng)
        times = rounded(self._schedule.every_visit(n, rng), self._resolution)
        happened = self._draw_events(covariates, rng) <= self._baseline.cdf(times)
        attended = rng.random(times.shape) >= self._missed
        left = np.where(attended & ~happened, times, 0).max(axis=0)
        return cox.IntervalData(left, np.where(attended & happened, times, np.inf).min(axis=0), covariates)


def _law_of_times(config: Any, key: str) -> Law:
    law = make_law(config, f"design.{key}")
    if law.support()[0] < 0:
        raise InputError(f"design.{key} can be negative, but it is a time. Add truncate: [0, b] to its law")
    return law


def _probability(value: Any, key: str) -> float:
    if not (checks.is_number(value) and 0 <= value <= 1):
        raise InputError(f"design.{key} must be a probability, from 0 to 1, not {value!r}")
    return float(value)
