"""Length and power after a method is calibrated with the truth, so that methods are compared at equal error rates.

The arrays have the axes (replicate, t), and NaN where a replicate has no value. Each point is calibrated by itself.
"""

import numpy as np

from estimators.common.types import Floats

#: A rate times a count that is this near a whole number is that number. For example, 0.07 * 100 exceeds 7.
_ROUNDING = 1e-7


def scores_and_lengths(estimate: Floats, truth: Floats, lower: Floats, upper: Floats) -> list[Floats]:
    """The factor by which each interval must be stretched about its estimate to reach the truth, and its length.

    An estimate outside its interval is replaced by the nearer limit, and a missing one by the midpoint. So the score is
    at most 1 exactly if the interval covers.
    """
    with np.errstate(all="ignore"):
        centre = np.where(np.isnan(estimate), (lower + upper) / 2, np.clip(estimate, lower, upper))
        side = np.where(truth > centre, upper - centre, centre - lower)
        score = np.where(truth == centre, 0, np.abs(truth - centre) / np.abs(side))
        length = upper - lower
    is_unbounded = np.isinf(lower) | np.isinf(upper)  # the mean length is then infinite, whatever the factor
    is_missing = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    score = np.where(is_missing, np.nan, np.where(is_unbounded, 0, score))
    return [score, np.where(is_unbounded, np.inf, length)]


def calibrated_length(score: Floats, length: Floats, nominal: float) -> Floats:
    """The mean length times the ⌈level × (R + 1)⌉-th smallest score. It is NaN if there are fewer scores than that."""
    count = (~np.isnan(score)).sum(axis=0)
    factor = _smallest(score, (1 - nominal) * (count + 1), count)
    mean = np.nansum(length, axis=0) / count
    return np.where(np.isinf(factor) | np.isinf(mean), np.inf, factor * mean)


def adjusted_power(pvalue: Floats, null_pvalue: Floats, alpha: float) -> Floats:
    """The power of the test that rejects the share `alpha` of the null scenario's p-values.

    A p-value at the threshold rejects with the probability that makes this share exact. Otherwise tests with discrete
    p-values would be compared at different sizes. It is NaN if there are fewer than 1 / alpha null p-values.
    """
    count = (~np.isnan(null_pvalue)).sum(axis=0)
    allowed = alpha * count
    threshold = _smallest(null_pvalue, allowed, count)
    chance = (allowed - (null_pvalue < threshold).sum(axis=0)) / (null_pvalue == threshold).sum(axis=0)
    rejections = (pvalue < threshold).sum(axis=0) + chance * (pvalue == threshold).sum(axis=0)
    power = rejections / (~np.isnan(pvalue)).sum(axis=0)
    # Rounding makes it exactly alpha in the null scenario, so that its error there is 0.
    return np.where(allowed + _ROUNDING < 1, np.nan, power.round(14))


def _smallest(values: Floats, rank: Floats, count: Floats) -> Floats:
    """The ⌈rank⌉-th smallest of the `count` values in each column, or NaN if it has too few."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    index = np.ceil(rank - _ROUNDING).astype(int) - 1
    found = ordered[np.arange(len(ordered)), np.minimum(index, len(values) - 1)]
    return np.where(index < count, found, np.nan)
