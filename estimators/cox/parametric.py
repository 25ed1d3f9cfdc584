"""Cox models with an exponential or Weibull baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats
from estimators.cox.data import IntervalData
from estimators.cox.whitening import Whitening
from estimators.errors import EstimationError

FAMILIES = ("exponential", "weibull")


@dataclass(frozen=True, eq=False)
class ParametricFit:
    """What `fit_parametric` returns: Λ(t) = exp(log_rate)·t^shape at covariates 0.

    Attributes
    ----------
    family : str
        "exponential" or "weibull".
    coefficients : ndarray
        β, the log hazard ratios.
    log_rate : float
        log Λ(1).
    shape : float
        1 for the exponential.
    loglik : float
        The log likelihood.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> fitted = cox.fit_parametric(data, "weibull")
    >>> print(round(fitted.shape, 2), fitted.baseline([1, 2]).round(2))
    1.54 [0.21 0.5 ]
    """

    family: str
    coefficients: Floats
    log_rate: float
    shape: float
    loglik: float

    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        """Λ(t) at covariates 0.

        Parameters
        ----------
        t : array_like
            Any times.

        Returns
        -------
        ndarray
            With a value per t.
        """
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(np.exp(self.log_rate + self.shape * np.log(np.maximum(t, 0.0))))

    def baseline(self, t: ArrayLike) -> Floats:
        """F₀(t) = 1 − exp(−Λ(t)).

        Parameters
        ----------
        t : array_like
            Any times.

        Returns
        -------
        ndarray
            With a value per t.
        """
        return -np.expm1(-self.cumulative_hazard(t))


def fit_parametric(data: IntervalData, family: str = "exponential") -> ParametricFit:
    """Maximum likelihood by Newton's method; log Λ is linear in the parameters, so the likelihood is concave.

    An exact time contributes its density.

    Parameters
    ----------
    data : IntervalData
        The sample.
    family : str
        The family of the baseline: "exponential" or "weibull".

    Returns
    -------
    ParametricFit
        The coefficients and the baseline.

    Examples
    --------
    >>> from estimators import cox
    >>> left, right = [0, 1, 2] * 2, [1, 2, float("inf")] * 2
    >>> data = cox.IntervalData(left, right, covariates=[0, 0, 0, 1, 1, 1], weights=[10, 15, 25, 20, 18, 12])
    >>> print(cox.fit_parametric(data).coefficients.round(2))
    [0.68]
    """
    checks.choice(family, FAMILIES, "parametric family")
    if (data.right == 0).any():
        raise EstimationError("a parametric fit is not possible if an event happened at time 0")
    white = Whitening.of(data)
    likelihood = _Likelihood(data, white.covariates)
    point = np.zeros(2 + len(data.names))
    point[0] = 1.0
    free = slice(0 if family == "weibull" else 1, None)
    value, gradient, information = likelihood(point)
    for _ in range(100):
        if not np.linalg.eigvalsh(information[free, free])[0] > 1e-9 * data.weights.sum():
            break
        step = np.zeros(point.size)
        step[free] = np.linalg.solve(information[free, free], gradient[free])
        if np.abs(step).max() < 1e-8:
            log_rate = point[1] - point[0] * likelihood.log_unit + white.origin @ point[2:]
            return ParametricFit(family, white.to_original @ point[2:], float(log_rate), float(point[0]), value)
        step *= min(1.0, 5 / np.abs(step).max())
        for _ in range(50):
            trial = likelihood(point + step)
            if trial[0] >= value - 1e-12 * abs(value):
                break
            step /= 2
        else:
            break
        point, (value, gradient, information) = point + step, trial
    raise EstimationError(
        f"the likelihood of the {family} model has no maximum for these data. The cause may be separation, or that "
        "the subjects are all left-censored or all right-censored"
    )


class _Likelihood:
    """The log likelihood of (shape, intercept, whitened coefficients). Time is in units of a typical end point."""

    def __init__(self, data: IntervalData, covariates: Floats) -> None:
        self._weights, self._exact = data.weights, data.left == data.right
        self._has_left, self._has_right = data.left > 0, np.isfinite(data.right) & ~self._exact
        logs = [
            np.log(np.where(has, end, 1.0)) for has, end in ((self._has_left, data.left), (self._has_right, data.right))
        ]
        known = np.concatenate((logs[0][self._has_left], logs[1][self._has_right]))
        self.log_unit = float(known.mean()) if known.size else 0.0
        self._log_times = float(self._weights @ (self._exact * logs[0]))
        self._low, self._high = (np.vstack((log - self.log_unit, np.ones(log.size), covariates)) for log in logs)

    def __call__(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The value, the gradient and minus the Hessian."""
        w, low, high = self._weights, self._low, self._high
        with np.errstate(all="ignore"):
            a = np.where(self._has_left, np.exp(point @ low), 0.0)
            b = np.where(self._has_right, np.exp(np.minimum(point @ high, 300)), 0.0)
            odds = np.where(self._has_right, 1 / np.expm1(b - a), 0.0)
            exact = float(w @ self._exact)
            value = w @ (self._exact * (point @ low) - a - np.log1p(odds)) + exact * np.log(point[0]) - self._log_times
            slope_low, slope_high = -w * a * (1 + odds), w * b * odds
            gradient = low @ (slope_low + w * self._exact) + high @ slope_high
            gradient[0] += exact / point[0]
            cross = (low * (slope_low * b * odds)) @ high.T
            information = (low * (-slope_low * (1 + a * odds))) @ low.T + cross + cross.T
            information += (high * (slope_high * (b * (1 + odds) - 1))) @ high.T
            information[0, 0] += exact / point[0] ** 2
        return float(value) if np.isfinite(information).all() else -np.inf, gradient, information
