"""An interval that is valid for every monotone F at every n (Kim, Fay and Proschan)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.interval import Interval
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.estimates import mle


def finite_sample(data: CurrentStatusData, t: ArrayLike, *, level: float = 0.95) -> Interval:
    """Clopper–Pearson limits: the lower from the ⌈n^⅔⌉ subjects up to t, the upper from as many after it.

    Those before t are positive with probability F(t) at most, and those after it with F(t) at least, so each
    limit errs with probability (1 − level)/2 at most. Subjects who tie with the last of them count too. Limits that
    cross are swapped, and the estimate is the MLE, moved into the interval.
    """
    from scipy.special import betaincinv

    grid, tail, time = checks.grid(t), (1 - checks.level(level)) / 2, data.time
    neighbours, split = math.ceil(round(data.n ** (2 / 3), 9)), time.searchsorted(grid, "right")
    start = time.searchsorted(time[np.maximum(split - neighbours, 0)], "left")
    stop = time.searchsorted(time[np.minimum(split + neighbours, data.n) - 1], "right")
    positives = np.concatenate(([0], np.cumsum(data.status, dtype=np.int64)))
    before, after = positives[split] - positives[start], positives[stop] - positives[split]
    with np.errstate(invalid="ignore"):
        lower = np.where(before > 0, betaincinv(before, split - start - before + 1, tail), 0.0)
        upper = np.where(after < stop - split, betaincinv(after + 1, stop - split - after, 1 - tail), 1.0)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    return Interval(np.clip(mle(data)(grid), lower, upper), lower, upper)
