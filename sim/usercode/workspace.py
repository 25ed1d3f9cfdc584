"""The folder in which users' code runs, and the data files that it finds there."""

import os
import posixpath
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from estimators.common import platforms
from estimators.common.platforms import local_path, portable_path
from estimators.errors import InputError

_ABSOLUTE_PATH = re.compile(r"""(?<=["'])(/|[A-Za-z]:[\\/])[^"'\n]+(?=["'])""")


@dataclass(frozen=True)
class Workspace:
    """The folder in which users' code runs.

    Without saved data files, this is the folder that the study was started in. With them, it is a mirror of the user's
    folders. In the mirror, the saved files are copies, and all other files are links to the originals. Where the
    system allows no links, the other files are missing.
    """

    cwd: str
    #: The absolute paths that the saved data files had.
    data: frozenset[str] = frozenset()
    #: The folder that stands for the root of the file system, if there is a mirror.
    mirror: str = ""
    #: The folders that paths to the saved files may start from: those of the code, and those above the files.
    starts: frozenset[str] = frozenset()
    #: The folders of the mirror that have only the entries that they had when the study was saved.
    frozen: frozenset[str] = frozenset()

    @classmethod
    def with_data(
        cls,
        cwd: str,
        data: Mapping[str, Path],
        mirror: Path,
        folders: Sequence[str],
        listings: Mapping[str, Sequence[str]],
    ) -> "Workspace":
        """`data` says where to copy each file from. `listings` has the `listing` of each folder that is frozen."""
        shutil.rmtree(mirror, ignore_errors=True)
        mirror.mkdir(parents=True, mode=0o700)
        top = posixpath.commonpath([portable_path(path) for path in (cwd, *data)])
        parents = {str(folder) for path in data for folder in Path(path).parents}
        above = (folder for folder in parents if PurePosixPath(portable_path(folder)).is_relative_to(top))
        starts = frozenset(folder for folder in (cwd, *folders, *above) if portable_path(folder) != "/")
        workspace = cls(cwd, frozenset(data), str(mirror.resolve()), starts, frozenset(listings))
        for folder in (cwd, *sorted(starts), *sorted(listings)):
            workspace._open_folder(Path(folder))
        for folder, names in listings.items():
            workspace._link_entries(Path(folder), set(names))
        for path, origin in data.items():
            shutil.copyfile(origin, workspace._room_for(path))
        workspace._refuse_clashes()
        return workspace

    def _refuse_clashes(self) -> None:
        first_with: dict[int, str] = {}
        for path in sorted(self.data):
            identity = Path(self.mirrored(path)).stat().st_ino
            other = first_with.setdefault(identity, path)
            if other != path and other.casefold() == path.casefold():
                raise InputError(
                    f"this system takes the study's files {other} and {path} for one, so it cannot run here"
                )

    @property
    def hides_other_files(self) -> bool:
        """Whether there is a mirror in which links cannot be made."""
        if not self.mirror:
            return False
        trial = Path(f"{self.mirror}.link")
        try:
            platforms.link(trial, Path(self.mirror))
            trial.unlink()
        except OSError:
            return True
        return False

    def put(self, path: str, content: bytes) -> None:
        """Give the mirror its own copy of a file."""
        if self.mirror:
            self._room_for(path).write_bytes(content)

    def listing(self, folder: str) -> list[str]:
        """Short hashes of the names in a folder of the mirror. The names themselves may be private."""
        return sorted(_short_hash(entry.name) for entry in Path(self.mirrored(folder)).iterdir())

    def mirrored(self, path: str) -> str:
        return self.mirror + portable_path(path).replace("/", os.sep) if self.mirror else path

    def original(self, path: str) -> str:
        return local_path(portable_path(path).removeprefix(portable_path(self.mirror)))

    def redirected(self, path: str) -> str:
        """Redirect an absolute path in users' code into the mirror, if a saved file can be reached through it."""
        saved = self._saved_place(path) if self.mirror else None
        if saved is None:
            return path
        # Backslashes would be read as escapes in the source.
        return Path(self.mirrored(saved)).as_posix() + ("/" if path.endswith(("/", "\\")) else "")

    def _saved_place(self, written: str) -> str | None:
        path = local_path(written)
        if path.endswith(".py") and str(Path(path).parent) in self.starts:  # a `__file__`
            if not Path(self.mirrored(path)).is_file() or Path(self.mirrored(path)).is_symlink():
                self.put(path, Path(path).read_bytes() if Path(path).is_file() else b"")
            return path
        if os.path.normpath(path) in self.data | self.starts:
            return os.path.normpath(path)
        with suppress(OSError, ValueError):
            real = os.path.realpath(written)  # on clusters, the home folder is often a link
            if real in self.data | self.starts:
                return real
        return None

    def with_redirected_paths(self, source: str) -> str:
        """Python or R source, with `redirected` applied to each string that is an absolute path."""
        return _ABSOLUTE_PATH.sub(lambda found: self.redirected(found[0]), source) if self.mirror else source

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Change to the workspace's folder.

        If that no longer exists and there is no mirror, stay in the current one.
        """
        folder = self.mirrored(self.cwd)
        if self.mirror and not Path(folder).is_dir():
            raise RuntimeError(f"it cannot see the study's data files in {self.mirror}")
        with chdir(folder) if Path(folder).is_dir() else nullcontext():
            yield

    def _room_for(self, path: str) -> Path:
        self._open_folder(Path(path).parent)
        own = Path(self.mirrored(path))
        own.unlink(missing_ok=True)
        return own

    def _open_folder(self, folder: Path) -> None:
        """Make `folder` a real folder in the mirror, with a link to each entry of the original."""
        for step in (*reversed(folder.parents), folder):
            own = Path(self.mirrored(str(step)))
            was_link = own.is_symlink()
            if was_link:
                own.unlink()
            own.mkdir(parents=True, exist_ok=True)
            if (was_link or step in (folder, folder.parent)) and str(step) not in self.frozen:
                self._link_entries(step)

    def _link_entries(self, folder: Path, only: set[str] | None = None) -> None:
        with suppress(OSError):  # the original may be gone, or links may not be allowed
            for entry in folder.iterdir():
                link = Path(self.mirrored(str(entry)))
                if (only is None or _short_hash(entry.name) in only) and not os.path.lexists(link):
                    platforms.link(link, entry)


def _short_hash(name: str) -> str:
    return f"{zlib.crc32(os.fsencode(name)):08x}"
