"""Terms: what one replicate contributes to the measures at each point. NaN means that it contributes nothing."""

import numpy as np

from estimators.common.types import Flags, Floats


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def of_estimates(
    estimate: Floats, lower: Floats, upper: Floats, truth: Floats, alpha: float | Floats
) -> dict[str, Floats]:
    """The terms of an estimate and its interval.

    `below` marks a truth below the interval. The interval score is Gneiting and Raftery's (2007). An infinite estimate
    has no error.
    """
    with np.errstate(invalid="ignore"):
        undefined = np.where(np.isnan(lower) | np.isnan(upper) | np.isnan(truth), np.nan, 0.0)
        below, above = undefined + (truth < lower), undefined + (truth > upper)
        error, length = finite(estimate) - truth, upper - lower
        distance = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        return {
            "noncoverage": below + above,
            "below": below,
            "above": above,
            "length": length,
            "interval_score": length + 2 / alpha * distance,
            "bias": error,
            "mse": error * error,
            "mae": np.abs(error),
        }


def of_tests(se: Floats, pvalue: Floats, decision: Floats, alpha: float | Floats) -> dict[str, Floats]:
    return {"variance": se * se, "rejection": rejections(pvalue, decision, alpha)}


def rejections(pvalue: Floats, decision: Floats, alpha: float | Floats) -> Floats:
    return np.where(np.isnan(pvalue), decision, pvalue <= alpha)


def mean_where(values: Floats, present: Flags) -> Floats:
    """The mean along the last axis, over the points that are present; NaN if none is."""
    with np.errstate(all="ignore"):
        if present.all():
            return values.sum(axis=-1) / values.shape[-1]
        return np.where(present, values, 0).sum(axis=-1) / present.sum(axis=-1)
