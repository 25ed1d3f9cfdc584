"""Rules that turn resampled estimates into intervals, whatever the model and resampling scheme.

`resampled` has one resample per entry of its first axis; the other axes match the estimate.
"""

import math
from dataclasses import dataclass

import numpy as np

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
    ordered = np.array(np.moveaxis(resampled, 0, -1), order="C")
    ordered.sort(axis=-1)
    count = len(resampled)
    return ordered[..., rank((1 - level) / 2, count)].copy(), ordered[
        ..., rank((1 + level) / 2, count)
    ].copy()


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
    pivots = resampled - centre
    missing = scale == 0
    divisor = np.where(resampled_scale > 0, resampled_scale, scale.astype(resampled_scale.dtype))
    if missing.any():
        # Any constant divisor gives the basic interval; this one is also comparable across points.
        spread = np.sqrt(np.mean(pivots**2, axis=0))
        scale = np.where(missing, spread, scale)
        divisor = np.where(missing, np.where(spread > 0, spread, 1.0), divisor)
    pivots /= divisor
    if simultaneous:
        reach = sup_quantile(pivots, level) * scale.astype(np.float64)
        return estimate - reach, estimate + reach
    low, high = percentile(pivots, level)
    return estimate - high * scale, estimate - low * scale


def sup_quantile(pivots: Floats, level: float) -> float:
    """The `level` quantile of each resample's largest |pivot|."""
    largest = np.abs(pivots).reshape(len(pivots), -1).max(axis=1)
    return float(np.sort(largest)[rank(level, largest.size)])


def clipped(limits: Limits, lowest: float = 0.0, highest: float = 1.0) -> Limits:
    return np.clip(limits[0], lowest, highest), np.clip(limits[1], lowest, highest)
