"""Stacks of samples: an array, or a dict or tuple of arrays, whose first axis is the replicate."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.designs.labels import is_table, split_labels
from sim.r.matrix import NamedMatrix
from sim.r.values import RValue


class StackError(InputError):
    """Something is not a stack, or cannot become one."""


def count_values(sample: Any) -> int:
    sizes: list[int] = []
    mapped(sample, lambda array: sizes.append(array.size))
    return sum(sizes)


def row_means(stack: Any) -> Floats:
    """For each replicate and each of its arrays of numbers, the mean and the mean absolute value."""
    arrays: list[np.ndarray] = []
    mapped(stack, arrays.append)
    numeric = [
        np.asarray(array).reshape(len(array), -1) for array in arrays if array.dtype.kind in "biuf" and array.size
    ]
    finite = [np.where(np.isfinite(own), own, 0.0) for own in numeric]
    return np.array([means for own in finite for means in (own.mean(axis=1), abs(own).mean(axis=1))]).T


def mapped(value: Any, function: Callable[[np.ndarray], Any]) -> Any:
    """Apply a function to each array. A data frame or a data class becomes a dict."""
    if isinstance(value, np.ndarray):
        return function(value)
    if isinstance(value, RValue):
        value = value.in_python()
    if callable(getattr(value, "columns", None)):  # a shipped data class
        value = value.columns()
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping) or (is_table(value) and split_labels(value)[1][1]):
        return {key: mapped(part, function) for key, part in value.items()}
    if isinstance(value, tuple) or (isinstance(value, list) and not all(map(np.isscalar, value))):
        return _tuple_like(value, [mapped(part, function) for part in value])
    return function(np.asanyarray(value))


def _tuple_like(model: Any, parts: Sequence[Any]) -> tuple[Any, ...]:
    return model._make(parts) if hasattr(model, "_make") else tuple(parts)


def checked(stack: Any, size: int, what: str) -> Any:
    """The stack as arrays. `what` names it in the error, if some array does not have `size` rows."""

    def check(array: np.ndarray) -> np.ndarray:
        if array.shape[:1] != (size,):
            raise StackError(
                f"{what} has an array of shape {array.shape}, but the first axis of each must be the replicate, and "
                f"there are {size}. A value that is the same in all replicates can be repeated with np.broadcast_to"
            )
        return array

    return mapped(stack, check)


def rows_of(stack: Any, index: Any) -> Any:
    """The sample of one replicate, or the stack of several. A single number stands for all replicates."""

    def rows(array: np.ndarray) -> Any:
        if isinstance(array, NamedMatrix) and array.columns:
            own = NamedMatrix.of(np.atleast_2d(array[index]), [], array.columns)
            return own if np.ndim(array[index]) == 2 else own.to_frame().iloc[0]
        return array[index] if array.ndim else array[()]

    return mapped(stack, rows)


def stacked(samples: Sequence[Any]) -> Any:
    try:
        return _joined([mapped(sample, np.asanyarray) for sample in samples])
    except (ValueError, TypeError, KeyError, IndexError):
        raise StackError(
            "the samples cannot be stacked, because their arrays do not have the same names and shapes in "
            "all replicates"
        ) from None


def _joined(samples: Sequence[Any]) -> Any:
    first = samples[0]
    if not isinstance(first, dict | tuple):
        return (np.ma.stack if any(map(np.ma.isMaskedArray, samples)) else np.array)(samples)
    if any(len(sample) != len(first) for sample in samples):
        raise ValueError
    if isinstance(first, dict):
        return {key: _joined([sample[key] for sample in samples]) for key in first}
    return _tuple_like(first, [_joined(parts) for parts in zip(*samples, strict=True)])
