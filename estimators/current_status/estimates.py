"""Point estimates of F from current status data."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.common.types import Floats, Support
from estimators.current_status.data import CurrentStatusData, smoother_for
from estimators.current_status.refits import fit_subsets
from estimators.steps import StepFunction


def mle(data: CurrentStatusData) -> StepFunction:
    """The nonparametric MLE F̂: the isotonic regression of status on time. Its mass can be below 1."""
    _, subjects, values = fit_subsets(data.status, np.arange(data.n, dtype=np.uint32)[None, :])
    return StepFunction(data.time[subjects], values.copy())


def loglik(data: CurrentStatusData) -> float:
    """The log likelihood at the MLE."""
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

    `support` is [a, b], by default [0, max T]; reflection there forces F̃(a) = 0 and F̃(b) = F̂(b).
    `bandwidth` is one number or one per t, by default (b − a)·n^(−1/5).
    """
    return np.clip(smoother_for(data, t, bandwidth, support, kernel).smooth(mle(data)), 0, 1)
