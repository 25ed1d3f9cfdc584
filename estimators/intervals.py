"""Rules that turn resampled estimates into intervals, whatever the model and resampling scheme.

`resampled` has one resample per entry of its first axis; the other axes match the estimate.
"""

import math
from bisect import bisect_left
from statistics import NormalDist

import numpy as np

from estimators._jit import compiled
from estimators._selection import order_statistics
from estimators.common.types import Floats

Limits = tuple[Floats, Floats]


def rank(probability: float, count: int) -> int:
    """The index, from 0, of the ⌈pB⌉-th smallest of B values. Rounding keeps 0.025·1000 at 25."""
    return min(max(math.ceil(round(probability * count, 7)), 1), count) - 1


def percentile(resampled: Floats, level: float) -> Limits:
    """[q_{α/2}, q_{1−α/2}]."""
    count, shape = len(resampled), resampled.shape[1:]
    low, high = order_statistics(
        resampled.reshape(count, -1), rank((1 - level) / 2, count), rank((1 + level) / 2, count)
    )
    return low.reshape(shape), high.reshape(shape)


def basic(estimate: Floats, resampled: Floats, centre: Floats, level: float) -> Limits:
    """The estimate minus the quantiles of resampled − centre."""
    low, high = percentile(resampled, level)
    return estimate - (high - centre), estimate - (low - centre)


def studentised(
    estimate: Floats,
    scale: Floats,
    resampled: Floats,
    resampled_scale: Floats,
    centre: Floats,
    level: float,
    *,
    simultaneous: bool = False,
) -> Limits:
    """The estimate minus scale × the quantiles of Z* = (resampled − centre) / resampled_scale.

    A resample without a scale uses `scale`. Where `scale` itself is 0 the interval is the basic one.
    `simultaneous` takes the quantiles from `sup_t`, which gives a band for all points at once.
    """
    missing = scale == 0
    if missing.any():
        scale, resampled_scale = np.where(missing, 1, scale), np.where(missing, 1, resampled_scale)
    scale, count = scale.astype(np.float64), len(resampled)
    pivots = _pivots(resampled.reshape(count, -1), centre.ravel(), resampled_scale.reshape(count, -1), scale.ravel())
    pivots = pivots.reshape(resampled.shape)
    low, high = (sup_t if simultaneous else percentile)(pivots, level)
    return estimate - high * scale, estimate - low * scale


@compiled
def _pivots(resampled: Floats, centre: Floats, resampled_scale: Floats, scale: Floats) -> Floats:
    pivots = np.empty(resampled.shape)
    for b in range(len(resampled)):
        for j in range(scale.size):
            own, other = np.float64(resampled_scale[b, j]), scale[j]
            pivots[b, j] = (resampled[b, j] - centre[j]) / (own if own > 0 else other)
    return pivots


def sup_t(pivots: Floats, level: float) -> Limits:
    """The quantiles ζ and 1 − ζ at each point, with ζ such that the share `level` of whole resamples lies within.

    This is the equal-tailed form of the sup-t band (Montiel Olea and Plagborg-Møller, 2019). Unlike a
    quantile of max |Z*|, it keeps a heavy-tailed pivot near F = 0 or 1 from widening the band elsewhere.
    """
    ordered, count = np.sort(pivots, axis=0), len(pivots)

    def is_too_narrow(depth: int) -> bool:
        inside = (pivots >= ordered[depth]) & (pivots <= ordered[-1 - depth])
        return int(inside.reshape(count, -1).all(axis=1).sum()) <= rank(level, count)

    # Go one step further out than needed, because the resamples that define the limits always lie within them.
    depth = max(bisect_left(range(rank((1 - level) / 2, count) + 2)[:count], True, key=is_too_narrow) - 2, 0)
    return ordered[depth], ordered[-1 - depth]


def clipped(limits: Limits, lowest: float = 0.0, highest: float = 1.0) -> Limits:
    return np.clip(limits[0], lowest, highest), np.clip(limits[1], lowest, highest)


def hull(first: Limits, second: Limits) -> Limits:
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def wilson(estimate: Floats, squared_weights: Floats, z: float) -> Limits:
    """The θ with (p − θ)² = z²·θ(1 − θ)·Σl², for a weighted mean p = Σ l_i Δ_i of zeros and ones."""
    c = z * z * squared_weights
    middle, half = (estimate + c / 2) / (1 + c), np.sqrt(c * estimate * (1 - estimate) + c * c / 4) / (1 + c)
    return clipped(hull((middle - half, middle + half), (estimate, estimate)))  # rounding must not leave out 0 or 1
