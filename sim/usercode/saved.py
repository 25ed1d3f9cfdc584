"""The index of the code that a store keeps. It names each file by the hash of its content, and runs nothing."""

import hashlib
import posixpath
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from estimators.common.platforms import local_path, portable_path

#: The files to save, by their hashes. Each is given by its content, or by a path to copy it from.
Contents = dict[str, bytes | Path]


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def data_name(path: str, cwd: str) -> str:
    """The name of a data file in a store, which is its path from the study's folder. `data_path` turns it back."""
    return posixpath.relpath(portable_path(path), portable_path(cwd))


def data_path(name: str, cwd: str) -> str:
    return local_path(posixpath.normpath(posixpath.join(portable_path(cwd), name)))


@dataclass
class SeenInR:
    """What a project's R code has found on the disk, apart from the files that it sources."""

    #: The folder of its .Rprofile, or "" if there is none. None if R has not been asked, as before store format 4.
    profile: str | None = None
    #: The results of calls such as `list.files("R")`, by the call and its working folder.
    listings: dict[str, list[str]] = field(default_factory=dict)
    #: Whether it has given an absolute path to `source` or `setwd`.
    has_absolute_paths: bool = False

    def leading_to(self, files: Iterable[str]) -> Self:
        """A copy with only those listings that name one of these files."""
        names = {Path(file).name for file in files}
        kept = {key: found for key, found in self.listings.items() if names & {Path(one).name for one in found}}
        return replace(self, listings=kept)


@dataclass
class SavedProject:
    """A `Project` as it was when some methods or designs were taken from it."""

    folders: list[str]
    #: Hashes by absolute path, and paths by the names of modules.
    files: dict[str, str]
    modules: dict[str, str]
    #: For objects that were given in Python: the hashes of their pickle and of their source as text.
    objects: str | None = None
    listing: str | None = None
    #: The version of Python that pickled the objects, such as "3.11".
    python: str | None = None
    in_r: SeenInR = field(default_factory=SeenInR)

    def with_paths(self, spelled: Callable[[str], str]) -> Self:
        return replace(
            self,
            folders=list(map(spelled, self.folders)),
            files={spelled(path): digest for path, digest in self.files.items()},
            modules={name: spelled(path) for name, path in self.modules.items()},
            in_r=replace(self.in_r, profile=self.in_r.profile and spelled(self.in_r.profile)),
        )


@dataclass
class SavedCode:
    """The index of a store's saved code.

    A method that is added or redone later gets a project of its own, so that the other methods keep their version of
    the code.
    """

    #: The folder that the study was started in.
    cwd: str | None = None
    projects: dict[str, SavedProject] = field(default_factory=dict)
    #: The id of a project, by "OWNER TARGET", as in "method wald mine.wald".
    origins: dict[str, str] = field(default_factory=dict)
    #: The digest of each owner's code, taken when it was saved.
    revisions: dict[str, str] = field(default_factory=dict)
    #: The hashes of the files named by the key `files`, by their paths from `cwd`.
    data: dict[str, str] = field(default_factory=dict)
    #: If there are data files: for each folder with a saved file, short hashes of the names that were in it.
    listings: dict[str, list[str]] = field(default_factory=dict)
    #: The key `max_saved` in bytes, if the user has set it.
    most_bytes: int | None = None
    #: The versions of the packages that the code uses.
    packages: dict[str, str] = field(default_factory=dict)
    #: The hashes of the user's config files, by absolute path. The store keeps what was composed from them.
    configs: dict[str, str] = field(default_factory=dict)
    #: Before store format 4, covsim ignored a call of `RNGkind` at the top of an R file. These owners have results from
    #: that time, so they keep R's default generators. None means all owners.
    default_r_generators: list[str] | None = field(default_factory=list)

    def has_default_r_generators(self, owner: str) -> bool:
        return self.default_r_generators is None or owner in self.default_r_generators

    def with_r_generators(self, owners: list[str], redone: list[str]) -> Self:
        """The index for a run that discards the results of some of the store's owners."""
        kept = [owner for owner in owners if owner not in redone and self.has_default_r_generators(owner)]
        return replace(self, default_r_generators=kept)

    def hashes(self) -> set[str]:
        own = (digest for p in self.projects.values() for digest in (*p.files.values(), p.objects, p.listing))
        return set(filter(None, (*own, *self.data.values())))

    def is_gone(self) -> bool:
        """Whether it has source files, and none is still where it was saved from."""
        paths = [path for project in self.projects.values() for path in project.files]
        return bool(paths) and not any(Path(path).exists() for path in paths)

    def edited_files(self, projects: set[str]) -> Iterator[str]:
        """The paths of the saved files that still exist but have changed.

        This covers the files of these projects, the data files and the config files.
        """
        files = [pair for name in sorted(projects) for pair in self.projects[name].files.items()]
        data = [(data_path(name, self.cwd or ""), digest) for name, digest in self.data.items()]
        for path, digest in (*files, *data, *self.configs.items()):
            with suppress(OSError):
                if file_hash(Path(path)) != digest:
                    yield path

    def joined(self, other: Self) -> "SavedCode":
        """Join two indexes. Where both have an entry for the same thing, this one's entry is kept."""
        origins = other.origins | self.origins
        projects = {name: own for name, own in (other.projects | self.projects).items() if name in origins.values()}
        joint = replace(self, cwd=self.cwd or other.cwd, projects=projects, origins=origins)
        joint.most_bytes = max(self.most_bytes or 0, other.most_bytes or 0) or None
        for name in ("revisions", "data", "listings", "packages", "configs"):
            setattr(joint, name, getattr(other, name) | getattr(self, name))
        if self.default_r_generators is None or other.default_r_generators is None:
            return replace(joint, default_r_generators=None)
        return replace(joint, default_r_generators=sorted({*self.default_r_generators, *other.default_r_generators}))

    def with_paths(self, spelled: Callable[[str], str]) -> Self:
        """A copy with another spelling of the absolute paths. In a store they are portable, and in memory local."""
        return replace(
            self,
            cwd=self.cwd and spelled(self.cwd),
            projects={name: project.with_paths(spelled) for name, project in self.projects.items()},
            listings={spelled(folder): names for folder, names in self.listings.items()},
            configs={spelled(path): digest for path, digest in self.configs.items()},
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self.with_paths(portable_path))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        projects = {
            name: SavedProject(**own | {"in_r": SeenInR(**own.get("in_r", {}))})
            for name, own in stored.get("projects", {}).items()
        }
        index = replace(cls(**stored), projects=projects, default_r_generators=stored.get("default_r_generators"))
        return index.with_paths(local_path)
