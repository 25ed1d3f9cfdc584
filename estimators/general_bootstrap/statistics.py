"""Computing a user's function on resamples: one at a time, a stack at a time, or in a compiled loop."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from estimators.general_bootstrap import _kernels, rows
from estimators.general_bootstrap.schemes import OfUnits, Tile, own_copy
from estimators.general_bootstrap.values import ValueForm, agree

#: Smaller tiles have such large samples that a stack would save no time.
_SMALLEST_STACK = 8


class Function:
    """A function of a sample, with what its signature says. A tuple is unpacked if it takes several samples."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        if not callable(function):
            raise InputError(f"{name} must be a function of the sample, not {function!r}")
        self.function, self.name = function, name
        bound = function.keywords if isinstance(function, partial) else {}
        inner = function.func if isinstance(function, partial) and not function.args else function
        try:
            parameters = inspect.signature(function).parameters
        except ValueError:  # a built-in, such as max
            parameters = {}  # type: ignore[assignment]
        kinds = inspect.Parameter
        positional = [
            own for own in parameters.values() if own.kind <= kinds.POSITIONAL_OR_KEYWORD and own.name != "axis"
        ]
        self._samples = sum(own.default is own.empty for own in positional)
        self._takes_any_number = any(own.kind is kinds.VAR_POSITIONAL for own in parameters.values())
        self._numba = inner if hasattr(inner, "py_func") else None
        self.takes_axis = "axis" in parameters and "axis" not in bound and self._numba is None
        #: The further arguments of a numba function, in their order.
        self._extras = tuple(bound.get(own.name, own.default) for own in parameters.values())[self._samples :]

    def __call__(self, sample: Any, is_stack: bool = False) -> Any:
        samples = sample if self._unpacks(sample) else (sample,)
        if not self.takes_axis:
            return self.function(*samples)
        is_flat = all(array.ndim == 1 + is_stack and isinstance(array, np.ndarray) for array in rows.arrays_in(sample))
        return self.function(*samples, axis=-1 if is_flat else int(is_stack))

    def _unpacks(self, sample: Any) -> bool:
        return isinstance(sample, tuple) and (self._samples > 1 or self._takes_any_number)

    def takes_stacks_of(self, sample: Any) -> bool:
        if self._numba is None:
            return self.takes_axis and not any(hasattr(array, "columns") for array in rows.arrays_in(sample))
        arrays = sample if type(sample) is tuple and len(sample) == 2 else (sample,)
        return all(type(array) is np.ndarray for array in arrays)

    def on_stack(self, stack: Any, form: ValueForm, count: int) -> Any:
        if self._numba is None:
            return self(stack, is_stack=True)
        stacks, found = stack if isinstance(stack, tuple) else (stack,), np.empty((count, *form.shape))
        _kernels.loop_over(self._numba, len(stacks), self._unpacks(stack))(found, stacks, self._extras)
        return found


class Statistic:
    """A function on the resamples of one sample. A resample on which it fails gives NaN."""

    def __init__(self, function: Function, sample: Any, form: ValueForm | None = None) -> None:
        """With a `form`, the function must give values in that form."""
        self._function = function
        value = function(own_copy(sample))
        self.form = form or ValueForm(value)
        #: Its values on the sample itself.
        self.estimate = self.form.row(value)
        self.first_error: Exception | None = None
        self._uses_stacks = function.takes_stacks_of(sample) and (function.takes_axis or self.form.parts is None)

    def on_tile(self, tile: Tile) -> Floats:
        """A row of values per resample."""
        found = self._on_stack(tile) if self._uses_stacks and tile.count >= _SMALLEST_STACK else None
        return np.array([self._on_one(tile, b) for b in range(tile.count)]) if found is None else found

    def jackknife(self, scheme: OfUnits, number: int) -> Floats:
        return np.concatenate([self.on_tile(tile) for tile in scheme.jackknife(number)])

    def _on_one(self, tile: Tile, b: int) -> Floats:
        try:
            return self.form.row(self._function(tile.one(b)))
        except Exception as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Floats:
        if isinstance(error, OSError | MemoryError | ImportError):  # the resample has not caused these
            raise error
        self.first_error = self.first_error or error
        return np.full(self.form.width, np.nan)

    def _on_stack(self, tile: Tile) -> Floats | None:
        """None if the resamples must be computed one at a time. The last of them shows whether the stack is right."""
        stack = tile.stack()
        if stack is None:
            return None
        try:
            value = self._function.on_stack(stack, self.form, tile.count)
        except Exception:  # a single resample may have caused it
            return None
        if not self._function.takes_axis:
            return self.form.rows(value, tile.count)
        alone = self._on_one(tile, tile.count - 1)
        for resamples_last in (False, True):
            try:
                found = self.form.rows(value, tile.count, resamples_last)
            except (InputError, LookupError, TypeError):
                break
            if agree(found[-1], alone, found):
                return found
        self._uses_stacks = False
        warnings.warn(
            f"the {self._function.name} takes `axis`, but gives other values for a stack of resamples than for each "
            "alone. So it is called once per resample, which is slow",
            stacklevel=2,
        )
        return None
