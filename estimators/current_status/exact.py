"""An interval that is valid for every monotone F at every n (Kim, Fay and Proschan)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.interval import Interval
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.estimates import mle


def finite_sample(data: CurrentStatusData, t: ArrayLike, *, level: float = 0.95) -> Interval:
    """Clopper–Pearson limits: the lower from the ⌈n^⅔⌉ subjects up to t, the upper from as many after it.

    A subject before t is positive with probability at most F(t), and a subject after t with probability at least
    F(t). So each limit is wrong with probability at most (1 − level)/2. Subjects whose time ties with the farthest
    of these subjects are included too. Limits that cross are swapped. The estimate is the MLE, moved into the interval.

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    level : float
        The confidence level.

    Returns
    -------
    Interval
        With a value per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> found = current_status.finite_sample(data, [2, 3])
    >>> print(found.lower.round(2), found.upper.round(2))
    [0.17 0.36] [0.68 0.87]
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
