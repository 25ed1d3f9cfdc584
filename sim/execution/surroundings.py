"""What users' code finds around it: its warnings are collected, and its process pools work."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

import cloudpickle

from sim.wording import describe_error

#: Warnings from within these files would be counted once per worker, not per replicate.
_FIRST_CALL_ONLY = ("<frozen importlib._bootstrap>", "numba/core/compiler_lock.py")

_lock = threading.Lock()
_installed = ExitStack()
#: The warnings of each thread that is running users' code.
_heard: dict[int, list[str]] = {}


@contextmanager
def surroundings() -> Iterator[list[str]]:
    """Yields the list that this thread's warnings go to. The settings are global, so threads share one set."""
    with _lock:
        if not _heard:
            _installed.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", append=True)
            warnings.showwarning = _hear
            ForkingPickler.reducer_override = _by_value  # type: ignore[method-assign,assignment]
            _installed.callback(delattr, ForkingPickler, "reducer_override")
        heard = _heard[threading.get_ident()] = []
    try:
        yield heard
    finally:
        with _lock:
            del _heard[threading.get_ident()]
            if not _heard:
                _installed.close()


def _hear(message: Warning | str, *_: Any, **__: Any) -> None:
    own, everyone = _heard.get(threading.get_ident()), list(_heard.values())
    if own is None and len(everyone) == 1:  # a thread that the method started
        own = everyone[0]
    frame: Any = sys._getframe()
    while frame is not None and not frame.f_code.co_filename.endswith(_FIRST_CALL_ONLY):
        frame = frame.f_back
    if own is not None and frame is None:
        own.append(describe_error(message) if isinstance(message, Warning) else message)


def _by_value(_: Any, thing: Any) -> Any:
    """Users' code arrives by value, so a pool's processes cannot import it either."""
    if isinstance(thing, FunctionType | type) and thing.__module__ != "builtins" and not _can_be_imported(thing):
        return _arrive, (cloudpickle.dumps(thing),)
    return NotImplemented


def _arrive(pickled: bytes) -> Any:
    """A process that was not forked needs the same to send results back."""
    ForkingPickler.reducer_override = _by_value  # type: ignore[method-assign,assignment]
    return cloudpickle.loads(pickled)


def _can_be_imported(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__) if thing.__module__ != "__main__" else None
    return reduce(lambda parent, name: getattr(parent, name, None), thing.__qualname__.split("."), module) is thing
