"""Interval-censored samples with covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError

MAX_COVARIATES = 500


@dataclass(frozen=True, eq=False)
class IntervalData:
    """Subjects whose event lies in (left, right]. The arguments are also its attributes; `n` counts the subjects.

    Parameters
    ----------
    left : array_like
        The left end of each interval. It is 0 for a left-censored subject.
    right : array_like
        The right end. It is inf for a right-censored subject, and equals `left` for an exact event time.
    covariates : array_like or DataFrame, optional
        A row per subject.
    weights : array_like, optional
        How many subjects each row stands for.
    names : sequence of str, optional
        The names of the covariates. By default a DataFrame's columns, or s1, s2, …
    inspections : ndarray, optional
        Both inspection times, a row per subject, as `from_inspections` sets them. Model-based resampling needs them.

    Examples
    --------
    >>> from estimators import cox
    >>> data = cox.IntervalData([0, 1, 2], [1, 3, float("inf")], covariates=[0.5, 1, 2], names=["dose"])
    >>> print(data.n, data.names, data.covariates.shape)
    3 ('dose',) (3, 1)
    """

    left: Floats
    right: Floats
    covariates: Floats = None  # type: ignore[assignment]
    weights: Floats = None  # type: ignore[assignment]
    names: Sequence[str] = ()
    inspections: Floats | None = None

    def __post_init__(self) -> None:
        left, right = checks.times(self.left, "left"), checks.vector(self.right, "right")
        weights = np.ones(left.size) if self.weights is None else checks.times(self.weights, "weights")
        covariates = _matrix(self.covariates, left.size)
        checks.same_length(left=left, right=right, covariates=covariates, weights=weights)
        checks.subjects(left.size)
        checks.refuse(left > right, left, "left", "must not exceed right")
        if not weights.any():
            raise InputError("all weights are zero")
        given = self.names if len(self.names) else getattr(self.covariates, "columns", ())
        names = tuple(map(str, given)) or tuple(f"s{j + 1}" for j in range(covariates.shape[1]))
        if len(set(names)) != covariates.shape[1] or len(names) != covariates.shape[1]:
            raise InputError(f"give {covariates.shape[1]} distinct names, one per covariate, not {names}")
        for name, column in zip(names, covariates.T, strict=True):
            checks.refuse(~np.isfinite(column), column, name, "must be finite")
        checked = {"left": left, "right": right, "covariates": covariates, "weights": weights, "names": names}
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    @classmethod
    def from_inspections(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        by_first: ArrayLike,
        between: ArrayLike,
        covariates: Any = None,
        weights: Any = None,
        names: Sequence[str] = (),
    ) -> Self:
        """Case 2 data: each subject is inspected twice.

        Parameters
        ----------
        first : array_like
            The earlier inspection times.
        second : array_like
            The later inspection times.
        by_first : array_like
            1 if the event had happened by the first inspection, else 0.
        between : array_like
            1 if it happened between the two, else 0.
        covariates : array_like or DataFrame, optional
            A row per subject.
        weights : array_like, optional
            How many subjects each row stands for.
        names : sequence of str, optional
            The names of the covariates. By default a DataFrame's columns, or s1, s2, …

        Returns
        -------
        IntervalData
            The sample, which also keeps both inspection times.
        """
        first, second = checks.times(first, "first"), checks.times(second, "second")
        early, middle = checks.flags(by_first, "by_first"), checks.flags(between, "between")
        checks.same_length(first=first, second=second, by_first=early, between=middle)
        checks.refuse(early & middle, middle, "between", "must be 0 where by_first is 1")
        checks.refuse(first > second, first, "first", "must not exceed second")
        left = np.where(early, 0.0, np.where(middle, first, second))
        right = np.where(early, first, np.where(middle, second, np.inf))
        return cls(left, right, covariates, weights, names, np.column_stack((first, second)))

    @property
    def n(self) -> int:
        return round(float(self.weights.sum()))

    def columns(self) -> dict[str, Floats]:
        """The data as `covsim fit` reads them.

        Returns
        -------
        dict of arrays
            The columns by name: the inspection times if known, `left`, `right`, the covariates, and any frequencies.
        """
        times = {} if self.inspections is None else dict(zip(("first", "second"), self.inspections.T, strict=True))
        weights = {} if (self.weights == 1).all() else {"frequency": self.weights}
        return (
            times
            | {"left": self.left, "right": self.right}
            | dict(zip(self.names, self.covariates.T, strict=True))
            | weights
        )


def one_row_per_subject(data: IntervalData) -> IntervalData:
    """The data with each weighted row repeated, because resampling draws single subjects."""
    if (data.weights == 1).all():
        return data
    repeats = checks.counts(data.weights, "weights")
    checks.subjects(int(repeats.sum()))
    rows = np.repeat(np.arange(repeats.size), repeats)
    return replace(
        data,
        left=data.left[rows],
        right=data.right[rows],
        covariates=data.covariates[rows],
        weights=np.ones(rows.size),
        inspections=None if data.inspections is None else data.inspections[rows],
    )


def _matrix(covariates: Any, rows: int) -> Floats:
    if covariates is None:
        return np.empty((rows, 0))
    matrix = checks.floats(covariates, "covariates")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[1] > MAX_COVARIATES:
        raise InputError(
            f"covariates must have a row per subject and at most {MAX_COVARIATES} columns, not shape {matrix.shape}"
        )
    return matrix
