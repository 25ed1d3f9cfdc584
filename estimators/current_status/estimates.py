"""Point estimates of F from current status data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from estimators.common.types import Floats, Support
from estimators.current_status.data import CurrentStatusData, smoother_for
from estimators.current_status.refits import fit_subsets
from estimators.steps import StepFunction


def mle(data: CurrentStatusData) -> StepFunction:
    """The nonparametric MLE F̂: the isotonic regression of status on time. Its mass can be below 1.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.

    Returns
    -------
    StepFunction
        Call it at any times.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> print(current_status.mle(data)([1, 2.5]))
    [0.1 0.3]
    """
    _, subjects, values = fit_subsets(data.status, np.arange(data.n, dtype=np.uint32)[None, :])
    return StepFunction(data.time[subjects], values.copy())


def loglik(data: CurrentStatusData) -> float:
    """The log likelihood at the MLE.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.

    Returns
    -------
    float
        Σ log F̂(T) over the positives, plus Σ log(1 − F̂(T)) over the rest.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> round(current_status.loglik(data), 2)
    -102.68
    """
    fitted = mle(data)(data.time)
    return float(np.log(np.where(data.status == 1, fitted, 1 - fitted)).sum())


def smle(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    bandwidth: ArrayLike | None = None,
    support: Support | None = None,
    kernel: str = "triweight",
) -> Floats:
    """The smoothed MLE F̃(t) = ∫W(t, x) dF̂(x) (Groeneboom, Jongbloed and Witte, 2010).

    Reflection at the ends of the support forces F̃(a) = 0 and F̃(b) = F̂(b).

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    bandwidth : float or array_like, optional
        One, or one per t. By default (b − a)·n^(−1/5).
    support : (float, float), optional
        [a, b], at whose ends the smoother reflects. By default [0, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".

    Returns
    -------
    ndarray
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> print(current_status.smle(data, [2, 3], bandwidth=1.5).round(2))
    [0.2  0.41]
    """
    return np.clip(smoother_for(data, t, bandwidth, support, kernel).smooth(mle(data)), 0, 1)
