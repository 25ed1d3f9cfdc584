"""Pickling users' objects, for a store or for a worker.

Users' functions and classes are pickled by value, so that loading them needs no file. Three things are pickled as
references instead: a global generator, a module of a user's package in another folder, and an absolute path. Stores
keep these references, so their form must not change.
"""

import importlib
import io
import pickle
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache, reduce
from pathlib import Path
from types import FunctionType, ModuleType
from typing import IO, Any

import cloudpickle

from estimators.common import platforms
from estimators.common.library_internals import without_class_tracking
from sim.usercode import global_generators
from sim.usercode.imports import activate, callers_modules_hidden
from sim.usercode.large_data import DataFolder, LargeData, NotPlainError
from sim.usercode.project import Project, is_users_file

_PATH = type(Path())
_CACHED: Any = type(lru_cache(len))
_GENERATORS = {"numpy": global_generators.numpys(), "python": global_generators.pythons()}


def dumps(things: Sequence[Any], projects: Sequence[Project], by_value: Collection[str]) -> list[bytes]:
    """Pickle each thing.

    Modules in the folders `by_value` are also pickled by value. Any other module of the user that the caller has
    imported, and that a thing refers to, is read into the first project.
    """
    with callers_modules_hidden() as callers:
        found = []
        for thing in things:
            file = io.BytesIO()
            _Pickler(file, projects, callers, by_value).dump(thing)
            found.append(file.getvalue())
        return found


def dumps_without_data(
    things: Sequence[Any], projects: Sequence[Project], by_value: Collection[str], folder: DataFolder
) -> list[tuple[bytes, LargeData]]:
    """Like `dumps`, but large data are put into the folder. Each pickle comes with the data that it needs."""
    with callers_modules_hidden() as callers:
        found = []
        for thing in things:
            file = io.BytesIO()
            pickler = _WithoutData(file, projects, callers, by_value)
            pickler.folder, pickler.names = folder, set()
            pickler.dump(thing)
            found.append((file.getvalue(), folder.reference(pickler.names)))
        return found


def loads(
    content: bytes, projects: Sequence[Project], redirects: bool = False, data: Mapping[str, Any] | None = None
) -> Any:
    """Unpickle a thing. With `redirects`, its absolute paths are redirected into the workspace's mirror."""
    with callers_modules_hidden():
        for project in projects:
            assign(project)
        return _Unpickler(io.BytesIO(content), projects, redirects, data or {}).load()


def assign(project: Project) -> None:
    """Repeat the changes that the user's script made to the project's modules; see `sim.usercode.assignments`."""
    if project.assigned and not project.has_assigned:
        project.has_assigned = True
        with callers_modules_hidden():
            for module, (*path, name), value in loads(project.assigned, [project], redirects=True):
                activate(project)
                setattr(reduce(getattr, path, importlib.import_module(module)), name, value)


def with_cache(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    """Wrap a function in `lru_cache`. Saved pickles refer to this function, so it must keep its name."""
    return lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(
        self, file: IO[bytes], projects: Sequence[Project], callers: Mapping[str, ModuleType], by_value: Collection[str]
    ) -> None:
        super().__init__(file)
        self._projects, self._callers, self._by_value = projects, callers, by_value
        self._pools = [*((k, project.loaded) for k, project in enumerate(projects)), (0, callers)]

    def persistent_id(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is str or kind is _PATH:
            text = str(thing)
            is_path = len(text) < 4096 and platforms.portable_path(text).startswith("/") and text.isprintable()
            return ("path", kind is _PATH, text.encode()) if is_path else None
        if kind is Project:
            return "project", self._projects.index(thing)
        if issubclass(kind, FunctionType | type | ModuleType):
            return self._in_a_package(thing)
        for name, generator in _GENERATORS.items():
            if thing is generator:  # a copy would make every worker repeat the same draws
                return "generator", name
        return None

    def _in_a_package(self, thing: Any) -> tuple[str, int, list[str], str] | None:
        """A reference to a thing in a user's package, or None if it is pickled in the usual way.

        Such code may import more of its package later, and must then find the same classes and not copies.
        """
        name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
        path = "" if isinstance(thing, ModuleType) else thing.__qualname__
        if not isinstance(name, str) or not self._projects:
            return None
        for index, pool in self._pools:
            if name in pool and _attribute(pool[name], path) is thing:
                file = self._projects[index].workspace.original(vars(pool[name]).get("__file__") or "")
                if str(Path(file).parent) in self._by_value:
                    return None
                names = [name, *(other for other in pool if not path and other.startswith(f"{name}."))]
                self._projects[index].include(names)
                return ("module", index, names, path) if name in self._projects[index].modules else None
        if name in sys.modules:
            self._projects[0].libraries.add(name.partition(".")[0])
        return None

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is _PATH:
            return Path, (thing.as_posix(),)
        is_cached = type(thing) is _CACHED and isinstance(thing.__wrapped__, FunctionType)
        if is_cached and is_users_file(thing.__wrapped__.__code__.co_filename):  # it would otherwise be pickled by name
            return with_cache, (thing.__wrapped__, thing.cache_parameters())
        reduced = super().reducer_override(thing)
        is_class_by_value = isinstance(thing, type) and reduced is not NotImplemented and len(reduced) > 2
        return without_class_tracking(reduced) if is_class_by_value else reduced


class _WithoutData(_Pickler):
    folder: DataFolder
    names: set[str]

    def persistent_id(self, thing: Any) -> Any:
        reference = super().persistent_id(thing)
        if reference is not None:
            return reference
        name = self.folder.name_of(thing, self._dump_data)
        if name is None:
            return None
        self.names.add(name)
        return "data", name

    def _dump_data(self, value: Any, file: IO[bytes]) -> None:
        _OfDataOnly(file, self._projects, self._callers, self._by_value).dump(value)


class _OfDataOnly(_Pickler):
    """It refuses code, because a second copy of a class would not be the class that the user's functions know."""

    def persistent_id(self, thing: Any) -> None:
        if isinstance(thing, ModuleType) or super().persistent_id(thing) is not None:
            raise NotPlainError

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) is not _PATH and super().reducer_override(thing) is not NotImplemented:
            raise NotPlainError
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, projects: Sequence[Project], redirects: bool, data: Mapping[str, Any]) -> None:
        super().__init__(file)
        self._projects, self._data = projects, data
        self._workspace = projects[0].workspace if redirects and projects else None

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise pickle.UnpicklingError(f"{name} can be copied only by its name, so define it in a file of its own")
        if module.startswith("pathlib") and name == "PosixPath":  # earlier releases saved this, which Windows lacks
            return Path
        return super().find_class(module, name)

    def persistent_load(self, pid: Any) -> Any:
        match pid:
            case "path", is_path, encoded:
                text = self._workspace.redirected(encoded.decode()) if self._workspace else encoded.decode()
                return Path(text) if is_path else text
            case "project", index:
                return self._projects[index]
            case "data", name:
                return self._data[name]
            case "generator", name:
                return _GENERATORS[name]
            case "module", index, names, path:
                activate(self._projects[index])
                module, *_ = map(importlib.import_module, names)
                return _attribute(module, path)
        raise pickle.UnpicklingError(f"unknown reference {pid!r}")


def _attribute(module: Any, path: str) -> Any:
    return reduce(lambda parent, name: getattr(parent, name, None), filter(None, path.split(".")), module)
