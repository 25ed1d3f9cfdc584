"""Marking a function as one that handles a stack of replicates in one call."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import MethodType
from typing import Any

from estimators.errors import InputError

#: The config key that does the same as the decorator.
VECTORISED = "_vectorised_"
_MOST_REPLICATES = 1 << 16


def vectorised(function: Callable[..., Any] | None = None, *, size: int | None = None) -> Any:
    """Mark a design, a method or a score as one that handles many replicates in one call.

    Such a call handles a *stack*: an array, or a dict or tuple of arrays, whose first axis is the replicate. A design
    takes the number of replicates as its argument `size`, and returns their samples as a stack. A method gets a stack,
    and returns its values by name, each with the replicate as its first axis. In YAML, write `_vectorised_: true`.

    Parameters
    ----------
    function : callable
        The function, or the `sample` method of a design's class. It is not changed.
    size : int, optional
        The number of replicates in a stack, which must be a power of two. By default it is at most 1024, and smaller
        for large samples. Set it if your function needs much memory.

    Returns
    -------
    callable
        The marked function. You can call it as before.

    Examples
    --------
    >>> import sim
    >>> @sim.vectorised
    ... def draw(n, rng, size):
    ...     return rng.normal(size=(size, n))
    >>> @sim.vectorised
    ... def student(x):
    ...     n = x.shape[-1]
    ...     return {"estimate": x.mean(-1), "se": x.std(-1, ddof=1) / n**0.5, "df": n - 1}
    >>> design = {"_target_": draw, "truth": 0}
    >>> cube = sim.run(design=design, methods=[student], n=5, replicates=100_000, out="t.zarr", progress=False)
    >>> round(cube.coverage.item(), 2)
    0.95
    """
    if function is None:
        return functools.partial(vectorised, size=size)
    if isinstance(function, type):
        raise InputError(
            f"put @sim.vectorised on the method `sample` or `__call__` of {function.__name__}, not on the class"
        )
    if not callable(function):
        raise InputError(f"sim.vectorised takes a function, not {function!r}. Give a stack's size as size=")
    return Vectorised(function, True if size is None else _checked(size, "the size of a stack"))


class Vectorised:
    """A marked function. Saved objects refer to this class, so it must keep its name and its arguments."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], marking: bool | int) -> None:
        functools.update_wrapper(self, function, updated=())
        self.marking = marking

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> tuple[Any, ...]:
        return Vectorised, (self.__wrapped__, self.marking)


def marking_of(function: Any, configured: Any = None, key: str = "") -> bool | int:
    """False if the function handles one replicate at a time. Otherwise True, or the size chosen for its stacks.

    `configured` is the value of `_vectorised_` in the config of `key`.
    """
    marking = _decorated(function)
    if configured is None:
        return marking
    if configured is False and marking:
        raise InputError(f"{key}.{VECTORISED} is false, but its function is marked with @sim.vectorised")
    if isinstance(configured, bool):
        return marking or configured
    return _checked(configured, f"{key}.{VECTORISED}, if it is not true or false,")


def _decorated(function: Any) -> bool | int:
    if isinstance(function, Vectorised):
        return function.marking
    if isinstance(function, functools.partial):
        return _decorated(function.func)
    for inner in ("__func__", "__wrapped__"):
        if hasattr(function, inner):
            return _decorated(getattr(function, inner))
    call = getattr(type(function), "__call__", None)  # noqa: B004
    return call.marking if isinstance(call, Vectorised) else False


def _checked(size: Any, name: str) -> int:
    if type(size) is not int or not 2 <= size <= _MOST_REPLICATES or size & (size - 1):
        raise InputError(f"{name} must be a power of two from 2 to {_MOST_REPLICATES}, such as 64, not {size!r}")
    return size
