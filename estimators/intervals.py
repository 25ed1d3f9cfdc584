"""Rules that turn resampled estimates into intervals, whatever the model and resampling scheme.

`resampled` has one resample per entry of its first axis; the other axes match the estimate.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators._jit import compiled
from estimators._selection import order_statistics
from estimators._types import Flags, Floats

Limits = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Interval:
    """Closed confidence intervals around an estimate; the three arrays have one shape."""

    estimate: Floats
    lower: Floats
    upper: Floats
    #: The bandwidth at each grid point, where the method smooths.
    bandwidth: Floats | None = None
    #: Where a studentised method had no scale estimate and gave the basic interval.
    unstudentised: Flags | None = None
    #: Resamples left out because their refit failed.
    failed_resamples: int = 0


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
    `simultaneous` gives the sup-t band: ± scale × the `level` quantile of max |Z*| over all points.
    """
    if (missing := scale == 0).any():
        # Any constant divisor gives the basic interval; this one is also comparable across points.
        scale = np.where(missing, np.sqrt(np.mean((resampled - centre) ** 2, axis=0)), scale)
        resampled_scale = np.where(missing, 0, resampled_scale)
    scale, count = scale.astype(np.float64), len(resampled)
    pivots = _pivots(
        resampled.reshape(count, -1), centre.ravel(), resampled_scale.reshape(count, -1), scale.ravel()
    )
    pivots = pivots.reshape(resampled.shape)
    if simultaneous:
        reach = sup_quantile(pivots, level) * scale
        return estimate - reach, estimate + reach
    low, high = percentile(pivots, level)
    return estimate - high * scale, estimate - low * scale


@compiled
def _pivots(resampled: Floats, centre: Floats, resampled_scale: Floats, scale: Floats) -> Floats:
    pivots, fallback = np.empty(resampled.shape), np.empty(scale.size)
    for j in range(scale.size):
        fallback[j] = scale[j] if scale[j] > 0 else 1.0
    for b in range(len(resampled)):
        for j in range(scale.size):
            own, other = np.float64(resampled_scale[b, j]), fallback[j]
            pivots[b, j] = (resampled[b, j] - centre[j]) / (own if own > 0 else other)
    return pivots


def sup_quantile(pivots: Floats, level: float) -> float:
    """The `level` quantile of each resample's largest |pivot|."""
    largest = np.abs(pivots).reshape(len(pivots), -1).max(axis=1)
    return float(np.sort(largest)[rank(level, largest.size)])


def clipped(limits: Limits, lowest: float = 0.0, highest: float = 1.0) -> Limits:
    return np.clip(limits[0], lowest, highest), np.clip(limits[1], lowest, highest)
