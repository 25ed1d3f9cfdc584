"""The rows of a sample: an array, a series, a data frame, or a dict or tuple of those with a row per subject."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from estimators.common.types import Ints
from estimators.errors import InputError
from estimators.general_bootstrap import _kernels


def mapped(sample: Any, function: Callable[[Any], Any]) -> Any:
    """Apply a function to each array, series and data frame. Single values stay as they are."""
    if (isinstance(sample, np.ndarray) and sample.ndim) or hasattr(sample, "iloc"):
        return function(sample)
    if isinstance(sample, Mapping):
        return {name: mapped(part, function) for name, part in sample.items()}
    if isinstance(sample, tuple):
        return tuple_like(sample, [mapped(part, function) for part in sample])
    if isinstance(sample, list) or np.ndim(sample):
        return function(np.asarray(sample))
    return sample


def tuple_like(model: Any, parts: list[Any]) -> tuple[Any, ...]:
    return model._make(parts) if hasattr(model, "_make") else tuple(parts)


def arrays_in(sample: Any) -> list[Any]:
    found: list[Any] = []
    mapped(sample, found.append)
    return found


def count_rows(sample: Any) -> int:
    lengths = sorted({len(array) for array in arrays_in(sample)})
    if not lengths:
        raise InputError(
            f"a {type(sample).__name__} has no rows to resample. Give an array, a dict of arrays, a data frame or a "
            "tuple of groups, or give your own function as `resample`"
        )
    if len(lengths) > 1:
        raise InputError(
            f"the arrays of the sample have {' and '.join(map(str, lengths))} rows, but each must have one "
            "per subject. "
            "Independent groups go in a tuple"
        )
    if not lengths[0]:
        raise InputError("the sample or one of its groups is empty")
    return int(lengths[0])


def taken(sample: Any, index: Ints) -> Any:
    """The sample with these rows. pandas numbers them anew, because repeated labels upset many libraries."""

    def take(array: Any) -> Any:
        return array.take(index).reset_index(drop=True) if hasattr(array, "iloc") else array.take(index, axis=0)

    return mapped(sample, take)


def stacked(sample: Any, index: Ints) -> Any:
    """The resamples with the rows that each row of `index` lists, as arrays whose first axis is the resample."""

    def take(given: Any) -> Any:
        array = np.asanyarray(given)
        if type(array) is np.ndarray and array.ndim == 1 and array.dtype == np.float64:
            return _kernels.gathered(np.ascontiguousarray(array), index)
        return array.take(index, axis=0)

    return mapped(sample, take)


def labels_in(sample: Any, given: Any, name: str) -> Ints:
    """Number the strata or clusters from 0. `given` names a column, or is the labels or a function that gives them."""
    try:
        if is_a_column(given):
            given = sample[:, given] if isinstance(sample, np.ndarray) and sample.ndim == 2 else _column(sample, given)
    except (KeyError, IndexError):
        raise InputError(f"{name} is {given!r}, but the sample has no such column") from None
    labels = np.asarray(given(sample) if callable(given) else given)
    if labels.shape != (count_rows(sample),):
        raise InputError(f"{name} must give one label for each of the {count_rows(sample)} rows")
    if any(str(label) in ("None", "nan", "<NA>", "NaT") for label in set(labels.tolist())):
        raise InputError(f"some of the labels in {name} are missing")
    return np.unique(labels, return_inverse=True)[1]


def is_a_column(given: Any) -> bool:
    return isinstance(given, str | int)


def _column(sample: Any, name: str | int) -> Any:
    if isinstance(sample, np.ndarray) and not sample.dtype.names:
        raise KeyError(name)
    return sample[name]


def with_column(sample: Any, name: str | int, values: Ints) -> Any:
    """Replace a column of a resample, whose arrays are its own."""
    if isinstance(sample, tuple):
        return tuple_like(sample, [values if k == name else part for k, part in enumerate(sample)])
    if isinstance(sample, np.ndarray) and sample.ndim == 2:
        sample[:, int(name)] = values
    else:
        sample[name] = values
    return sample
