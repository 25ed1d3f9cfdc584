"""The two-step bootstrap choice of the baseline's bandwidth."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from estimators._random import stream_key
from estimators.common import checks
from estimators.common.types import Floats, Progress, Seed
from estimators.cox.data import IntervalData
from estimators.cox.estimates import CoxFit, converged_fit, smoother_for, spread
from estimators.cox.parametric import fit_parametric
from estimators.cox.schemes import ModelScheme, Refits
from estimators.resampling import stage
from estimators.steps import StepFunction


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """What `two_step_bandwidth` returns.

    Attributes
    ----------
    candidates : ndarray
        The bandwidths that were tried.
    bmse_par, bmse_smo : ndarray
        The bootstrap mean squared error of each candidate, under the parametric and under the smoothed fit.
    h_par, h_smo : float
        The candidates that minimise those two errors. `h_smo` is the chosen bandwidth.
    fit : CoxFit
        The fit to the original sample.
    failed_resamples : int
        The number of resamples that were left out because their refit failed.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import cox
    >>> event, first, gap = np.random.default_rng(1).exponential(size=(3, 200))
    >>> between = (first < event) & (event <= first + gap)
    >>> data = cox.IntervalData.from_inspections(first, first + gap, event <= first, between)
    >>> choice = cox.two_step_bandwidth(data, [1], candidates=[0.1, 0.5, 2.5], bootstraps=100, seed=1)
    >>> print(choice.candidates[choice.bmse_smo.argmin()] == choice.h_smo)
    True
    """

    candidates: Floats
    bmse_par: Floats
    bmse_smo: Floats
    h_par: float
    h_smo: float
    fit: CoxFit
    failed_resamples: int


def two_step_bandwidth(
    data: IntervalData,
    t: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    pilot: str = "exponential",
    kernel: str = "epanechnikov",
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> BandwidthChoice:
    """The bandwidth that minimises the bootstrap mean squared error of F̃₀ at t (averaged, for several t).

    Step 1 resamples from a parametric fit and gives h_par. Step 2 resamples from the SMLE at h_par.

    Parameters
    ----------
    data : IntervalData
        The sample, with both inspection times: see `IntervalData.from_inspections`.
    t : array_like
        The times at which to estimate.
    candidates : array_like, optional
        The bandwidths to try. By default 80 equal steps, up to the width of the middle 80% of the fitted event times.
    pilot : str
        The family of step 1: "exponential" or "weibull".
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
    bootstraps : int
        The number of resamples in each step.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    BandwidthChoice
        Its `h_smo` is the bandwidth.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import cox
    >>> event, first, gap = np.random.default_rng(1).exponential(size=(3, 200))
    >>> between = (first < event) & (event <= first + gap)
    >>> data = cox.IntervalData.from_inspections(first, first + gap, event <= first, between)
    >>> cox.two_step_bandwidth(data, [1], candidates=[0.1, 0.5, 2.5], bootstraps=100, seed=1).h_smo
    0.5
    """
    points, fitted, rng = checks.grid(t), converged_fit(data), checks.generator(seed)
    bootstraps = checks.bootstraps(bootstraps, points.size)
    widths = spread(fitted) * np.arange(1, 81) / 80 if candidates is None else checks.vector(candidates, "candidates")
    widths = checks.bandwidths(widths, widths.size)
    scheme = ModelScheme(data)

    def bmse(refits: Refits, truth: Floats) -> Floats:
        total = np.zeros(widths.size)
        for point, value in zip(points, truth, strict=True):  # one refit serves every bandwidth
            smoothed = smoother_for(np.full(widths.size, point), widths, kernel).smooth_batch(refits.baselines)
            total += np.mean((smoothed - value) ** 2, axis=0)
        return total / points.size

    parametric = fit_parametric(data, pilot)
    first = scheme.draw(
        parametric.baseline, parametric.coefficients, stream_key(rng), bootstraps, stage(progress, 0, 2)
    )
    bmse_par = bmse(first.require_most(), parametric.baseline(points))
    h_par = float(widths[bmse_par.argmin()])
    smooth = partial(smoothed_at, fitted.baseline, h_par, kernel)
    second = scheme.draw(smooth, fitted.coefficients, stream_key(rng), bootstraps, stage(progress, 1, 2))
    bmse_smo = bmse(second.require_most(), smooth(points))
    h_smo = float(widths[bmse_smo.argmin()])
    return BandwidthChoice(widths, bmse_par, bmse_smo, h_par, h_smo, fitted, first.failed + second.failed)


def smoothed_at(baseline: StepFunction, bandwidth: float, kernel: str, times: Floats) -> Floats:
    """The smoothed baseline at any number of times."""
    return smoother_for(0.0, bandwidth, kernel).at(times).smooth(baseline)
