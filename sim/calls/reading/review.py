"""Checking a few trial replicates for return values that can be read, but probably not as they were meant.

The numbers can only cause a warning or an error. They never decide how a result is read, because the results would then
depend on the truth.
"""

from collections.abc import Sequence

import numpy as np

from estimators.common.types import Floats
from sim.calls.reading.part_names import PARTS
from sim.calls.reading.returns import Form, Returned
from sim.studies.protocol import ContractError

_BY_NAME = "Return them in a dict (in R, a list) under the names estimate, lower and upper, which cannot be misread"
_ENOUGH = 4


def review(readings: Sequence[Returned], truths: Sequence[Floats]) -> list[str]:
    """Notes for the user, on one estimand of one method. A probable misreading raises ContractError."""
    notes: list[str] = []
    parts = [[one.parts[part] for part in PARTS if part in one.parts] for one in readings]
    usable = [k for k, own in enumerate(parts) if readings[k].form is not Form.NAMED and not np.isnan(own).any()]
    usable = [k for k in usable if len(parts[k]) == len(parts[usable[0]])]
    if not usable:
        return notes
    values = np.array([parts[k] for k in usable])  # (replicate, part, point)
    with np.errstate(all="ignore"):
        if values.ndim == 3 and values.shape[1] == values.shape[2]:
            _check_orientation(values, np.array([truths[k] for k in usable]), readings[usable[0]].form)
        if len(values) >= _ENOUGH:
            _check_order(values)
            _check_test(values)
            notes += _check_standard_error(values)
    return notes


def _check_test(values: Floats) -> None:
    """Raise if the values look like (statistic, pvalue, df).

    A p-value falls as the size of its statistic grows. A lower limit never falls like that as the estimate grows.
    """
    if values.shape[1] < 3 or not ((values[:, 1] >= 0) & (values[:, 1] <= 1) & (values[:, 2] >= 1)).all():
        return
    for statistic, pvalue in zip(
        values[:, 0].reshape(len(values), -1).T, values[:, 1].reshape(len(values), -1).T, strict=True
    ):
        falls = (np.diff(pvalue[np.argsort(size)]) for size in (abs(statistic), statistic))
        if not any((steps < 0).all() for steps in falls):
            return
    raise ContractError(
        "its second value looks like a p-value, as if it returned (statistic, pvalue, df), but three values without "
        "names are read as (estimate, lower, upper). Return the p-value under the name pvalue"
    )


def _check_orientation(values: Floats, truths: Floats, form: Form) -> None:
    """Raise if a square table may be transposed. With two or three points, both orientations have the same shape."""
    transposed = values.swapaxes(1, 2)
    if not _are_intervals(transposed) or np.array_equal(values, transposed):
        return
    as_read, other = _oddness(values, truths), _oddness(transposed, truths)
    is_clear = _are_intervals(values) and (as_read < 0.75 * other if form is Form.TABLE else not other < 0.5 * as_read)
    if not is_clear:
        size = values.shape[1]
        parts = "estimate, lower and upper" if size == 3 else "lower and upper"
        raise ContractError(
            f"it returns {size} × {size} values, and covsim cannot tell whether there is a row per grid point, "
            f"or whether the rows are {parts}. {_BY_NAME}"
        )


def _oddness(values: Floats, truths: Floats) -> float:
    """How implausible a reading of a square table is.

    Coverage cannot show this, because both readings may cover the truth. But the wrong reading mixes different points,
    so its midpoints are far from the truth and its lengths vary.
    """
    lower, upper = values[:, -2], values[:, -1]
    return float(np.abs((lower + upper) / 2 - truths).mean() + (upper - lower).std(axis=0).mean())


def _are_intervals(values: Floats) -> bool:
    return bool((values[:, -1] - values[:, -2] >= 0).all())


def _check_order(values: Floats) -> None:
    """Raise if the values look like (lower, estimate, upper).

    An estimate can lie below its interval, as a sample maximum does. But it is rarely below by about the length of the
    interval.
    """
    if values.shape[1] < 3 or (np.diff(values, axis=1) < 0).any():
        return
    places = (values[:, 1] - values[:, 0]) / (values[:, 2] - values[:, 0])
    if np.isfinite(places).any() and 0.15 < np.median(places[np.isfinite(places)]) < 0.85:
        raise ContractError(
            "its estimate is never above its lower limit, as if it returned (lower, estimate, upper). "
            f"Values without names are read as (estimate, lower, upper). {_BY_NAME}"
        )


def _check_standard_error(values: Floats) -> list[str]:
    """Warn or raise if the second value looks like a standard error.

    A standard error is close to the standard deviation of the first value, and varies little between replicates.
    """
    first, second = values[:, 0], values[:, 1]
    spread, size = first.std(axis=0, ddof=1), second.mean(axis=0)
    if not ((size > spread / 2.5) & (size < 2.5 * spread) & (second.std(axis=0, ddof=1) < 0.4 * spread)).all():
        return []
    doubt = "its second value looks like a standard error, but is read as a limit"
    if not _are_intervals(values):
        raise ContractError(f"{doubt}. {_BY_NAME}")
    return [doubt]
