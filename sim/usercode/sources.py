"""Where a run takes users' code from, and what it saves. The code comes from the current files or from the store."""

import glob
import inspect
import json
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from estimators.errors import InputError
from sim.text_files import read_bytes
from sim.usercode import pickling
from sim.usercode.assignments import assignments
from sim.usercode.fingerprint import functions_in, imports_of, names_in, readable_source, state_digest
from sim.usercode.imports import callers_modules_hidden
from sim.usercode.large_data import DataFolder
from sim.usercode.packages import versions_of_modules
from sim.usercode.project import Project, is_users_file
from sim.usercode.saved import Contents, SavedCode, SavedProject, content_hash, data_name, data_path, file_hash
from sim.usercode.workspace import Workspace
from sim.wording import describe_error

#: The key of a project's `assigned` among its saved objects.
_ASSIGNED = "assigned"
PYTHON_VERSION = "{}.{}".format(*sys.version_info)
DATA = "data files"
#: The default of `max_saved`.
MOST_BYTES = 100 << 20


@dataclass(frozen=True)
class CodeRequest:
    """What a request says about its code."""

    #: The user's config folders. Code is looked for in them, beside them, and in the working folder.
    config_folders: Sequence[str] = ()
    #: The objects that were given in Python, by their `_target_`s.
    objects: Mapping[str, Any] = field(default_factory=dict)
    #: Whether to call these objects themselves, instead of copies.
    uses_originals: bool = False
    #: The owners, such as "method wald", whose code is taken from the current files even if the store has it. None
    #: means all owners.
    fresh: Collection[str] | None = None
    #: The keys, such as "method wald mine.wald", whose saved code is used in any case. DATA stands for the data files.
    kept: Collection[str] = ()
    #: Whether the store has results whose code it has not saved, as in formats 1 and 2.
    has_old_store: bool = False
    #: Whether the study gains nothing but replicates, so that it can need no file that it did not see before.
    freezes_folders: bool = False
    #: Patterns of data files to save, and the paths of the config files that the study was composed from.
    files: Sequence[str] = ()
    config_files: Sequence[str] = ()
    #: `max_saved`, if the request sets it.
    most_bytes: int | None = None
    #: Where to put the workspace's mirror, if other machines must see it.
    shared_folder: Path | None = None


class Sources:
    def __init__(self, request: CodeRequest, saved: SavedCode, saved_file: Callable[[str], Path]) -> None:
        """`saved_file` takes a hash, and returns the path of the saved file with that hash."""
        self.request, self.saved, self._saved_file = request, saved, saved_file
        places = [place for folder in map(Path, request.config_folders) for place in (folder, folder.parent)]
        self._cwd = saved.cwd if saved.cwd and request.fresh is not None else str(Path.cwd())
        self.folders = list(dict.fromkeys(map(str, [*places, Path.cwd(), self._cwd])))
        script = getattr(sys.modules.get("__main__"), "__file__", None) if request.objects else None
        self._script_folders = [str(Path(script).absolute().parent)] if script and Path(script).is_file() else []
        #: The projects in use. Live ones read the current files, and are keyed by their first folder. Saved ones are
        #: keyed by their ids.
        self._live: dict[str | None, Project] = {}
        self._from_store: dict[str, Project] = {}
        self._objects: dict[Project, Mapping[str, Any]] = {}
        self._pickled: bytes | None = None
        #: The project that this run has used for each "OWNER TARGET".
        self.origins: dict[str, Project] = {}
        #: Who has asked for each of those keys, such as "method wald" or "design.truth".
        self.users: defaultdict[str, set[str]] = defaultdict(set)
        self.revisions: dict[str, str] = {}
        #: The hashes of the data files, as they are in the workspace.
        self.data_hashes: dict[str, str] = {}
        self.r_packages: dict[str, str] = {}
        #: The folders whose modules are pickled by value.
        self.by_value: set[str] = set()

    @property
    def projects(self) -> list[Project]:
        """All projects in use. The first is for code that lies in none of the folders."""
        return list(dict.fromkeys([self.live(None), *self._live.values(), *self._from_store.values()]))

    def live(self, folder: str | None) -> Project:
        if folder not in self._live:
            self._live[folder] = Project(
                self.workspace, list(dict.fromkeys(filter(None, [folder, *self.folders, *self._script_folders])))
            )
        return self._live[folder]

    def from_store(self, key: str) -> Project | None:
        name = self.saved.origins.get(key)
        if name is None:
            return None
        if name not in self._from_store:
            entry = self.saved.projects[name]
            files = {path: self._saved_file(digest).read_bytes() for path, digest in entry.files.items()}
            self._from_store[name] = Project(
                self.workspace, entry.folders, files, dict(entry.modules), True, replace(entry.in_r)
            )
            for path, content in files.items():
                self.workspace.put(path, content)
        return self._from_store[name]

    def is_gone(self, key: str) -> bool:
        """Whether none of the files that this code was saved from is there any more."""
        return not any(map(os.path.exists, self.saved.projects[self.saved.origins[key]].files))

    def objects_of(self, project: Project) -> Mapping[str, Any]:
        """A project's Python objects: those given in this run, or for a saved project those that it holds."""
        if project not in self._objects and not project.is_sealed:
            copies = pickling.loads(self._pickle_objects(), [project], True)  # this shows that a resume can load them
            is_own = self.request.uses_originals and not self.workspace.mirror
            self._objects[project] = self.request.objects if is_own else copies
        elif project not in self._objects:
            entry = next(self.saved.projects[name] for name, own in self._from_store.items() if own is project)
            if entry.python != PYTHON_VERSION:
                raise InputError(
                    f"it was saved as an object of Python {entry.python}, which Python {PYTHON_VERSION} cannot run. "
                    f"Use Python {entry.python}, or run the study's script again"
                )
            self._objects[project] = pickling.loads(self._saved_file(entry.objects or "").read_bytes(), [project], True)
            project.assigned = self._objects[project].get(_ASSIGNED, b"")
            pickling.assign(project)
        return self._objects[project]

    def _pickle_objects(self) -> bytes:
        """Pickle the objects that were given in Python.

        A file that defines one of them is saved too. The running script is not saved, because it may hold much else.
        """
        given, project = self.request.objects.values(), self.live(None)
        functions = functions_in(list(given))
        with callers_modules_hidden() as callers:
            scripts = {frame.filename for frame in inspect.stack(0)}
            files = {name: vars(module).get("__file__") or "" for name, module in callers.items()}
            homes = {getattr(getattr(thing, "func", thing), "__module__", "") for thing in given}
            self.by_value |= {str(Path(files[name]).parent) for name in homes & files.keys()}
            self.by_value.update(self._script_folders if "__main__" in homes else ())
            try:
                self._pickled = self._with_assignments(functions, callers)
            except Exception as error:
                raise InputError(f"it cannot be saved or sent to workers: {describe_error(error)}") from None
        for path in {function.__code__.co_filename for function in functions} - scripts:
            if path in files.values() and is_users_file(path) and Path(path).is_file():
                project.read(path)
        return self._pickled

    def _with_assignments(self, functions: Sequence[FunctionType], callers: Mapping[str, ModuleType]) -> bytes:
        project, objects = self.live(None), dict(self.request.objects)
        (pickled,) = pickling.dumps([objects], [project], self.by_value)
        project.include(name for function in functions for name in imports_of(function))
        used = {name for function in functions for name in names_in(function.__code__)}
        for path in set(project.modules.values()) & project.files.keys():
            with suppress(SyntaxError, ValueError):
                inner = compile(project.files[path], path, "exec").co_consts
                used = used.union(*(names_in(code) for code in inner if isinstance(code, CodeType)))
        if changed := assignments(project, callers, used):
            (project.assigned,) = pickling.dumps([changed], [project], self.by_value)
            project.assigned_digest = state_digest(changed)
            (pickled,) = pickling.dumps([objects | {_ASSIGNED: project.assigned}], [project], self.by_value)
        return pickled

    @cached_property
    def data(self) -> dict[str, Path]:
        """Where each data file is taken from, by its path from the study's folder. A resume takes the saved one."""
        named = {
            data_name(str(path), self._cwd): path for pattern in self.request.files for path in self._matches(pattern)
        }
        if self.request.fresh is None and DATA not in self.request.kept:
            originals = {name: Path(data_path(name, self._cwd)) for name in self.saved.data}
            named = {name: path for name, path in originals.items() if path.is_file()} | named
        else:
            named = {name: path for name, path in named.items() if name not in self.saved.data}
        self._check_size({name: path.stat().st_size for name, path in named.items()})
        return {name: self._saved_file(digest) for name, digest in self.saved.data.items() if name not in named} | named

    def _matches(self, pattern: str) -> list[Path]:
        for folder in (Path.cwd(), *map(Path, self.folders)):
            path = folder / Path(pattern).expanduser()
            if path.is_dir():
                raise InputError(f"files: {pattern} is a folder. Name its files, as in {pattern.rstrip('/')}/*.csv")
            found = [path] if path.is_file() else map(Path, sorted(glob.glob(str(path))))  # noqa: PTH207
            if files := [Path(os.path.normpath(one)) for one in found if one.is_file()]:
                return files
        if Path(os.path.normpath(pattern)).as_posix() in self.saved.data:
            return []
        raise InputError(f"files: cannot find {pattern}; looked in {', '.join(self.folders)}")

    @cached_property
    def workspace(self) -> Workspace:
        if not self.data:
            return Workspace(self._cwd)
        folder = self.request.shared_folder
        if folder is None:
            # It is removed with this object.
            self._temporary = tempfile.TemporaryDirectory(prefix="covsim-", ignore_cleanup_errors=True)
            folder = Path(self._temporary.name, "files")
        data = {data_path(name, self._cwd): origin for name, origin in self.data.items()}
        folders = [*self.folders, *self._script_folders]
        folders += [folder for project in self.saved.projects.values() for folder in project.folders]
        listings = self.saved.listings if self.request.freezes_folders else {}
        try:
            workspace = Workspace.with_data(self._cwd, data, folder, folders, listings)
        except PermissionError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        for name, path in zip(self.data, data, strict=True):
            self.data_hashes[name] = file_hash(Path(workspace.mirrored(path)))
        return workspace

    @cached_property
    def large_data(self) -> DataFolder:
        return DataFolder(self.request.shared_folder)

    def edited_files(self) -> list[str]:
        """The files that now differ from the saved ones that this run uses."""
        used = {name for name, project in self._from_store.items() if project in self.origins.values()}
        saved = self.saved if self.request.fresh is not None else replace(self.saved, data={}, configs={})
        return list(dict.fromkeys(saved.edited_files(used)))

    def packages(self) -> dict[str, str]:
        """The versions of the packages that the code uses, as they are installed here."""
        return versions_of_modules(name for project in self.projects for name in project.libraries) | self.r_packages

    def seal(self) -> tuple[SavedCode, Contents]:
        """Stop the projects from reading further files.

        Returns the store's new index, and the contents that this run adds, by their hashes.
        """
        sizes = {name: path.stat().st_size for name, path in self.data.items()}
        contents: Contents = {self.data_hashes[name]: path for name, path in self.data.items()}
        ids = {project: name for name, project in self._from_store.items()}
        projects = {
            name: self.saved.projects[name] for name, own in self._from_store.items() if own in self.origins.values()
        }
        for project in self._live.values():
            if project in self.origins.values():
                ids[project], entry, own = self._as_saved(project)
                projects[ids[project]] = entry
                contents |= {content_hash(content): content for content in own.values()}
                sizes |= {name: len(content) for name, content in own.items()}
            project.is_sealed = True
        if contents.keys() - self.saved.hashes():
            self._check_size(sizes)
        configs = {path: content_hash(read_bytes(Path(path))) for path in self.request.config_files}
        index = SavedCode(
            cwd=self._cwd if projects or self.data else None,
            projects=projects,
            origins={key: ids[project] for key, project in self.origins.items()},
            revisions=self.revisions,
            data=self.data_hashes,
            listings=self._listings(projects.values()),
            most_bytes=self.request.most_bytes or self.saved.most_bytes,
            packages=self.packages() | self.saved.packages,
            configs=configs if self.request.fresh is None else self.saved.configs,
            default_r_generators=self.saved.default_r_generators,
        )
        return index, contents

    def _listings(self, projects: Iterable[SavedProject]) -> dict[str, list[str]]:
        if not self.data:
            return {}
        files = [*self.workspace.data, *(path for project in projects for path in project.files)]
        known = self.saved.listings if self.request.freezes_folders else {}
        folders = sorted({str(Path(path).parent) for path in files})
        return {folder: known.get(folder) or self.workspace.listing(folder) for folder in folders}

    def _as_saved(self, project: Project) -> tuple[str, SavedProject, dict[str, bytes]]:
        """A project's id, its entry in the index, and its contents by name. The same code always gets the same id."""
        contents = dict(sorted(project.files.items()))
        files = {path: content_hash(content) for path, content in contents.items()}
        modules, state = dict(sorted(project.modules.items())), None
        entry = SavedProject(project.folders, files, modules, in_r=project.in_r.leading_to(files))
        project.in_r = replace(entry.in_r)
        if project is self._live.get(None) and self._pickled is not None:
            state = PYTHON_VERSION, state_digest(dict(self.request.objects)), sorted(self.revisions.values())
            listing = readable_source(list(self.request.objects.values())).encode()
            contents |= {"the objects given in Python": self._pickled, "their source": listing}
        name = content_hash(json.dumps([asdict(entry), state]).encode())[:16]
        if state is not None:
            entry = replace(
                entry, objects=content_hash(self._pickled or b""), listing=content_hash(listing), python=PYTHON_VERSION
            )
        return name, entry, contents

    def _check_size(self, sizes: Mapping[str, int]) -> None:
        most = self.request.most_bytes or self.saved.most_bytes or MOST_BYTES
        total = sum(sizes.values())
        if total > most:
            largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
            raise InputError(
                f"the copy of the study's code and files would take {total / 2**20:,.0f} MB, and the limit is "
                f"max_saved={most // 2**20}MB. The largest are "
                + ", ".join(f"{name} ({sizes[name] / 2**20:,.1f} MB)" for name in largest)
            )
