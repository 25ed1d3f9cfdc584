"""Finding the function or class that a `_target_` names, in covsim or in the user's own files."""

import importlib
import linecache
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from estimators.errors import InputError
from sim.config.trees import PYTHON, is_from_python
from sim.usercode import global_generators
from sim.wording import describe_error

_OWN_PACKAGES = ("sim", "estimators")
_LIBRARY_FOLDERS = (
    *(Path(__file__).resolve().parents[2] / package for package in _OWN_PACKAGES),
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
)

#: Objects handed to `sim.run`, which need not be importable.
_given: dict[str, Any] = {}


def register(name: str, thing: Any) -> str:
    """A `_target_` that stands for this object in this process."""
    _given[f"python:{name}"] = thing
    return f"python:{name}"


@cache
def is_users_file(filename: str) -> bool:
    path = Path(filename).resolve()
    return "site-packages" not in path.parts and not any(path.is_relative_to(f) for f in _LIBRARY_FOLDERS)


@contextmanager
def sent_by_value(things: Iterable[Any]) -> Iterator[None]:
    """Have cloudpickle send the imported user modules that define these things, and their neighbours, as code."""

    def folder_of(module: ModuleType | None) -> Path | None:
        file = vars(module).get("__file__") or "" if isinstance(module, ModuleType) else ""
        return Path(file).parent if file.endswith(".py") else None

    folders = {folder_of(sys.modules.get(name)) for name in {getattr(thing, "__module__", "") for thing in things}}
    folders = {folder for folder in folders if folder and is_users_file(str(folder))}
    modules = [m for name, m in list(sys.modules.items()) if folders and folder_of(m) in folders and m.__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class Finder:
    """Looks in each config folder, beside it, in the working folder, and then among installed packages."""

    def __init__(self, config_folders: Sequence[str] = ()) -> None:
        places = [place for folder in map(Path, config_folders) for place in (folder, folder.parent)]
        self.folders = list(dict.fromkeys([*places, Path.cwd()]))
        self._modules: dict[Path, ModuleType] = {}
        self._r_functions: dict[str, Any] = {}
        #: The global generators after each file had run, by the file and by the targets found in it.
        self._generators: dict[str, global_generators.State] = {}

    def find(self, target: Any, owner: str) -> Any:
        if is_from_python(target):
            target = f"python:value.{target[PYTHON]}"
        if not isinstance(target, str) or not target:
            raise InputError(f"{owner} needs a _target_, such as my_file.my_function")
        if target.startswith("python:"):
            if target not in _given:
                raise InputError(f"{owner} was given to sim.run as a Python object: run that script again")
            return _given[target]
        if "::" in target:
            return self._in_r(target, owner)
        parts = target.split(".")
        # covsim's own names come first, so that a user's sim.py cannot hide them.
        loaders = (self._installed, self._from_file)
        for load in loaders if parts[0] in _OWN_PACKAGES else reversed(loaders):
            for split in range(len(parts) - 1, 0, -1):
                try:
                    module = load(parts[:split])
                except Exception as error:
                    raise InputError(f"{owner}: cannot import {target}: {describe_error(error)}") from None
                found = reduce(lambda parent, name: getattr(parent, name, None), parts[split:], module)
                if callable(found) or hasattr(found, "sample"):
                    if module is not None and (state := self._generators.get(str(vars(module).get("__file__")))):
                        self._generators[target] = state
                    return found
        raise InputError(
            f"{owner}: cannot find {target}; looked in {', '.join(map(str, self.folders))} and installed packages"
        )

    def _in_r(self, target: str, owner: str) -> Any:
        from sim.r.function import RFunction
        from sim.reading.text import decode, read_bytes

        if not owner.startswith("method"):
            raise InputError(f"{owner}: only methods can be R functions")
        if target not in self._r_functions:
            file, _, name = target.rpartition("::")
            path = next((folder / file for folder in self.folders if (folder / file).is_file()), None)
            if path is None:
                raise InputError(f"{owner}: cannot find {file}; looked in {', '.join(map(str, self.folders))}")
            try:
                self._r_functions[target] = RFunction.of(decode(read_bytes(path), str(path)), path, name)
            except (RuntimeError, ImportError, OSError) as error:
                raise InputError(f"{owner}: cannot load {target}: {error}") from None
        return self._r_functions[target]

    def rewind_generators(self, target: str) -> bool:
        """Set the global generators as the target's file left them; False if it is not from a file.

        What a design draws from them while it is built is then the same in every process and scenario.
        """
        if target in self._generators:
            global_generators.restore(self._generators[target])
        return target in self._generators

    @staticmethod
    def _installed(parts: list[str]) -> ModuleType | None:
        name = ".".join(parts)
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if f"{name}.".startswith(f"{error.name}."):
                return None
            raise

    def _from_file(self, parts: list[str]) -> ModuleType | None:
        for folder in self.folders:
            stem = folder.joinpath(*parts)
            for path in (stem.with_name(f"{stem.name}.py"), stem / "__init__.py"):
                if path.is_file() and is_users_file(str(path)):
                    if path not in self._modules:
                        package = parts if path.name == "__init__.py" else parts[:-1]
                        with global_generators.borrowed():
                            global_generators.seed(0)
                            self._modules[path] = _execute(path, folder, ".".join(package))
                            self._generators[str(path)] = global_generators.state()
                    return self._modules[path]
        return None


def _execute(path: Path, folder: Path, package: str) -> ModuleType:
    """Run a user's file afresh, leaving neither it nor its helper files in `sys.modules`.

    cloudpickle then sends their code by value, so every worker runs what was read here, whatever is
    edited later and whether or not it can see the file.
    """
    module = ModuleType(f"covsim_user_{path.stem}")
    module.__file__, module.__package__ = str(path), package
    before, search_path, wrote_bytecode = set(sys.modules), list(sys.path), sys.dont_write_bytecode
    sys.modules[module.__name__] = module
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    linecache.checkcache()
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    finally:
        sys.path[:], sys.dont_write_bytecode = search_path, wrote_bytecode
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None) or ""
            if file.endswith(".py") and Path(file).is_relative_to(folder) and is_users_file(file):
                del sys.modules[name]
    return module
