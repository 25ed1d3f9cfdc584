"""The limits of the intervals. Arrays have a column per value of the statistic, and NaN marks a failed resample.

The p-quantile of B values is the (B + 1)p-th smallest, with linear interpolation. An exact pivot then misses exactly 5%
of the time if B is 199 or 999. The definitions are those of Davison and Hinkley (1997), chapter 5.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from estimators.common.types import Floats
from estimators.general_bootstrap import _kernels


def tails(level: float) -> Floats:
    return np.array([[(1 - level) / 2], [(1 + level) / 2]])


def quantiles(values: Floats, probabilities: Floats) -> Floats:
    """`probabilities` has a row per quantile, and may have a column for each column of the values."""
    ordered = values.T.copy()
    ordered.sort()
    return _kernels.quantiles(ordered, probabilities + np.zeros(len(ordered)))


def percentile(values: Floats, level: float) -> Floats:
    return quantiles(values, tails(level))


def basic(estimate: Floats, values: Floats, level: float) -> Floats:
    return 2 * estimate - percentile(values, level)[::-1]


def normal(estimate: Floats, values: Floats, level: float) -> Floats:
    """The estimate less the bootstrap's bias, ± z times the bootstrap's standard error."""
    mean, sd = mean_and_sd(values)
    return 2 * estimate - mean + special.ndtri(tails(level)) * sd  # type: ignore[no-any-return]


def mean_and_sd(values: Floats) -> tuple[Floats, Floats]:
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(is_known, values, 0).sum(axis=0) / counts
        return mean, np.sqrt((np.where(is_known, values - mean, 0) ** 2).sum(axis=0) / np.maximum(counts - 1, 0))


def share_below(values: Floats, estimate: Floats) -> Floats:
    """Values that equal the estimate, up to rounding, count half."""
    slack = 1e-12 * abs(estimate)
    with np.errstate(all="ignore"):
        both = (values < estimate - slack).sum(axis=0) + (values <= estimate + slack).sum(axis=0)
        return both / (2 * (~np.isnan(values)).sum(axis=0))  # type: ignore[no-any-return]


def bca(estimate: Floats, values: Floats, jackknives: Sequence[Floats], level: float) -> Floats:
    """`jackknives` has the values without one unit, for each stratum of each group.

    There is no interval if all the resamples lie on one side of the estimate.
    """
    with np.errstate(all="ignore"):
        influences = np.concatenate([(own.mean(axis=0) - own) * (1 - 1 / len(own)) for own in jackknives])
        squares = (influences**2).sum(axis=0)
        is_constant = squares <= len(influences) * (1e-14 * estimate) ** 2
        acceleration = np.where(is_constant, 0, (influences**3).sum(axis=0) / (6 * squares**1.5))
        bias = special.ndtri(share_below(values, estimate))
        shifted = bias + special.ndtri(tails(level))
        # Where the denominator would reach 0, the limit has reached the most extreme resample.
        return quantiles(values, special.ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 0)))


def studentised(estimate: Floats, se: Floats, pivots: Floats, level: float) -> Floats:
    with np.errstate(all="ignore"):
        return estimate - se * percentile(pivots, level)[::-1]


def pivots(estimate: Floats, values: Floats, errors: Floats) -> Floats:
    """A resample without spread has an infinite pivot, unless it equals the estimate."""
    with np.errstate(all="ignore"):
        return np.where(
            (values == estimate) & (errors == 0), 0, (values - estimate) / np.where(errors < 0, np.nan, errors)
        )


def double(values: Floats, shares: Floats, level: float) -> Floats:
    """The percentile interval at the levels whose inner intervals cover the estimate as often as they should.

    For each resample, `shares` is the share of its inner resamples that lie below the estimate.
    """
    return quantiles(values, percentile(shares, level))
