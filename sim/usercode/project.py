"""A set of users' source files, each read once. Everything that runs them gets that one version."""

import ast
import importlib.util
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from estimators.common import platforms
from estimators.errors import InputError
from sim.text_files import decode, read_bytes
from sim.usercode.saved import SeenInR
from sim.usercode.workspace import Workspace

OWN_PACKAGES = ("sim", "estimators")
_LIBRARY_FOLDERS = (
    *(Path(__file__).resolve().parents[2] / package for package in OWN_PACKAGES),
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
)
#: Matches a call of R's `source` whose argument is a string, or `file.path` of strings.
_SOURCED_IN_R = re.compile(
    r"""\bsource\(\s*(?:file\s*=\s*)?(?:file\.path\(((?:\s*["'][^"']+["']\s*,?)+)\)|(["'][^"']+["']))"""
)


@cache
def is_users_file(filename: str) -> bool:
    path = Path(filename).resolve()
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not (is_installed or any(path.is_relative_to(folder) for folder in _LIBRARY_FOLDERS))


class UnsavedSourceError(InputError):
    """The code asks for a source file that the study did not save. It is never a method's failure."""

    def __init__(self, path: str) -> None:
        super().__init__(
            f"the file {path} was not saved with the study, because the code computes its name and loads it only in "
            "some replicates. Load it at the top of your file instead"
        )


@dataclass(eq=False)
class Project:
    """Users' source files.

    Until the project is sealed, it reads each requested file from the disk once, and keeps it. A sealed project reads
    no further file.
    """

    workspace: Workspace
    #: Where it looks for modules after `sys.path`. The first is the one that its targets were found in.
    folders: list[str] = field(default_factory=list)
    #: The contents of the files, by absolute path.
    files: dict[str, bytes] = field(default_factory=dict)
    #: The path of each module, by its name. For a package without `__init__.py`, this is the path of its folder.
    modules: dict[str, str] = field(default_factory=dict)
    is_sealed: bool = False
    #: What R code has found on the disk.
    in_r: SeenInR = field(default_factory=SeenInR)
    #: The installed top-level modules that it imports.
    libraries: set[str] = field(default_factory=set)
    #: The pickle of what a script has changed in its modules, and the digest of that.
    assigned: bytes = b""
    assigned_digest: str = ""
    #: Its modules that this process has imported, and whether it has made those changes in them.
    loaded: dict[str, ModuleType] = field(default_factory=dict)
    has_assigned: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"loaded": {}, "has_assigned": False}

    def read(self, path: str) -> bytes:
        if path not in self.files:
            if self.is_sealed:
                raise UnsavedSourceError(path)
            self.files[path] = read_bytes(Path(path))
            self.workspace.put(path, self.files[path])
        return self.files[path]

    def take_on(self, other: "Project") -> None:
        """Add the files that a copy of this project has read in another process."""
        for path in other.files.keys() - self.files.keys():
            self.files[path] = other.files[path]
            self.workspace.put(path, self.files[path])
        self.modules = other.modules | self.modules
        self.in_r.listings = other.in_r.listings | self.in_r.listings
        self.in_r.has_absolute_paths |= other.in_r.has_absolute_paths

    def locate(self, name: str) -> str | None:
        """The path of a module of the user's. None for a library, and for a module that does not exist."""
        path = None if name in self.modules else self._on_disk(name)
        if path is not None:
            if path.endswith(".py"):
                self.read(path)
            elif self.is_sealed:
                return None
            self.modules[name] = path
        return self.modules.get(name)

    def include(self, names: Iterable[str]) -> list[str]:
        """Read these modules and all that they could import, without running any. Returns the user's files."""
        waiting, seen, paths = list(names), set(), []
        while waiting:
            name = waiting.pop()
            if name in seen or not name:
                continue
            seen.add(name)
            waiting.append(name.rpartition(".")[0])
            path = self.locate(name)
            if path is None and "." not in name:
                self.libraries.add(name)
            elif path is not None and path.endswith(".py"):
                paths.append(path)
                waiting += imports_in(
                    self.files[path], name if path.endswith("__init__.py") else name.rpartition(".")[0]
                )
        return sorted(paths)

    def r_source(self, file: str, folders: Sequence[str]) -> tuple[str, str] | None:
        """The path and the text of a file that R code sources, from the first of the folders that has it."""
        folders = [*map(self.workspace.original, folders), self.workspace.cwd]
        file = self.workspace.original(str(Path(file).expanduser()))
        self.in_r.has_absolute_paths |= Path(file).is_absolute()
        paths = [os.path.normpath(Path(folder, file)) for folder in folders]
        saved = [path for path in paths if path in self.files] if self.is_sealed else []
        path = next((path for path in (*saved, *paths) if path in self.files or Path(path).is_file()), None)
        return None if path is None else (path, self.workspace.with_redirected_paths(decode(self.read(path), path)))

    def r_folder(self, path: str) -> str:
        return self.workspace.mirrored(str(Path(path).parent))

    def r_listing(self, folder: str, call: str, found: Sequence[str]) -> list[str] | None:
        if self.workspace.mirror:  # the mirror's own folders do not change
            return None
        key = f"{call} in {platforms.portable_path(folder)}"
        if self.is_sealed:
            return self.in_r.listings.get(key)
        self.in_r.listings[key] = list(found)
        return None

    def r_enters(self, path: str, folder: str) -> bool:
        wanted = Path(platforms.local_path(path)).expanduser()
        self.in_r.has_absolute_paths |= wanted.is_absolute()
        place = Path(os.path.normpath(self.workspace.original(str(folder / wanted))))
        return any(Path(file).is_relative_to(place) for file in self.files)

    def r_profile(self) -> str | None:
        path = Path(self.workspace.cwd, ".Rprofile")
        if not self.is_sealed and self.in_r.profile is None:
            self.in_r.profile = self.workspace.cwd if path.is_file() else ""
            if self.in_r.profile:
                self.read(str(path))
        return self.in_r.profile and self.workspace.mirrored(self.in_r.profile)

    def include_r(self, code: str, folder: str) -> list[str]:
        """Read the files that R code could source later. Returns their texts."""
        waiting, texts = _sourced_in(code), dict[str, str]()
        while waiting:
            found = self.r_source(waiting.pop(), [self.workspace.cwd, folder])
            if found is not None and found[0] not in texts:
                texts[found[0]] = found[1]
                waiting += _sourced_in(re.sub(r"(?m)^\s*#.*", "", found[1]))
        return list(texts.values())

    def _on_disk(self, name: str) -> str | None:
        parent = name.rpartition(".")[0]
        if name in sys.stdlib_module_names or name in (*OWN_PACKAGES, "__main__"):
            return None
        if not parent:
            places = [self.workspace.original(str(Path(place).absolute())) for place in sys.path]
            specs = [PathFinder.find_spec(name, [*places, *self.folders]), *_from_other_finders(name)]
        elif (above := self.locate(parent)) is not None:
            specs = [
                PathFinder.find_spec(
                    name.rpartition(".")[2], [str(Path(above).parent) if above.endswith(".py") else above]
                )
            ]
        else:
            return None
        spec = min(filter(None, specs), key=lambda spec: spec.origin is None, default=None)
        if spec is None or (spec.origin is not None and not spec.origin.endswith(".py")):
            return None
        paths = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
        return os.path.normpath(paths[0]) if paths and all(map(is_users_file, paths)) else None


def _sourced_in(code: str) -> list[str]:
    return ["/".join(re.findall(r"""["']([^"']+)["']""", "".join(found))) for found in _SOURCED_IN_R.findall(code)]


def _from_other_finders(name: str) -> Iterator[Any]:
    """A package that is installed as editable may have a finder of its own."""
    for finder in sys.meta_path:
        if "editable" in str(getattr(finder, "__module__", "")).lower():
            yield finder.find_spec(name, None)


def imports_in(source: str | bytes, package: str) -> Iterator[str]:
    """The names of the modules that some code may import."""
    with suppress(SyntaxError, ValueError):  # that is reported if the code ever runs
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from imported_from(
                    "." * node.level + (node.module or ""), [own.name for own in node.names], package
                )
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
                yield from (str(first.value) for first in node.args[:1] if isinstance(first, ast.Constant))


def imported_from(module: str, names: Iterable[str], package: str) -> Iterator[str]:
    """For `from module import names`, in which each name may be a module too."""
    with suppress(ImportError):
        absolute = importlib.util.resolve_name(module, package)
        yield from (absolute, *(f"{absolute}.{name}" for name in names if name != "*"))
