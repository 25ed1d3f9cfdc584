"""Finding the function, class or object that a `_target_` names: in covsim, in a library, or in the user's code."""

import importlib
import linecache
import os
import pkgutil
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

from estimators.errors import InputError
from sim.config.trees import PYTHON, is_from_python
from sim.r.function import RFunction, end_sessions
from sim.usercode import global_generators
from sim.usercode.fingerprint import fingerprint
from sim.usercode.imports import activate, callers_modules_hidden, run_file
from sim.usercode.packages import IN_R
from sim.usercode.project import OWN_PACKAGES, Project, is_users_file
from sim.usercode.saved import SavedCode
from sim.usercode.sources import CodeRequest, Sources
from sim.wording import describe_error

#: The prefix of the `_target_` of an object that was given in Python.
GIVEN = "python:"
_VALUE = f"{GIVEN}value."


def value_target(digest: str) -> str:
    return _VALUE + digest


def shipped_design(target: Any) -> type | None:
    """The class, if the target names one of covsim's own designs. No other code is run to find out."""
    if not isinstance(target, str) or not re.fullmatch(r"sim\.designs\.\w+\.\w+", target):
        return None
    try:
        found = pkgutil.resolve_name(target)
    except (ImportError, AttributeError):
        return None
    if not isinstance(found, type) or not found.__module__.startswith("sim.designs."):
        return None
    return found if hasattr(found, "sample") and hasattr(found, "revision") else None


class _Wanted(NamedTuple):
    """A target, with the owner who asks for it."""

    name: str
    owner: str

    @classmethod
    def of(cls, target: Any, owner: str) -> Self:
        return cls(_name(target), owner.removesuffix(".truth"))

    @property
    def key(self) -> str:
        """How a store refers to it. A value that was given in Python is identified by its digest alone."""
        if self.name.startswith(_VALUE):
            return self.name
        return f"{self.owner} {self.name}"


class Finder:
    """Finds the code that targets name.

    The *owner* of a target is "design", "method NAME" or "score NAME". Each owner can have its own version of a file.
    A target is looked for in covsim itself, then in the user's folders and installed packages, and last in the store.
    """

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self._found: dict[str, Any] = {}
        #: Identifies the R environment of each owner and file.
        self._r_tokens: dict[tuple[str, str], str] = {}
        self._modules: dict[tuple[Project, str], ModuleType] = {}
        #: The state of the global generators after a file was run, by its module and by the keys of its targets.
        self._generators_after_module: dict[ModuleType, global_generators.State] = {}
        self._generators_after_target: dict[str, global_generators.State] = {}

    @classmethod
    def in_folders(cls, config_folders: Sequence[str]) -> "Finder":
        """A finder for code that is not saved in any store."""
        return cls(Sources(CodeRequest(config_folders), SavedCode(), dict[str, Path]().__getitem__))

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """The context in which users' code must run."""
        importlib.invalidate_caches()
        linecache.checkcache()
        with callers_modules_hidden(), self.sources.workspace.entered():
            try:
                yield
            finally:
                end_sessions()  # R may have been started to compute a truth

    def find(self, target: Any, owner: str) -> Any:
        wanted = _Wanted.of(target, owner)
        self.sources.users[wanted.key].add(owner)
        if wanted.key not in self._found:
            try:
                self._found[wanted.key] = self._search(wanted)
            except InputError as error:
                raise InputError(f"{owner}: {error}") from None
        return self._found[wanted.key]

    def project_of(self, target: Any, owner: str) -> Project | None:
        """The project in which a target was found, or None for covsim's own code."""
        return self.sources.origins.get(_Wanted.of(target, owner).key)

    def revision(self, owner: str, targets: list[Any], combine: Callable[..., Any] = lambda only: only) -> str:
        """The fingerprint of an owner's code. For saved code, this is the one that was computed when it was saved."""
        sources = self.sources
        key = " ".join([owner, *map(_name, targets)])
        if key in sources.revisions:
            return sources.revisions[key]
        projects = [self.project_of(target, owner) for target in targets]
        is_saved = all(project is not None and project.is_sealed for project in projects)
        if is_saved and key in sources.saved.revisions:
            revision = sources.saved.revisions[key]
        else:
            code = combine(*(self._as_given(_Wanted.of(target, owner)) for target in targets))
            revision = fingerprint(code, projects[0], sources.request.has_old_store)
        sources.revisions[key] = revision
        return revision

    def rewind_generators(self, target: Any, owner: str) -> bool:
        """Set the global generators as the target's file left them; False if it is not from a file.

        What a design draws from them while it is built is then the same in every process and scenario.
        """
        state = self._generators_after_target.get(_Wanted.of(target, owner).key)
        if state is None:
            return False
        global_generators.restore(state)
        return True

    def _as_given(self, wanted: _Wanted) -> Any:
        """The caller's own object if there is one, and not the copy that runs."""
        return self.sources.request.objects.get(wanted.name, self._found[wanted.key])

    def _search(self, wanted: _Wanted) -> Any:
        if not wanted.name:
            raise InputError("it needs a _target_, such as my_file.my_function")
        if wanted.name.startswith(GIVEN):
            return self._given_in_python(wanted)
        # covsim's own names come first, so that a user's sim.py cannot hide them.
        if wanted.name.partition(".")[0] in OWN_PACKAGES:
            found = self._in_python(wanted, None)
            if found is not None:
                return found
        for project in self._projects_to_search(wanted):
            found = self._in_r(wanted, project) if "::" in wanted.name else self._in_python(wanted, project)
            if found is not None:
                self.sources.origins[wanted.key] = project
                return found
        folders = ", ".join(self.sources.folders)
        if "::" in wanted.name:
            raise InputError(f"cannot find {wanted.name.rpartition('::')[0]}; looked in {folders}")
        raise InputError(f"cannot find {wanted.name}; looked in {folders} and installed packages")

    def _projects_to_search(self, wanted: _Wanted) -> Iterator[Project]:
        """Saved code is used if the request does not ask for the current files, or if those are gone."""
        sources = self.sources
        is_saved = wanted.key in sources.saved.origins
        if not is_saved or self._asks_for_current_files(wanted):
            installed_packages = None
            yield from [sources.live(folder) for folder in (*sources.folders, installed_packages)]
            if not is_saved or not sources.is_gone(wanted.key):
                return
        saved = sources.from_store(wanted.key)
        if saved is not None:
            yield saved

    def _asks_for_current_files(self, wanted: _Wanted) -> bool:
        request = self.sources.request
        if wanted.key in request.kept:
            return False
        return request.fresh is None or wanted.owner in request.fresh

    def _given_in_python(self, wanted: _Wanted) -> Any:
        sources = self.sources
        if wanted.name in sources.request.objects and wanted.key not in sources.request.kept:
            project: Project | None = sources.live(None)
        else:
            project = sources.from_store(wanted.key)
        if project is None:
            raise InputError("it was given to sim.run as a Python object: run that script again")
        try:
            found = sources.objects_of(project)[wanted.name]
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its saved object cannot be loaded: {describe_error(error)}") from None
        sources.origins[wanted.key] = project
        return found

    def _in_python(self, wanted: _Wanted, project: Project | None) -> Any:
        """The object, or None. Of a name such as a.b.c, the longest beginning that is a module is tried first."""
        parts = wanted.name.split(".")
        for split in range(len(parts) - 1, 0, -1):
            try:
                module = self._module(parts[:split], project)
            except Exception as error:
                raise InputError(f"cannot import {wanted.name}: {describe_error(error)}") from None
            found: Any = module
            for attribute in parts[split:]:
                found = getattr(found, attribute, None)
            if callable(found) or hasattr(found, "sample"):
                if module in self._generators_after_module:
                    self._generators_after_target[wanted.key] = self._generators_after_module[module]
                return found
        return None

    def _module(self, parts: list[str], project: Project | None) -> ModuleType | None:
        if project is None or project is self.sources.live(None):
            return self._imported(parts, project)
        stem = Path(project.folders[0], *parts)
        plain_file, package_file = str(stem.with_name(f"{stem.name}.py")), str(stem / "__init__.py")
        if _has(project, plain_file):
            return self._run(project, plain_file, package=parts[:-1])
        if _has(project, package_file):
            return self._run(project, package_file, package=parts)
        if project.is_sealed:  # saved code may name a library
            return self._imported(parts, project)
        return None

    def _imported(self, parts: list[str], project: Project | None) -> ModuleType | None:
        activate(project)
        name = ".".join(parts)
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            is_itself_missing = f"{name}.".startswith(f"{error.name}.")
            if is_itself_missing:
                return None
            raise
        if project is not None:
            project.libraries.add(parts[0])
            if name in project.modules:
                self.sources.by_value.add(str(Path(project.modules[name]).parent))
        return module

    def _run(self, project: Project, path: str, package: list[str]) -> ModuleType:
        if (project, path) not in self._modules:
            with global_generators.borrowed():
                global_generators.seed(0)
                module = run_file(project, path, ".".join(package))
                self._generators_after_module[module] = global_generators.state()
            self._modules[project, path] = module
        return self._modules[project, path]

    def _in_r(self, wanted: _Wanted, project: Project) -> RFunction | None:
        file, _, name = wanted.name.rpartition("::")
        if not _has(project, str(Path(project.folders[0], file))):
            return None
        source = project.r_source(file, project.folders[:1])
        if source is None:
            return None
        path, code = source
        token = self._r_tokens.setdefault((wanted.owner, path), uuid.uuid4().hex)
        try:
            function = RFunction.of(project, path, code, name, token)
        except (RuntimeError, ImportError, OSError) as error:
            raise InputError(f"cannot load {wanted.name}: {error}") from None
        self.sources.r_packages |= {IN_R + package: version for package, version in function.packages.items()}
        return replace(
            function,
            is_method=wanted.owner.startswith("method"),
            returns="value" if wanted.owner == "design" else "result",
            has_default_generators=self.sources.saved.has_default_r_generators(wanted.owner),
        )


def _has(project: Project, path: str) -> bool:
    path = os.path.normpath(path)
    if path in project.files:
        return True
    if project.is_sealed or not Path(path).is_file():
        return False
    return is_users_file(path) or not path.endswith(".py")


def _name(target: Any) -> str:
    if is_from_python(target):
        return value_target(target[PYTHON])
    return target if isinstance(target, str) else ""
