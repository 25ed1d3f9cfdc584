"""Current status samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators._jit import compiled
from estimators.common import checks
from estimators.common.types import Flags, Floats, Ints, Support
from estimators.smoothing import Smoother, smoother_within

_ONE = np.uint64(1)


@dataclass(frozen=True, eq=False, init=False)
class CurrentStatusData:
    """Subjects who were each inspected once.

    The attributes `time` and `status` are sorted by time, positives first within a tie. `n` counts the subjects.

    Parameters
    ----------
    time : array_like
        When each was inspected: finite, and not negative.
    status : array_like
        1 if the event had happened by then, else 0.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData([2.5, 1.0, 4.0], [1, 0, 1])
    >>> print(data.n, data.time, data.status)
    3 [1.  2.5 4. ] [0 1 1]
    """

    time: Floats
    status: Ints

    def __init__(self, time: ArrayLike, status: ArrayLike) -> None:
        times, positive = checks.times(time, "time"), checks.flags(status, "status")
        checks.same_length(time=times, status=positive)
        checks.subjects(times.size)
        object.__setattr__(self, "status", _sort(times, positive))
        object.__setattr__(self, "time", times)

    @classmethod
    def from_counts(cls, time: ArrayLike, positives: ArrayLike, total: ArrayLike) -> Self:
        """From a row per time. Times may repeat, and come in any order.

        Parameters
        ----------
        time : array_like
            The inspection times.
        positives : array_like
            How many had had the event by then.
        total : array_like
            How many were inspected.

        Returns
        -------
        CurrentStatusData
            With a subject for each one counted.
        """
        times = checks.times(time, "time")
        yes, everyone = checks.counts(positives, "positives"), checks.counts(total, "total")
        checks.same_length(time=times, positives=yes, total=everyone)
        checks.refuse(yes > everyone, yes, "positives", "must not exceed total")
        checks.subjects(int(everyone.sum()))
        repeats = np.concatenate((yes, everyone - yes))
        return cls(np.repeat(np.tile(times, 2), repeats), np.repeat(np.repeat([1, 0], times.size), repeats))

    @property
    def n(self) -> int:
        return self.time.size


class CurrentStatusStack(NamedTuple):
    """Samples of one size, with a row each. A row is sorted as in `CurrentStatusData`."""

    time: Floats
    status: Ints

    @classmethod
    def of(cls, time: Floats, positive: Flags) -> Self:
        times = checks.times(time.ravel(), "time").reshape(time.shape)
        return cls(times, _sort(times, positive))


def _sort(times: Floats, positive: Flags) -> Ints:
    """Sort the times in place along their last axis, and return the statuses in that order."""
    # Non-negative floats sort as their bits do. Shifting out the sign leaves room for the status,
    # so one plain sort orders both.
    keys = times.view(np.uint64)
    _join(keys.ravel(), positive.ravel())
    keys.sort()
    return _split_off_status(keys.ravel()).reshape(times.shape)


@compiled
def _join(bits: Ints, positive: Flags) -> None:
    for i in range(bits.size):
        bits[i] = (bits[i] << _ONE) | np.uint64(not positive[i])


@compiled
def _split_off_status(keys: Ints) -> Ints:
    status = np.empty(keys.size, np.int8)
    for i in range(keys.size):
        status[i] = ~keys[i] & _ONE
        keys[i] >>= _ONE
    return status


def support_of(data: CurrentStatusData, support: Support | None) -> Support:
    """The given support, checked against the data, or [0, max T]."""
    if support is None:
        return 0.0, float(data.time[-1]) or 1.0
    return checks.support(support, data.time[0], data.time[-1])


def smoother_for(
    data: CurrentStatusData, t: ArrayLike, bandwidth: ArrayLike | None, support: Support | None, kernel: str
) -> Smoother:
    """A checked smoother; the default bandwidth is (b − a)·n^(−1/5)."""
    return smoother_within(data.time, data.n, t, bandwidth, support_of(data, support), kernel)
