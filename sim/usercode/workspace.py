"""The folder in which users' code runs, and the data files that it finds there."""

import os
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

_ABSOLUTE_PATH = re.compile(r"""(?<=["'])/[^"'\n]+(?=["'])""")


@dataclass(frozen=True)
class Workspace:
    """The folder in which users' code runs.

    Without saved data files, this is the folder that the study was started in. With them, it is a mirror of the user's
    folders. In the mirror, the saved files are copies, and all other files are links to the originals.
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
        top = os.path.commonpath([cwd, *data])
        above = (str(folder) for path in data for folder in Path(path).parents if folder.is_relative_to(top))
        starts = frozenset({cwd, *folders, *above} - {"/"})
        workspace = cls(cwd, frozenset(data), str(mirror.resolve()), starts, frozenset(listings))
        for folder in (cwd, *sorted(starts), *sorted(listings)):
            workspace._open_folder(Path(folder))
        for folder, names in listings.items():
            workspace._link_entries(Path(folder), set(names))
        for path, origin in data.items():
            shutil.copyfile(origin, workspace._room_for(path))
        return workspace

    def put(self, path: str, content: bytes) -> None:
        """Give the mirror its own copy of a file."""
        if self.mirror:
            self._room_for(path).write_bytes(content)

    def listing(self, folder: str) -> list[str]:
        """Short hashes of the names in a folder of the mirror. The names themselves may be private."""
        return sorted(_short_hash(entry.name) for entry in Path(self.mirrored(folder)).iterdir())

    def mirrored(self, path: str) -> str:
        return self.mirror + path

    def original(self, path: str) -> str:
        return path.removeprefix(self.mirror)

    def redirected(self, path: str) -> str:
        """Redirect an absolute path in users' code into the mirror, if a saved file can be reached through it."""
        if not self.mirror:
            return path
        if path.endswith(".py") and str(Path(path).parent) in self.starts:  # a `__file__`
            if not Path(self.mirrored(path)).is_file() or Path(self.mirrored(path)).is_symlink():
                self.put(path, Path(path).read_bytes() if Path(path).is_file() else b"")
            return self.mirrored(path)
        if os.path.normpath(path) in self.data | self.starts:
            return self.mirrored(path)
        real = os.path.realpath(path) if path.isprintable() else path  # on clusters, the home folder is often a link
        if real in self.data | self.starts:
            return self.mirrored(real) + ("/" if path.endswith("/") else "")
        return path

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
            own.mkdir(exist_ok=True)
            if (was_link or step in (folder, folder.parent)) and str(step) not in self.frozen:
                self._link_entries(step)

    def _link_entries(self, folder: Path, only: set[str] | None = None) -> None:
        with suppress(OSError):  # the original may be gone
            for entry in folder.iterdir():
                link = Path(self.mirrored(str(entry)))
                if (only is None or _short_hash(entry.name) in only) and not os.path.lexists(link):
                    link.symlink_to(entry)


def _short_hash(name: str) -> str:
    return f"{zlib.crc32(os.fsencode(name)):08x}"
