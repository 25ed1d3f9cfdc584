"""The folder in which users' code runs, and the data files that it finds there."""

import os
import re
import shutil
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

    @classmethod
    def with_data(cls, cwd: str, data: Mapping[str, bytes], mirror: Path, folders: Sequence[str]) -> "Workspace":
        shutil.rmtree(mirror, ignore_errors=True)
        mirror.mkdir(parents=True, mode=0o700)
        top = os.path.commonpath([cwd, *data])
        above = (str(folder) for path in data for folder in Path(path).parents if folder.is_relative_to(top))
        workspace = cls(cwd, frozenset(data), str(mirror.resolve()), frozenset({cwd, *folders, *above} - {"/"}))
        for folder in (cwd, *sorted(workspace.starts)):
            workspace._open_folder(Path(folder))
        for path, content in data.items():
            workspace.put(path, content)
        return workspace

    def put(self, path: str, content: bytes) -> None:
        """Give the mirror its own copy of a file."""
        if self.mirror:
            self._open_folder(Path(path).parent)
            Path(self.mirror + path).unlink(missing_ok=True)
            Path(self.mirror + path).write_bytes(content)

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
        return self.mirrored(path) if os.path.normpath(path) in self.data | self.starts else path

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

    def _open_folder(self, folder: Path) -> None:
        """Make `folder` a real folder in the mirror, with a link to each entry of the original."""
        for step in (*reversed(folder.parents), folder):
            own = Path(self.mirrored(str(step)))
            was_link = own.is_symlink()
            if was_link:
                own.unlink()
            own.mkdir(exist_ok=True)
            with suppress(OSError):  # the original may be gone
                for entry in step.iterdir() if was_link or step in (folder, folder.parent) else ():
                    if not os.path.lexists(own / entry.name):
                        (own / entry.name).symlink_to(entry)
