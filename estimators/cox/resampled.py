"""Bootstrap intervals for the baseline F₀(t) and the coefficients β."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from estimators import intervals
from estimators._random import stream_key
from estimators.common import checks
from estimators.common.interval import Interval
from estimators.common.types import Floats, Progress, Seed
from estimators.cox.bandwidth import smoothed_at
from estimators.cox.data import IntervalData
from estimators.cox.estimates import CoxFit, converged_fit, smoother_for
from estimators.cox.schemes import ModelScheme, Refits, RowScheme

RULES = ("basic", "percentile", "studentised")
RESAMPLINGS = ("model", "rows")


@dataclass(frozen=True, eq=False)
class CoxIntervals:
    """What `CoxBootstrap.intervals` returns.

    Attributes
    ----------
    baseline : Interval
        The intervals for F₀, with a value per t.
    coefficients : Interval
        The intervals for β.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> found = cox.bootstrap(data, [1.5], bandwidth=1, seed=1).intervals().coefficients
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.19] [1.22]
    """

    baseline: Interval
    coefficients: Interval


@dataclass(frozen=True, eq=False)
class CoxBootstrap:
    """What `bootstrap` returns: resampled estimates, from which `intervals` makes any of three kinds.

    Attributes
    ----------
    fit : CoxFit
        The fit to the original sample.
    bandwidth : float
        The bandwidth that was passed to `bootstrap`.
    baseline : ndarray
        F̃₀ at each t.
    resampled_baseline, resampled_coefficients : ndarray
        A row for each resample whose refit converged.
    failed_resamples : int
        The number of resamples whose refit failed.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> cox.bootstrap(data, [1, 1.5, 2], bandwidth=1, bootstraps=200, seed=1).resampled_baseline.shape
    (200, 3)
    """

    fit: CoxFit
    bandwidth: float
    baseline: Floats
    resampled_baseline: Floats
    resampled_coefficients: Floats
    failed_resamples: int
    _nested_scales: Callable[[int, Progress], tuple[Floats, int]] = field(repr=False)

    def intervals(
        self, rule: str = "basic", *, level: float = 0.95, nested_bootstraps: int = 30, progress: Progress = None
    ) -> CoxIntervals:
        """Intervals from the quantiles q of these resamples.

        Parameters
        ----------
        rule : str
            "basic", [2θ̂ − q_{1−α/2}, 2θ̂ − q_{α/2}]; "percentile", [q_{α/2}, q_{1−α/2}]; or "studentised".
        level : float
            The confidence level.
        nested_bootstraps : int
            For the studentised rule: the number of further refits that give each resample's standard error.
        progress : callable, optional
            Called as `progress(done, total)` while resampling.

        Returns
        -------
        CoxIntervals
            The intervals for the baseline and the coefficients.
        """
        level, failed = checks.level(level), self.failed_resamples
        checks.choice(rule, RULES, "interval rule")
        estimate = np.concatenate((self.baseline, self.fit.coefficients))
        resampled = np.hstack((self.resampled_baseline, self.resampled_coefficients))
        unstudentised = None
        if rule == "studentised":
            scales, nested_failed = self._nested_scales(check_nested(nested_bootstraps), progress)
            scale, failed = _standard_error(resampled), failed + nested_failed
            lower, upper = intervals.studentised(estimate, scale, resampled, scales, estimate, level)
            unstudentised = scale[: self.baseline.size] == 0
        elif rule == "basic":
            lower, upper = intervals.basic(estimate, resampled, estimate, level)
        else:
            lower, upper = intervals.percentile(resampled, level)
        size = self.baseline.size
        limits = intervals.clipped((lower[:size], upper[:size]))
        return CoxIntervals(
            Interval(self.baseline, *limits, np.full(size, self.bandwidth), unstudentised, failed),
            Interval(self.fit.coefficients, lower[size:], upper[size:], failed_resamples=failed),
        )


def bootstrap(
    data: IntervalData,
    t: ArrayLike,
    *,
    bandwidth: float,
    kernel: str = "epanechnikov",
    resampling: str | None = None,
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> CoxBootstrap:
    """Resample, and refit β and Λ each time. Refits that fail are counted and left out.

    Parameters
    ----------
    data : IntervalData
        The sample.
    t : array_like
        The times at which to estimate.
    bandwidth : float
        The bandwidth of the smoothed baseline, for example from `two_step_bandwidth`.
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
    resampling : str, optional
        "model" keeps the inspection times and covariates, and draws from the smoothed fit. "rows" draws whole subjects.
        By default "model" if both inspection times are known, unless covariates 0 are far from the data.
    bootstraps : int
        The number of resamples.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    CoxBootstrap
        Its `intervals` gives the limits.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> found = cox.bootstrap(data, [1.5], bandwidth=1, seed=1).intervals("percentile").baseline
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.15] [0.31]
    """
    bandwidth = checks.positive(bandwidth, "bandwidth")
    smoother, fitted, rng = smoother_for(t, bandwidth, kernel), converged_fit(data), checks.generator(seed)
    bootstraps = checks.bootstraps(bootstraps, smoother.t.size)
    resampling = checks.choice(resampling or usual_resampling(data, fitted), RESAMPLINGS, "resampling")
    key, nested_key = stream_key(rng), stream_key(rng)

    if resampling == "model":
        model = ModelScheme(data)
        refits = model.draw(
            partial(smoothed_at, fitted.baseline, bandwidth, kernel), fitted.coefficients, key, bootstraps, progress
        )

        def nested(b: int, key: np.uint64, count: int) -> Refits:
            return model.draw(
                partial(smoothed_at, refits.baselines[b], bandwidth, kernel),
                refits.coefficients[b],
                key,
                count,
                nested=True,
            )
    else:
        rows, outer_key = RowScheme(data, fitted), key
        refits = rows.draw(key, bootstraps, progress)

        def nested(b: int, key: np.uint64, count: int) -> Refits:
            return rows.draw(key, count, pool=rows.members(outer_key, int(refits.numbers[b])))

    def nested_scales(count: int, progress: Progress) -> tuple[Floats, int]:
        keys, scales, failed = checks.generator(int(nested_key)), [], 0
        for b in range(refits.numbers.size):
            inner = nested(b, stream_key(keys), count)
            scales.append(_standard_error(np.hstack((smoother.smooth_batch(inner.baselines), inner.coefficients))))
            failed += inner.failed
            if progress is not None:
                progress(b + 1, refits.numbers.size)
        return np.array(scales), failed

    resampled = smoother.smooth_batch(refits.require_most().baselines)
    baseline = np.clip(smoother.smooth(fitted.baseline), 0, 1)
    return CoxBootstrap(fitted, bandwidth, baseline, resampled, refits.coefficients, refits.failed, nested_scales)


def usual_resampling(data: IntervalData, fitted: CoxFit) -> str:
    """The default resampling: "model" if both inspection times are known and s = 0 is near the data, else "rows".

    The model scheme smooths F₀ at s = 0. Far from the data, that curve is almost 0 or 1 and gives no information.
    """
    return "model" if data.inspections is not None and not is_extrapolated(data, fitted) else "rows"


def is_extrapolated(data: IntervalData, fitted: CoxFit) -> bool:
    """Whether the hazard at s = 0 is outside the range of the subjects' hazards by more than a factor e."""
    log_risks = data.covariates @ fitted.coefficients
    return bool(log_risks.min() > 1 or log_risks.max() < -1)


def check_nested(count: int) -> int:
    return checks.whole_number(count, "nested_bootstraps", 2, 10_000)


def _standard_error(resampled: Floats) -> Floats:
    """The standard deviation of each column. It is 0 with fewer than two rows, or if it is only rounding error."""
    if len(resampled) < 2:
        return np.zeros(resampled.shape[1])
    errors = resampled.std(axis=0, ddof=1)
    return np.where(errors > 1e-13 * np.abs(resampled).max(axis=0), errors, 0.0)
