"""Finding the function, class or object that a `_target_` names: in covsim, in a library, or in the user's code."""

import importlib
import linecache
import os
import pkgutil
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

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
    if isinstance(target, str) and re.fullmatch(r"sim\.designs\.\w+\.\w+", target):
        with suppress(ImportError, AttributeError):
            found = pkgutil.resolve_name(target)
            is_design = isinstance(found, type) and found.__module__.startswith("sim.designs.")
            return found if is_design and hasattr(found, "sample") and hasattr(found, "revision") else None
    return None


class Finder:
    """Finds the code that targets name.

    The *owner* of a target is "design", "method NAME" or "score NAME". Each owner can have its own version of a file.
    """

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self._found: dict[str, Any] = {}
        self._r_tokens: dict[tuple[str, str], str] = {}
        self._modules: dict[tuple[Project, str], ModuleType] = {}
        #: The state of the global generators after each file was run, keyed by its module and by the targets found in
        #: it.
        self._generators: dict[Any, global_generators.State] = {}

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
        key = _key(target, owner)
        self.sources.users[key].add(owner)
        if key not in self._found:
            try:
                self._found[key] = self._find(key, _name(target))
            except InputError as error:
                raise InputError(f"{owner}: {error}") from None
        return self._found[key]

    def project_of(self, target: Any, owner: str) -> Project | None:
        """The project in which a target was found, or None for covsim's own code."""
        return self.sources.origins.get(_key(target, owner))

    def revision(self, owner: str, targets: list[Any], combine: Callable[..., Any] = lambda only: only) -> str:
        """The fingerprint of an owner's code. For saved code, this is the one that was computed when it was saved."""
        sources, key = self.sources, " ".join([owner, *map(_name, targets)])
        if key not in sources.revisions:
            projects = [self.project_of(target, owner) for target in targets]
            if all(project and project.is_sealed for project in projects) and key in sources.saved.revisions:
                sources.revisions[key] = sources.saved.revisions[key]
            else:
                found = (sources.request.objects.get(_name(own), self._found[_key(own, owner)]) for own in targets)
                sources.revisions[key] = fingerprint(combine(*found), projects[0], sources.request.has_old_store)
        return sources.revisions[key]

    def rewind_generators(self, target: Any, owner: str) -> bool:
        """Set the global generators as the target's file left them; False if it is not from a file.

        What a design draws from them while it is built is then the same in every process and scenario.
        """
        state = self._generators.get(_key(target, owner))
        if state is not None:
            global_generators.restore(state)
        return state is not None

    def _find(self, key: str, target: str) -> Any:
        sources, request = self.sources, self.sources.request
        if not target:
            raise InputError("it needs a _target_, such as my_file.my_function")
        if target.startswith(GIVEN):
            return self._given(key, target)
        # covsim's own names come first, so that a user's sim.py cannot hide them.
        if target.partition(".")[0] in OWN_PACKAGES:
            own = self._in_modules(key, target, None)
            if own is not None:
                return own
        is_saved = key in sources.saved.origins
        is_fresh = key not in request.kept and (request.fresh is None or key[: -len(target) - 1] in request.fresh)
        live = [*map(sources.live, sources.folders), sources.live(None)] if is_fresh or not is_saved else []
        for project in live:
            found = self._in_project(key, target, project)
            if found is not None:
                return found
        if is_saved and (not live or sources.is_gone(key)) and (saved := sources.from_store(key)):
            found = self._in_project(key, target, saved)
            if found is not None:
                return found
        if "::" in target:
            raise InputError(f"cannot find {target.rpartition('::')[0]}; looked in {', '.join(sources.folders)}")
        raise InputError(f"cannot find {target}; looked in {', '.join(sources.folders)} and installed packages")

    def _given(self, key: str, target: str) -> Any:
        is_fresh = target in self.sources.request.objects and key not in self.sources.request.kept
        project = self.sources.live(None) if is_fresh else self.sources.from_store(key)
        if project is None:
            raise InputError("it was given to sim.run as a Python object: run that script again")
        try:
            found = self.sources.objects_of(project)[target]
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its saved object cannot be loaded: {describe_error(error)}") from None
        self.sources.origins[key] = project
        return found

    def _in_project(self, key: str, target: str, project: Project) -> Any:
        """The object that a target names in this project, or None if it is not there."""
        found = self._in_r(key, target, project) if "::" in target else self._in_modules(key, target, project)
        if found is not None:
            self.sources.origins[key] = project
        return found

    def _in_modules(self, key: str, target: str, project: Project | None) -> Any:
        parts = target.split(".")
        for split in range(len(parts) - 1, 0, -1):
            try:
                module = self._module(parts[:split], project)
            except Exception as error:
                raise InputError(f"cannot import {target}: {describe_error(error)}") from None
            found = reduce(lambda parent, name: getattr(parent, name, None), parts[split:], module)
            if callable(found) or hasattr(found, "sample"):
                if module in self._generators:
                    self._generators[key] = self._generators[module]
                return found
        return None

    def _module(self, parts: list[str], project: Project | None) -> ModuleType | None:
        if project is not None and project is not self.sources.live(None):
            stem = Path(project.folders[0], *parts)
            for path in map(str, (stem.with_name(f"{stem.name}.py"), stem / "__init__.py")):
                if _has(project, path):
                    return self._run(project, path, parts if path.endswith("__init__.py") else parts[:-1])
            if not project.is_sealed:
                return None
        activate(project)
        name = ".".join(parts)
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if f"{name}.".startswith(f"{error.name}."):
                return None
            raise
        if project is not None:
            project.libraries.add(parts[0])
            self.sources.by_value |= {str(Path(project.modules[name]).parent)} if name in project.modules else set()
        return module

    def _run(self, project: Project, path: str, package: list[str]) -> ModuleType:
        if (project, path) not in self._modules:
            with global_generators.borrowed():
                global_generators.seed(0)
                module = self._modules[project, path] = run_file(project, path, ".".join(package))
                self._generators[module] = global_generators.state()
        return self._modules[project, path]

    def _in_r(self, key: str, target: str, project: Project) -> RFunction | None:
        file, _, name = target.rpartition("::")
        found = (
            project.r_source(file, project.folders[:1]) if _has(project, str(Path(project.folders[0], file))) else None
        )
        if found is None:
            return None
        try:
            owner = key.removesuffix(f" {target}")
            function = RFunction.of(
                project, *found, name, self._r_tokens.setdefault((owner, found[0]), uuid.uuid4().hex)
            )
        except (RuntimeError, ImportError, OSError) as error:
            raise InputError(f"cannot load {target}: {error}") from None
        self.sources.r_packages |= {IN_R + package: version for package, version in function.packages.items()}
        return replace(
            function,
            is_method=owner.startswith("method"),
            returns="value" if owner == "design" else "result",
            has_default_generators=self.sources.saved.has_default_r_generators(owner),
        )


def _has(project: Project, path: str) -> bool:
    path = os.path.normpath(path)
    return path in project.files or (
        not project.is_sealed and Path(path).is_file() and (is_users_file(path) or not path.endswith(".py"))
    )


def _name(target: Any) -> str:
    return value_target(target[PYTHON]) if is_from_python(target) else target if isinstance(target, str) else ""


def _key(target: Any, owner: str) -> str:
    """The key of a target, as "OWNER TARGET". A value that was given in Python is identified by its digest alone."""
    name = _name(target)
    return name if name.startswith(_VALUE) else f"{owner.removesuffix('.truth')} {name}"
