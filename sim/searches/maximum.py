"""Confidence limits for the largest of many rates, when each scenario gets replicates only while it may be the worst.

A scenario is looked at after 128, 256, 512, … replicates. At each look, each of its rates has Clopper–Pearson limits,
whose level allows for the number of looks. The upper limit of the maximum is the largest upper limit. It needs no
allowance for the number of rates, because only the truly largest one matters. The lower limit does need one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.common.types import Floats, Ints
from sim.config.search import FIRST_REPLICATES

_ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Maximum:
    value: float
    lower: float
    upper: float
    #: The scenario and the point whose rate has the largest lower limit.
    place: tuple[int, int]
    #: The scenarios that should get their next look. There are none if the limits are narrow enough, or cannot narrow.
    to_extend: Ints


def next_look(replicates: int, most: int) -> int:
    look = FIRST_REPLICATES
    while look <= replicates:
        look *= 2
    return min(look, most)


def maximum(rates: Floats, counts: Floats, planned: Ints, within: float, most: int) -> Maximum | None:
    """The first two arrays have the axes (scenario, point). `most` limits a scenario's replicates."""
    is_known = (counts > 0) & ~np.isnan(rates)
    if not is_known.any():
        return None
    looks = max(math.ceil(math.log2(most / FIRST_REPLICATES)), 0) + 1
    events, trials = np.where(is_known, rates * counts, 0), np.where(is_known, counts, 1)
    lower = np.where(is_known, _lower_limit(events, trials, _ALPHA / (2 * looks * is_known.sum())), -1)
    upper = np.where(is_known, 1 - _lower_limit(trials - events, trials, _ALPHA / (2 * looks)), -1)
    best = np.lexsort((np.where(is_known, rates, -1).ravel(), lower.ravel()))[-1]
    scenario, point = divmod(int(best), rates.shape[1])
    is_open = upper.max(axis=1) > lower.max() + 2 * within
    to_extend = _to_extend(is_open, np.where(is_known, rates, -1).max(axis=1), planned, most)
    return Maximum(float(rates[scenario, point]), float(lower.max()), float(upper.max()), (scenario, point), to_extend)


def _lower_limit(events: Floats, trials: Floats, level: float) -> Floats:
    limit = special.betaincinv(np.maximum(events, 1e-9), np.maximum(trials - events, 0) + 1, level)
    return np.where(events > 1e-9, limit, 0)


def _to_extend(is_open: np.ndarray, highest: Floats, planned: Ints, most: int) -> Ints:
    """The leading scenario stays ahead of the others. It raises the lower limit, which then closes many of them."""
    if not is_open.any():
        return np.empty(0, np.int64)
    has_room, leader = planned < most, int(highest.argmax())
    if not has_room[leader]:
        return np.flatnonzero(is_open & has_room)
    behind = is_open & (4 * planned <= planned[leader])
    behind[leader] = is_open[leader] or not behind.any()
    return np.flatnonzero(behind)
