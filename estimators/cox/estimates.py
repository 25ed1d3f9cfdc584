"""The joint nonparametric MLE of the Cox model, and the smoothed baseline."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Ints
from estimators.cox import solver
from estimators.cox.data import IntervalData
from estimators.cox.likelihood import derivatives, empty_terms, log_likelihood, reduce_to_innermost
from estimators.cox.refits import baseline_steps
from estimators.cox.whitening import Whitening
from estimators.errors import EstimationError
from estimators.smoothing import Smoother
from estimators.steps import StepFunction, middle_of_mass


@dataclass(frozen=True, eq=False)
class CoxFit:
    """What `fit` returns.

    Attributes
    ----------
    names : tuple of str
        The names of the covariates.
    coefficients : ndarray
        β, the log hazard ratios.
    baseline : StepFunction
        F₀ = 1 − exp(−Λ), the distribution of the event time at covariates 0.
    at_means : StepFunction
        The same at the covariates' means, which keeps its precision when 0 is far from the data.
    loglik : float
        The log likelihood.
    gap : float
        The largest violation of the Karush–Kuhn–Tucker conditions, per subject.
    converged : bool
        False if the solver stalled.
    status : str
        "converged", "not converged", or "degenerate" if there are no covariates and all intervals share a point.
    iterations : int
        The number of Newton steps.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> fitted = cox.fit(data)
    >>> print(fitted.names, fitted.status, fitted.baseline([1, 2]).round(2))
    ('s1',) converged [0.21 0.5 ]
    """

    names: tuple[str, ...]
    coefficients: Floats
    baseline: StepFunction
    at_means: StepFunction
    loglik: float
    gap: float
    converged: bool
    status: str
    iterations: int


def fit(data: IntervalData, *, tolerance: float = 1e-10) -> CoxFit:
    """Maximise Σ log{exp(−Λ(L)c) − exp(−Λ(R)c)}, c = exp(βᵀs), over β and non-decreasing Λ.

    Λ jumps at right ends of Turnbull's innermost intervals; with no covariates this is his estimator.
    An exact time counts as an interval that holds only that time.

    Parameters
    ----------
    data : IntervalData
        The sample.
    tolerance : float
        The `gap` below which the fit has converged.

    Returns
    -------
    CoxFit
        The coefficients and the baseline.

    Raises
    ------
    EstimationError
        If the data do not determine β: constant or collinear covariates, separation, or no informative observation.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> print(cox.fit(data).coefficients.round(2))
    [0.74]
    """
    tolerance, white = checks.positive(tolerance, "tolerance"), Whitening.of(data)
    times, ranks = rank_times(open_left(data), data.right)
    status, ends, point, loglik, gap, iterations = solver.solve(
        ranks[0],
        ranks[1],
        data.weights,
        white.covariates,
        times.size,
        np.empty(0),
        np.zeros(len(data.names)),
        tolerance,
    )
    coefficients = point[ends.size - 1 :]
    if status == solver.NO_INFORMATION and data.names:
        raise EstimationError(f"{why_uninformative(data)}, so the coefficients cannot be estimated")
    if status == solver.UNBOUNDED:
        effects = np.abs(white.to_original @ coefficients) * data.covariates.std(axis=0)
        raise EstimationError(
            "separation: the likelihood has no maximum at a finite, unique β. The covariates (most of all "
            f"{data.names[effects.argmax()]}) predict the order of some subjects' events perfectly, or the data have "
            "no information about their effect"
        )

    def distribution(origin: Floats) -> StepFunction:
        where, values = np.empty(ends.size, np.int64), np.empty(ends.size)
        count = baseline_steps(ends, point, origin, times.size, where, values)
        return StepFunction(times[where[:count]], values[:count])

    label = {solver.CONVERGED: "converged", solver.NO_INFORMATION: "degenerate"}.get(status, "not converged")
    return CoxFit(
        tuple(data.names),
        white.to_original @ coefficients,
        distribution(white.origin),
        distribution(0 * white.origin),
        loglik,
        gap,
        status != solver.STALLED,
        label,
        iterations,
    )


def converged_fit(data: IntervalData) -> CoxFit:
    """A fit that intervals and studies can build on."""
    result = fit(data)
    if result.status == "degenerate":
        raise EstimationError(f"{why_uninformative(data)}, so the distribution cannot be estimated")
    if not result.converged:
        raise EstimationError("the Cox fit did not converge")
    return result


def wald_errors(data: IntervalData, fitted: CoxFit) -> Floats:
    """The standard errors of β from the curvature of the profile likelihood.

    They are increased by 3%, because β̂ is biased away from 0 until n is in the thousands.
    """
    if not data.names:
        return np.empty(0)
    white, (times, (left, right)) = Whitening.of(data), rank_times(open_left(data), data.right)
    rows, start = (left, right, data.weights, white.covariates, times.size), white.whitened(fitted.coefficients)
    point = solver.solve(*rows, np.empty(0), start, 1e-10).point
    problem, _ = reduce_to_innermost(*rows)
    terms = empty_terms(problem)
    log_likelihood(problem, point, terms)
    _, system = derivatives(problem, point.size, terms)
    information = solver.profile_information(system, point)
    return 1.03 * np.sqrt(np.diag(white.to_original @ np.linalg.solve(information, white.to_original.T)))


def smle(fitted: CoxFit, t: ArrayLike, *, bandwidth: ArrayLike, kernel: str = "epanechnikov") -> Floats:
    """The smoothed baseline F̃₀(t), reflected at 0.

    Parameters
    ----------
    fitted : CoxFit
        From `fit`.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like
        One bandwidth, or one for each t.
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".

    Returns
    -------
    ndarray
        With a value per t.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> print(cox.smle(cox.fit(data), [1.5, 2.5], bandwidth=1).round(2))
    [0.22 0.45]
    """
    return np.clip(smoother_for(t, bandwidth, kernel).smooth(fitted.baseline), 0, 1)


def smoother_for(t: ArrayLike, bandwidth: ArrayLike, kernel: str) -> Smoother:
    return Smoother.checked(t, bandwidth, (0.0, math.inf), kernel)


def spread(fitted: CoxFit) -> float:
    """The time over which the middle 80% of the fitted mass lies: the scale of a bandwidth."""
    steps = fitted.at_means
    if steps.times.size == 0:
        return 1.0
    first, last = middle_of_mass(steps)
    return last - first or last or 1.0


def open_left(data: IntervalData) -> Floats:
    """The left ends. That of an exact time is moved to the float just below it, so that (left, right] is not empty."""
    exact = data.left == data.right
    return np.where(exact, np.nextafter(data.left, -np.inf), data.left) if exact.any() else data.left


def rank_times(*columns: Floats) -> tuple[Floats, Ints]:
    """The sorted distinct times, ending with ∞, and each column's ranks among them."""
    times, ranks = np.unique(np.concatenate((*columns, [np.inf])), return_inverse=True)
    return times, ranks[:-1].astype(np.uint32).reshape(len(columns), -1)


def why_uninformative(data: IntervalData) -> str:
    if np.isinf(data.right).all():
        return "all subjects are right-censored"
    return "all subjects are left-censored" if (data.left == 0).all() else "all subjects' intervals share a point"
