"""Importing users' modules from a `Project`, and not from the disk.

One project is active at a time, and `sys.modules` holds only its modules. So methods can use different versions
of one file.
"""

import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from sim.usercode.project import Project, is_users_file

#: A process has one set of modules, one working folder and one set of global generators.
ONE_STUDY_AT_A_TIME = threading.RLock()


class _Importer:
    def __init__(self) -> None:
        self.active: Project | None = None
        #: The user's modules that the caller had imported, while they are removed from `sys.modules`.
        self.hidden: dict[str, ModuleType] | None = None

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        found = None if self.active is None else self.active.locate(name)
        return None if self.active is None or found is None else _spec(self.active, name, found)


_IMPORTER = _Importer()


class _Loader:
    def __init__(self, project: Project, path: str) -> None:
        self._project, self._path = project, path

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._path.endswith(".py"):
            text = self._project.read(self._path).decode(errors="surrogateescape")
            source = self._project.workspace.with_redirected_paths(text).encode(errors="surrogateescape")
            exec(compile(source, _file_with(source, self._path), "exec", dont_inherit=True), vars(module))
        self._project.loaded[module.__name__] = module

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()  # a module that is sent by value has been run already


def _spec(project: Project, name: str, path: str) -> ModuleSpec:
    shown = Path(project.workspace.mirrored(path))
    spec = ModuleSpec(name, _Loader(project, path), origin=str(shown) if path.endswith(".py") else None)  # type: ignore[arg-type]
    spec.has_location = spec.origin is not None
    if shown.name == "__init__.py" or spec.origin is None:
        spec.submodule_search_locations = [str(shown.parent if spec.origin else shown)]
    return spec


@contextmanager
def callers_modules_hidden() -> Iterator[dict[str, ModuleType]]:
    """Hide the user's modules that the caller has imported, and yield them.

    Projects can be activated only within this context.
    """
    with ONE_STUDY_AT_A_TIME:
        if _IMPORTER.hidden is not None:
            before = _IMPORTER.active
            activate(None)
            try:
                yield _IMPORTER.hidden
            finally:
                activate(before)
            return
        names = [name for name, module in list(sys.modules.items()) if _is_users(name, module)]
        _IMPORTER.hidden = {name: sys.modules.pop(name) for name in names}
        sys.meta_path.insert(0, _IMPORTER)
        try:
            yield _IMPORTER.hidden
        finally:
            activate(None)
            sys.meta_path.remove(_IMPORTER)
            sys.modules.update(_IMPORTER.hidden)
            _IMPORTER.hidden = None


def active_project() -> Project | None:
    return _IMPORTER.active


def activate(project: Project | None) -> None:
    """Put this project's modules into `sys.modules`. This is called before every call of users' code."""
    if project is not _IMPORTER.active and _IMPORTER.hidden is not None:
        if _IMPORTER.active:
            for name in _IMPORTER.active.loaded:
                sys.modules.pop(name, None)
        sys.modules.update(project.loaded if project else {})
        _IMPORTER.active = project


def run_file(project: Project, path: str, package: str) -> ModuleType:
    """Run the file that a `_target_` names. It gets its own copies of the modules beside it."""
    module = module_from_spec(_spec(project, f"covsim_user_{Path(path).stem}", path))
    module.__package__, before = package, set(project.loaded)
    activate(project)
    sys.modules[module.__name__] = project.loaded[module.__name__] = module
    try:
        _Loader(project, path).exec_module(module)
    finally:
        for name in project.loaded.keys() - before:
            if Path(project.modules.get(name, path)).is_relative_to(project.folders[0]):
                sys.modules.pop(name, None)
                del project.loaded[name]
    module.__spec__ = None  # its name is not a name in its package
    return module


def _is_users(name: str, module: ModuleType) -> bool:
    """Whether this is a user's module: one from a source file, or a package without `__init__.py`."""
    own = getattr(module, "__dict__", {}) if issubclass(type(module), ModuleType) else {}
    file = own.get("__file__")
    if name in ("__main__", "__mp_main__") or not isinstance(file, str | None):
        return False
    if file is not None:
        return file.endswith(".py") and is_users_file(file)
    with suppress(Exception):
        places = list(own.get("__path__", ()))
        return bool(places) and all(map(is_users_file, places))
    return False


def _file_with(source: bytes, path: str) -> str:
    """The path of a file with exactly this source: the original if it is unchanged, or else a temporary copy.

    Tracebacks, debuggers and numba's cache read the file that a code object names, so it must hold this version.
    """
    with suppress(OSError):
        if Path(path).read_bytes() == source:
            return path
    copy = Path(tempfile.mkdtemp(dir=_copies().name), Path(path).name)
    copy.write_bytes(source)
    return str(copy)


@cache
def _copies() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="covsim-saved-")
