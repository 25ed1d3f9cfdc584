"""Current status samples with competing risks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Ints, Support
from estimators.errors import InputError

MAX_CAUSES = 100
#: Distinct times × (causes + 1).
MAX_TABLE_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False, init=False)
class CompetingRisksData:
    """Subjects who were each inspected once, for a failure from one of K causes.

    The data are kept as the sorted distinct `time`s, and `counts` with a row per time and a column for each of 0…K.

    Parameters
    ----------
    time : array_like
        The inspection time of each subject. It must be finite and not negative.
    cause : array_like
        The cause 1…K if the subject had failed by that time, else 0.
    causes : int, optional
        K, by default the largest cause seen.

    Examples
    --------
    >>> from estimators import competing_risks
    >>> data = competing_risks.CompetingRisksData([1, 1, 2, 2], [0, 1, 2, 2])
    >>> print(data.n, data.causes, data.counts.tolist())
    4 2 [[1, 1, 0], [0, 0, 2]]
    """

    time: Floats
    counts: Ints

    def __init__(self, time: ArrayLike, cause: ArrayLike, causes: int | None = None) -> None:
        times, codes = checks.times(time, "time"), checks.counts(cause, "cause")
        checks.same_length(time=times, cause=codes)
        causes = checks.whole_number(
            max(codes.max(), 1) if causes is None else causes, "the number of causes", 1, MAX_CAUSES
        )
        checks.refuse(codes > causes, codes, "cause", f"must be at most {causes}")
        self._tabulate(times, codes, None, causes)

    @classmethod
    def from_counts(cls, time: ArrayLike, counts: ArrayLike) -> Self:
        """Make the data from a table of counts with a row per time.

        Parameters
        ----------
        time : array_like
            The inspection times.
        counts : array_like
            For each time, the numbers of subjects with cause 0 (no failure), 1, …, K.

        Returns
        -------
        CompetingRisksData
            The sample of all the subjects that were counted.
        """
        times = checks.times(time, "time")
        try:
            table = np.asarray(counts, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"counts must be a table of numbers: {error}") from None
        if table.ndim != 2 or len(table) != times.size or not 2 <= table.shape[1] <= MAX_CAUSES + 1:
            raise InputError(
                f"counts must have a row per time and 2 to {MAX_CAUSES + 1} columns, not shape {table.shape}"
            )
        sizes = checks.counts(table.ravel(), "counts")
        rows, codes = np.nonzero(sizes.reshape(table.shape))
        data = cls.__new__(cls)
        data._tabulate(times[rows], codes, sizes[sizes > 0], table.shape[1] - 1)
        return data

    def _tabulate(self, times: Floats, codes: Ints, sizes: Ints | None, causes: int) -> None:
        checks.subjects(times.size if sizes is None else int(sizes.sum()))
        distinct, rows = np.unique(times, return_inverse=True)
        if distinct.size * (causes + 1) > MAX_TABLE_ENTRIES:
            raise InputError(f"distinct times × (causes + 1) is over the limit of {MAX_TABLE_ENTRIES:,}")
        counts = np.bincount(rows * (causes + 1) + codes, sizes, distinct.size * (causes + 1))
        object.__setattr__(self, "time", distinct)
        object.__setattr__(self, "counts", counts.astype(np.int32).reshape(distinct.size, causes + 1))

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def causes(self) -> int:
        return int(self.counts.shape[1]) - 1

    def columns(self) -> dict[str, np.ndarray]:
        """The data as `covsim fit` reads them.

        Returns
        -------
        dict of arrays
            The columns `time` and `cause`, with a row per subject.
        """
        rows, codes = np.divmod(subject_cells(self), self.causes + 1)
        return {"time": self.time[rows], "cause": codes}


def subject_cells(data: CompetingRisksData) -> Ints:
    """Each subject's place in the flattened table of counts."""
    return np.repeat(np.arange(data.counts.size, dtype=np.uint32), data.counts.ravel())


def support_of(data: CompetingRisksData, support: Support | None) -> Support:
    """The given support, or [min T, max T]."""
    if support is not None:
        return support
    first, last = float(data.time[0]), float(data.time[-1])
    return (first, last) if first < last else (0.0, last or 1.0)
