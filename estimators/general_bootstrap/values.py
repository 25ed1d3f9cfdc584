"""The values of a statistic, as one row of numbers for each resample."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estimators.common.types import Floats, Ints
from estimators.errors import InputError


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """The parts of a dict, or of a series that has labels."""
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "iloc") and value.ndim == 1:
        labels = value.index.tolist()
        if labels != list(range(len(value))):
            return dict(zip(labels, value.to_numpy(), strict=True))
    return None


class ValueForm:
    """The form that a statistic has on the sample: numbers, or a dict of forms. Every resample must give that form."""

    def __init__(self, value: Any) -> None:
        named = by_name(value)
        self.parts = None if named is None else {name: ValueForm(part) for name, part in named.items()}
        self.shape = () if named is not None else _numbers(value).shape
        self.width: int = math.prod(self.shape) if self.parts is None else sum(own.width for own in self.parts.values())

    def row(self, value: Any) -> Floats:
        """A name that is missing gives NaN, as for a level of a factor that a resample lacks."""
        if self.parts is None:
            numbers = _numbers(value)
            if numbers.size != self.width:
                raise ValueError(f"it gave {numbers.size} values, but {self.width} for the sample itself")
            return numbers.ravel()
        named = by_name(value) or {}
        found = [
            own.row(named[name]) if name in named else np.full(own.width, np.nan) for name, own in self.parts.items()
        ]
        return np.concatenate(found)

    def rows(self, value: Any, count: int, resamples_last: bool = False) -> Floats:
        """The same for the value of a stack. If both fit, `resamples_last` says which of its axes has the resamples."""
        if self.parts is not None:
            return np.hstack([own.rows(value[name], count, resamples_last) for name, own in self.parts.items()])
        numbers = _numbers(value)
        is_first, is_last = numbers.shape == (count, *self.shape), numbers.shape == (*self.shape, count)
        if is_last and (resamples_last or not is_first):
            return numbers.reshape(-1, count).T
        if not is_first:
            raise InputError(f"it gave values of shape {numbers.shape} for {count} resamples")
        return numbers.reshape(count, -1)

    def value(self, row: Floats) -> Any:
        """The reverse of `row`."""
        if self.parts is None:
            return row.reshape(self.shape) if self.shape else float(row[0])
        edges = np.cumsum([own.width for own in self.parts.values()])[:-1]
        return {
            name: own.value(part) for (name, own), part in zip(self.parts.items(), np.split(row, edges), strict=True)
        }


def _numbers(value: Any) -> Floats:
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(np.float64), np.nan)
        return np.array(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"the statistic must give numbers, or a dict of numbers, but it gave a {type(value).__name__}"
        ) from None


def agree(one: Floats, other: Floats, scale: Floats) -> bool:
    """Whether two computations of one resample differ only by rounding. `scale` has the values of other resamples."""
    if one.tolist() == other.tolist():
        return True
    sizes = np.where(np.isfinite(scale), abs(scale), 0).max(axis=0)
    return bool(np.isclose(one, other, rtol=0, atol=1e-7 * sizes + 1e-300, equal_nan=True).all())


def estimates_and_errors(form: ValueForm) -> tuple[ValueForm, Ints, Ints] | None:
    """The form of the estimates, their columns, and those of their standard errors. None if it gives no errors.

    Like a method, a statistic may return {"estimate": …, "se": …}, or a dict of those by estimand.
    """
    if form.parts is None:
        return None
    columns = form.value(np.arange(form.width, dtype=np.float64))
    pairs = {None: columns} if "se" in columns else columns
    if not all(isinstance(own, dict) and own.keys() >= {"estimate", "se"} for own in pairs.values()):
        return None
    estimates, errors = ({name: own[part] for name, own in pairs.items()} for part in ("estimate", "se"))
    own_form = ValueForm(estimates)
    with suppress(ValueError):
        of_estimates, of_errors = own_form.row(estimates), own_form.row(errors)
        if 2 * own_form.width == form.width and not np.isnan(of_errors).any():
            return ValueForm(estimates.get(None, estimates)), of_estimates.astype(int), of_errors.astype(int)
    raise InputError("a statistic that returns its se must return only estimate and se, with one se for each estimate")
