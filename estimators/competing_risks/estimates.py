"""Point estimates under competing risks. Each array has a row per cause and a column per t."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.competing_risks.data import CompetingRisksData, support_of
from estimators.competing_risks.solver import solve
from estimators.errors import EstimationError
from estimators.smoothing import Smoother, smoother_within
from estimators.steps import StepFunction

HAZARDS = ("subdistribution", "cause_specific")
_DENSITY_EXPONENT = 1 / 7


@dataclass(frozen=True, eq=False)
class CompetingRisksFit:
    """What `mle` returns. Call it at t for the sub-distributions, with a row per cause.

    Attributes
    ----------
    distributions : tuple of StepFunction
        F̂_k is entry k − 1.
    loglik : float
        The log likelihood.
    gap : float
        The largest violation of the Fenchel conditions, per subject.
    converged : bool
        Whether the gap is below the tolerance.
    iterations : int
        The number of Newton steps.
    data : CompetingRisksData
        The sample.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> fit = competing_risks.mle(data)
    >>> print(fit.converged, fit.distributions[0].times, fit(2).round(2))
    True [1. 2. 3.] [0.28 0.12]
    """

    distributions: tuple[StepFunction, ...]
    loglik: float
    gap: float
    converged: bool
    iterations: int
    data: CompetingRisksData = field(default=None, repr=False)  # type: ignore[assignment]

    def __call__(self, t: ArrayLike) -> Floats:
        return np.array([steps(t) for steps in self.distributions])


def mle(data: CompetingRisksData, *, tolerance: float = 1e-10) -> CompetingRisksFit:
    """Maximise Σ log F_k(T) over failures + Σ log(1 − F₊(T)) over the rest, with F₊ = Σ F_k ≤ 1.

    See Groeneboom, Maathuis and Wellner (2008). F̂_k jumps only where cause k is seen.

    Parameters
    ----------
    data : CompetingRisksData
        The sample.
    tolerance : float
        The `gap` below which the fit has converged.

    Returns
    -------
    CompetingRisksFit
        The sub-distributions, as step functions.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> print(competing_risks.mle(data)([1, 3]).round(2))
    [[0.15 0.35]
     [0.05 0.2 ]]
    """
    causes, rows, values, loglik, gap, iterations = solve(data.counts, checks.positive(tolerance, "tolerance"))
    steps = [StepFunction(data.time[rows[causes == k]], values[causes == k]) for k in range(1, data.causes + 1)]
    return CompetingRisksFit(tuple(steps), loglik, gap, bool(gap < tolerance), iterations, data)


def converged_mle(data: CompetingRisksData | CompetingRisksFit) -> CompetingRisksFit:
    fit = data if isinstance(data, CompetingRisksFit) else mle(data)
    if not fit.converged:
        raise EstimationError("the competing risks fit did not converge")
    return fit


def smle(
    data: CompetingRisksData | CompetingRisksFit,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
) -> Floats:
    """The smoothed sub-distributions.

    Parameters
    ----------
    data : CompetingRisksData or CompetingRisksFit
        The sample, or the result of `mle` for it, which avoids a second fit.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One bandwidth, or one for each t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        The interval [a, b]. The smoother reflects at its ends. By default [min T, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".

    Returns
    -------
    ndarray
        A row per cause and a column per t.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> print(competing_risks.smle(data, [1.5, 2.5]).round(2))
    [[0.15 0.28]
     [0.05 0.12]]
    """
    fit = converged_mle(data)
    return smoothed(smoother_for(fit.data, t, bandwidth, support, kernel), fit.distributions)


def density(
    data: CompetingRisksData | CompetingRisksFit,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
) -> Floats:
    """The sub-densities: kernel estimates from the MLE's jumps, with a linear boundary kernel, cut off at 0.

    Parameters
    ----------
    data : CompetingRisksData or CompetingRisksFit
        The sample, or the result of `mle` for it, which avoids a second fit.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One bandwidth, or one for each t. By default (b − a)·n^(−1/7).
    support : (float, float), optional
        The interval [a, b]. The boundary kernel is used near its ends. By default [min T, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".

    Returns
    -------
    ndarray
        A row per cause and a column per t.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> print(competing_risks.density(data, [2], bandwidth=2).round(2))
    [[0.14]
     [0.08]]
    """
    fit = converged_mle(data)
    return densities(density_smoother_for(fit.data, t, bandwidth, support, kernel), fit.distributions)


def hazard(
    data: CompetingRisksData | CompetingRisksFit,
    t: ArrayLike,
    *,
    kind: str,
    bandwidth: ArrayLike | None = None,
    density_bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
) -> Floats:
    """The hazards, from `density` and `smle`.

    Parameters
    ----------
    data : CompetingRisksData or CompetingRisksFit
        The sample, or the result of `mle` for it, which avoids a second fit.
    t : array_like
        The times at which to estimate.
    kind : str
        "subdistribution" for f_k/(1 − F̃_k), or "cause_specific" for f_k/(1 − F̃₊).
    bandwidth : float or array_like, optional
        One bandwidth, or one for each t. By default (b − a)·n^(−1/5).
    density_bandwidth : float or array_like, optional
        The bandwidth of the densities in the hazards. By default (b − a)·n^(−1/7).
    support : (float, float), optional
        The interval [a, b]. The smoother reflects at its ends. By default [min T, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".

    Returns
    -------
    ndarray
        A row per cause and a column per t. It is infinite where nobody is left at risk.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData.from_counts([1, 2, 3], [[80, 15, 5], [60, 28, 12], [45, 35, 20]])
    >>> print(competing_risks.hazard(data, [2], kind="cause_specific", density_bandwidth=2).round(2))
    [[0.2 ]
     [0.11]]
    """
    checks.choice(kind, HAZARDS, "kind of hazard")
    fit = converged_mle(data)
    numerators = density(fit, t, bandwidth=density_bandwidth, support=support, kernel=kernel)
    return hazard_from(numerators, smle(fit, t, bandwidth=bandwidth, support=support, kernel=kernel), kind)


def smoother_for(
    data: CompetingRisksData, t: ArrayLike, bandwidth: ArrayLike | None, support: Support | None, kernel: str
) -> Smoother:
    return smoother_within(data.time, data.n, t, bandwidth, support_of(data, support), kernel)


def density_smoother_for(
    data: CompetingRisksData, t: ArrayLike, bandwidth: ArrayLike | None, support: Support | None, kernel: str
) -> Smoother:
    return smoother_within(data.time, data.n, t, bandwidth, support_of(data, support), kernel, _DENSITY_EXPONENT)


def smoothed(smoother: Smoother, distributions: tuple[StepFunction, ...]) -> Floats:
    return np.clip([smoother.smooth(steps) for steps in distributions], 0, 1)


def densities(smoother: Smoother, distributions: tuple[StepFunction, ...]) -> Floats:
    return np.maximum([steps.jumps @ smoother.density_weights(steps.times) for steps in distributions], 0)


def hazard_from(density: Floats, distribution: Floats, kind: str) -> Floats:
    """The hazard, from arrays whose last two axes are (cause, t). It is infinite where nobody is left at risk."""
    at_risk = 1 - (distribution if kind == "subdistribution" else distribution.sum(axis=-2, keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(density > 0, density / np.where(at_risk > 1e-12, at_risk, 0.0), 0.0)
