"""The processes that a method starts through `multiprocessing`.

A forked process inherits users' code and NumPy's global generator. Python 3.14, macOS and Windows do not fork, so there
a new process is sent both.
"""

import importlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from multiprocessing.process import BaseProcess
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from estimators.common import platforms
from estimators.common.library_internals import set_process_pool_reducer
from sim.usercode import global_generators, pickling
from sim.usercode.imports import activate, active_project, callers_modules_hidden
from sim.usercode.project import Project

_UNTIL_EXIT = ExitStack()


class _Inheritance(NamedTuple):
    project: Project | None
    #: The project's modules that have been imported.
    modules: list[str]
    key: tuple[int, ...]
    numpy_state: Any


class _Forks:
    """Python and numba seed their generators at random after a fork, so covsim seeds them again."""

    are_seeded = False
    key: tuple[int, ...] = ()

    @classmethod
    def before(cls) -> None:
        if cls.are_seeded:
            cls.key = global_generators.key_of_new_process()

    @classmethod
    def in_new_process(cls) -> None:
        if cls.are_seeded:
            _seed(cls.key, np.random.get_state(legacy=False))


platforms.around_forks(_Forks.before, _Forks.in_new_process)


@contextmanager
def preparing_new_processes() -> Iterator[None]:
    set_process_pool_reducer(_reduced)
    _Forks.are_seeded = True
    try:
        yield
    finally:
        set_process_pool_reducer(None)
        _Forks.are_seeded = False


def _reduced(_: Any, thing: Any) -> Any:
    if isinstance(thing, BaseProcess):
        return _new_process, (type(thing), _inheritance()), thing.__getstate__()
    if isinstance(thing, FunctionType | type) and thing.__module__ != "builtins" and not _can_be_imported(thing):
        return cloudpickle.loads, (cloudpickle.dumps(thing),)
    return NotImplemented


def _inheritance() -> _Inheritance:
    """Only the first process continues NumPy's generator as after a fork. The others would repeat its draws."""
    project, key = active_project(), global_generators.key_of_new_process()
    modules = [name for name in project.loaded if name in project.modules] if project else []
    numpy_state = np.random.get_state(legacy=False) if key[-1] == 1 else None
    return _Inheritance(project, modules, key, numpy_state)


def _new_process(kind: type[BaseProcess], inherited: _Inheritance) -> BaseProcess:
    """This runs in a process that was not forked, before any of its work is unpickled."""
    _UNTIL_EXIT.enter_context(preparing_new_processes())  # its results may hold users' classes too
    if inherited.project is not None:
        _UNTIL_EXIT.enter_context(callers_modules_hidden())
        pickling.assign(inherited.project)
        activate(inherited.project)
        for name in inherited.modules:  # before the seeding, because a module may set a seed at its top
            importlib.import_module(name)
    _seed(inherited.key, inherited.numpy_state)
    return kind.__new__(kind)


def _seed(key: tuple[int, ...], numpy_state: Any) -> None:
    global_generators.seed(*key)
    if numpy_state is not None:
        np.random.set_state(numpy_state)


def _can_be_imported(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__) if thing.__module__ != "__main__" else None
    return reduce(lambda parent, name: getattr(parent, name, None), thing.__qualname__.split("."), module) is thing
