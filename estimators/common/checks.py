"""Argument checks. Each returns the value in the form the kernels take."""

import datetime
import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.common.types import Flags, Floats, Ints, Seed, Support
from estimators.errors import InputError

MAX_SUBJECTS = 10_000_000
MAX_BOOTSTRAPS = 1_000_000
MAX_GRID_POINTS = 10_000
#: Resamples × grid points, which are held at once to take quantiles.
MAX_RESAMPLED_VALUES = 100_000_000

_MOMENTS = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_FLOAT = np.dtype(np.float64)
_INFINITY_BITS = np.float64(np.inf).view(np.uint64)


def vector(values: ArrayLike, name: str) -> Floats:
    """A fresh, non-empty, one-dimensional float array without NaN."""
    array = _as_vector(values, name)
    refuse(np.isnan(array), array, name, "must not be missing")
    return array


def floats(values: Any, name: str) -> Floats:
    """A new float array. Dates and timedeltas are refused, because NumPy would convert them in a unit of its own."""
    if type(values) is np.ndarray and values.dtype == _FLOAT and values.ndim:
        return values.copy("K")
    try:
        given = np.asarray(values)
        some = given.flat if given.dtype == object else ()
        if given.dtype.kind not in "mM" and not any(isinstance(value, _MOMENTS) for value in some):
            return np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    raise InputError(
        f"{name} holds dates or timedeltas, but must be numbers: divide durations by their unit, as in "
        "(visit - birth) / np.timedelta64(1, 'D')"
    )


def _as_vector(values: ArrayLike, name: str) -> Floats:
    array = floats(values, name)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty list of numbers, but has shape {array.shape}")
    return array


def refuse(wrong: Flags, values: np.ndarray, name: str, rule: str) -> None:
    """Raise for the first entry marked wrong."""
    if np.count_nonzero(wrong):  # several times quicker than .any() on small arrays
        index = int(wrong.argmax())
        raise InputError(f"{name} {rule}, but {name}[{index}] is {values[index]:g}")


def times(values: ArrayLike, name: str) -> Floats:
    array = _as_vector(values, name)
    # A float is finite and non-negative if its bits are below those of infinity. So valid data need only one pass.
    if np.count_nonzero(array.view(np.uint64) >= _INFINITY_BITS):
        refuse(np.isnan(array), array, name, "must not be missing")
        refuse((array < 0) | np.isinf(array), array, name, "must be finite and not negative")
    return array


def flags(values: ArrayLike, name: str) -> Flags:
    if isinstance(values, np.ndarray) and values.dtype == np.bool_ and values.ndim == 1:
        return values
    array = vector(values, name)
    refuse((array != 0) & (array != 1), array, name, "must be 0 or 1")
    return np.equal(array, 1)


def counts(values: ArrayLike, name: str) -> Ints:
    array = vector(values, name)
    refuse((array < 0) | (array != np.floor(array)), array, name, "must be whole numbers, 0 or more")
    refuse(array > MAX_SUBJECTS, array, name, f"must be at most {MAX_SUBJECTS:,}")
    return array.astype(np.int64)


def same_length(**arrays: np.ndarray) -> None:
    if len({len(array) for array in arrays.values()}) > 1:
        found = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(f"the lengths differ: {found}")


def subjects(n: int) -> int:
    return whole_number(n, "the number of subjects", 1, MAX_SUBJECTS)


def grid(values: ArrayLike) -> Floats:
    array = _as_vector(values, "t")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        refuse(np.isinf(vector(array, "t")), array, "t", "must be finite")
    if array.size > MAX_GRID_POINTS:
        raise InputError(f"the grid has {array.size:,} points; the limit is {MAX_GRID_POINTS:,}")
    return array


def is_number(value: Any) -> bool:
    is_real = type(value) in (float, int) or (isinstance(value, Real) and not isinstance(value, bool))
    return is_real and not math.isnan(value)


def whole_number(value: Any, name: str, lowest: int, highest: int) -> int:
    if not (is_number(value) and lowest <= value <= highest and value == int(value)):
        raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}")
    return int(value)


def positive(value: Any, name: str) -> float:
    if not (is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def bootstraps(count: int, grid_points: int = 1) -> int:
    count = whole_number(count, "bootstraps", 1, MAX_BOOTSTRAPS)
    if count * grid_points > MAX_RESAMPLED_VALUES:
        raise InputError(f"bootstraps × grid points is {count * grid_points:,}; the limit is {MAX_RESAMPLED_VALUES:,}")
    return count


def level(value: Any) -> float:
    if not (is_number(value) and 0 < value < 1):
        hint = f" (for {value:g}%, write {value / 100:g})" if is_number(value) and 1 < value < 100 else ""
        raise InputError(f"level must lie between 0 and 1, not {value!r}{hint}")
    return float(value)


def bandwidths(values: ArrayLike, grid_points: int) -> Floats:
    """One bandwidth per grid point."""
    array = vector(values, "bandwidth")
    for wrong in array[(array <= 0) | np.isinf(array)]:
        positive(float(wrong), "bandwidth")
    if array.size not in (1, grid_points):
        raise InputError(f"give one bandwidth, or one per grid point ({grid_points}), not {array.size}")
    return array if array.size == grid_points else np.full(grid_points, array[0])


def support(ends: Any, first: float | None = None, last: float | None = None) -> Support:
    """The interval [a, b], which must hold the observed times from `first` to `last`."""
    array = vector(ends, "support")
    if array.size != 2 or not -math.inf < array[0] < array[1]:
        raise InputError(f"support must be two numbers a < b (b may be inf), not {array.tolist()}")
    start, end = array.tolist()
    if first is not None and last is not None and (first < start or last > end):
        raise InputError(f"the support [{start:g}, {end:g}] must hold all times, {first:g} to {last:g}")
    return start, end


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, or a Generator, not {seed!r}") from None


def choice(value: Any, choices: Collection[str], name: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value
