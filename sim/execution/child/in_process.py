"""Running users' code in the calling process under the same conditions as in a worker's child."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from sim.calls import recent
from sim.calls.clock import CallClock
from sim.execution.child.loading import stopped_while_loading
from sim.execution.child.process_pools import preparing_new_processes
from sim.execution.worker.threads import thread_variables, users_threads
from sim.r import session
from sim.r.function import end_sessions
from sim.usercode import global_generators
from sim.usercode.imports import callers_modules_hidden

_IGNORED_BY_PYTHON = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_KEPT_BYTES = 30 << 20


@contextmanager
def as_in_a_child(search_path: Sequence[str] = (), threads: int | None = None) -> Iterator[CallClock]:
    """Afterwards, the caller's generators, threads and modules are as they were."""
    clock = CallClock()
    _keep_freed_memory()
    with ExitStack() as stack:
        stack.enter_context(callers_modules_hidden())
        stack.enter_context(threadpool_limits(threads or users_threads()))
        if threads is not None:  # for R and other programs
            stack.enter_context(_variables(thread_variables(threads)))
        stack.enter_context(global_generators.borrowed())
        stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
        sys.path.extend(folder for folder in search_path if folder not in sys.path)
        stack.enter_context(preparing_new_processes())
        stack.enter_context(stopped_while_loading(clock))
        stack.enter_context(session.hosted_by(session.Host(clock.loading, clock.add_cpu)))
        stack.callback(end_sessions)
        stack.callback(recent.forget)
        yield clock


def _keep_freed_memory() -> None:
    """Otherwise glibc returns each replicate's arrays to the kernel, and the next replicate causes page faults.

    Once it has freed a large block, it keeps blocks up to that size; see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_KEPT_BYTES, np.uint8)


@contextmanager
def _variables(values: Mapping[str, str]) -> Iterator[None]:
    """numba refuses a change of its own variable once it has started its threads."""
    before = {name: os.environ.get(name) for name in values if not name.startswith("NUMBA")}
    os.environ.update({name: values[name] for name in before})
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


@contextmanager
def default_error_handling() -> Iterator[None]:
    """The caller may have turned warnings or floating-point errors into exceptions, which a new process has not."""
    with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"):
        warnings.resetwarnings()
        for category in _IGNORED_BY_PYTHON:
            warnings.simplefilter("ignore", category)
        yield
