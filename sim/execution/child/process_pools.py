"""Letting a method's process pool receive users' functions and classes, which it often cannot import."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from types import FunctionType
from typing import Any

import cloudpickle

from estimators.common.library_internals import set_process_pool_reducer


@contextmanager
def sending_code_by_value() -> Iterator[None]:
    set_process_pool_reducer(_by_value)
    try:
        yield
    finally:
        set_process_pool_reducer(None)


def _by_value(_: Any, thing: Any) -> Any:
    if isinstance(thing, FunctionType | type) and thing.__module__ != "builtins" and not _can_be_imported(thing):
        return _arrive, (cloudpickle.dumps(thing),)
    return NotImplemented


def _arrive(pickled: bytes) -> Any:
    """A process that was not forked needs the same to send results back."""
    set_process_pool_reducer(_by_value)
    return cloudpickle.loads(pickled)


def _can_be_imported(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__) if thing.__module__ != "__main__" else None
    return reduce(lambda parent, name: getattr(parent, name, None), thing.__qualname__.split("."), module) is thing
