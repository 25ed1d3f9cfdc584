"""Methods for the Cox model with interval censoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from estimators import Interval, cox
from estimators.common import checks
from estimators.common.types import Floats, Progress
from estimators.cox import IntervalData
from estimators.cox.estimates import converged_fit, spread
from estimators.cox.parametric import FAMILIES
from estimators.cox.resampled import RESAMPLINGS, RULES, check_nested
from estimators.errors import InputError
from estimators.kernels import get_kernel
from sim.config.grids import make_grid
from sim.methods.bandwidths import Power, bandwidth_rule
from sim.methods.declare import Declaration, ForFit, Role, Weakness, building_on, method
from sim.methods.shared import SharedWork

MODEL = "interval-censored"
_CURVE = Weakness(
    "everywhere", "its intervals for the curve miss the truth too often. At early times, even the studentised ones do"
)


@dataclass
class TwoStep:
    """The two-step bootstrap bandwidth for the points `at` (by default the grid), among `candidates`."""

    pilot: str = "exponential"
    at: Any = None
    candidates: Any = None

    def __post_init__(self) -> None:
        checks.choice(self.pilot, FAMILIES, "bandwidth.pilot")
        if self.at is not None:
            self.at = checks.times(self.at, "bandwidth.at")
        if self.widths is not None:
            checks.bandwidths(self.widths, self.widths.size)

    @cached_property
    def widths(self) -> Floats | None:
        return None if self.candidates is None else make_grid(self.candidates, "bandwidth.candidates")

    def choose(
        self, data: IntervalData, grid: Floats, kernel: str, bootstraps: int, rng: Generator, progress: Progress = None
    ) -> cox.BandwidthChoice:
        return cox.two_step_bandwidth(
            data,
            grid if self.at is None else self.at,
            candidates=self.widths,
            pilot=self.pilot,
            kernel=kernel,
            bootstraps=bootstraps,
            seed=rng,
            progress=progress,
        )


def rule_for(bandwidth: Any, grid: Floats) -> TwoStep | Power | float:
    if isinstance(bandwidth, list):
        raise InputError("the Cox model resamples from one smoothed curve, so it takes one bandwidth, not a list")
    rule = bandwidth_rule(bandwidth, {"two_step": TwoStep, "power": Power}, grid)
    return float(rule[0]) if isinstance(rule, np.ndarray) else rule  # type: ignore[no-any-return]


def bandwidth_for(
    data: IntervalData,
    grid: Floats,
    bandwidth: Any,
    kernel: str,
    bootstraps: int,
    rng: Generator,
    progress: Progress = None,
) -> tuple[float, int]:
    """The bandwidth, and how many refits failed while choosing it."""
    rule = rule_for("power" if bandwidth is None and data.inspections is None else bandwidth, grid)
    if isinstance(rule, TwoStep):
        choice = rule.choose(data, grid, kernel, bootstraps, rng, progress)
        return choice.h_smo, choice.failed_resamples
    if isinstance(rule, Power):  # the support is unbounded, so the spread of the events replaces b − a
        return rule(data.n, (0.0, spread(converged_fit(data))), 0.0), 0
    return rule, 0


def _check(
    grid: Floats,
    bandwidth: Any = None,
    kernel: str = "epanechnikov",
    rule: str = "basic",
    resampling: str = "model",
    nested_bootstraps: int = 30,
) -> None:
    rule_for(bandwidth, grid)
    get_kernel(kernel)
    checks.choice(rule, RULES, "interval rule")
    checks.choice(resampling, RESAMPLINGS, "resampling")
    check_nested(nested_bootstraps)


@method(Declaration(MODEL, revision=1, study="consistency", check=_check))
def resampled(
    data: IntervalData,
    grid: Floats,
    bootstraps: int,
    rng: Generator,
    bandwidth: Any = None,
    kernel: str = "epanechnikov",
    resampling: str | None = None,
    progress: Progress = None,
    shared: SharedWork | None = None,
) -> cox.CoxBootstrap:
    """The bootstrap resamples of the Cox model's estimates.

    Interval rules with the same `stream` would draw the same ones, so they share them.
    """

    def resample() -> cox.CoxBootstrap:
        width, failed = bandwidth_for(data, grid, bandwidth, kernel, bootstraps, rng, progress)
        found = cox.bootstrap(
            data,
            grid,
            bandwidth=width,
            kernel=kernel,
            resampling=resampling,
            bootstraps=bootstraps,
            seed=rng,
            progress=progress,
        )
        return replace(found, failed_resamples=found.failed_resamples + failed)

    key = ("resamples", bootstraps, repr((rng.bit_generator.state, bandwidth)), kernel, resampling)
    return resample() if shared is None else shared.once(key, resample)


@method(
    Declaration(
        MODEL,
        revision=1,
        for_fit=ForFit(
            smooths=True, resamples=True, weaknesses={"": _CURVE}, roles={"cox_basic": Role.DEFAULT_SMOOTHER}
        ),
        check=_check,
    )
)
@building_on(resampled)
def intervals(
    resamples: cox.CoxBootstrap, level: float, rule: str, nested_bootstraps: int = 30, progress: Progress = None
) -> dict[str, Interval]:
    """Bootstrap intervals for the Cox model, around the smoothed baseline and the MLE of the coefficients."""
    found = resamples.intervals(rule, level=level, nested_bootstraps=nested_bootstraps, progress=progress)
    return {"": found.baseline, "coefficient_": found.coefficients}


@method(
    Declaration(
        MODEL,
        revision=2,
        for_fit=ForFit(resamples=True, gives_curves=True, roles={"cox_robust": Role.DEFAULT}),
        check=_check,
    )
)
def robust(
    data: IntervalData,
    grid: Floats,
    level: float,
    bootstraps: int,
    rng: Generator,
    resampling: str | None = None,
    curves: Sequence[Floats] = (),
    progress: Progress = None,
) -> dict[str, Interval]:
    """covsim's recommended intervals for the Cox model.

    The curves at the covariates in `curves` use the same resamples as the baseline.
    """
    found = cox.robust(
        data, grid, resampling=resampling, level=level, bootstraps=bootstraps, seed=rng, progress=progress
    )
    others = {f"curve{k}_": found.curve(covariates) for k, covariates in enumerate(curves)}
    return {"": found.baseline, "coefficient_": found.coefficients} | others


@method(Declaration(MODEL, revision=1, study="bandwidth", check=_check))
def two_step(
    data: IntervalData, grid: Floats, bootstraps: int, rng: Generator, bandwidth: Any, kernel: str = "epanechnikov"
) -> tuple[cox.BandwidthChoice, Floats]:
    """The two-step bootstrap choice of the bandwidth.

    It returns the choice, and the SMLE at the grid's one point for every candidate bandwidth.
    """
    rule = rule_for(bandwidth, grid)
    assert isinstance(rule, TwoStep)  # the bandwidth study has checked this
    choice = rule.choose(data, grid, kernel, bootstraps, rng)
    points = np.full(choice.candidates.size, grid[0])
    return choice, cox.smle(choice.fit, points, bandwidth=choice.candidates, kernel=kernel)
