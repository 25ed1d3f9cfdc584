"""The folder in which users' code runs, and the data files that it finds there."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Workspace:
    """Without saved data files, the code runs in the folder that the study was started in.

    With them it runs in a mirror of the user's folders. There the saved files are copies, and all others are links.
    """

    cwd: str
    #: The absolute paths that the saved data files had.
    data: frozenset[str] = frozenset()
    #: The folder that stands for the root of the file system, if there is a mirror.
    mirror: str = ""

    @classmethod
    def with_data(cls, cwd: str, data: Mapping[str, bytes], mirror: Path, folders: Sequence[str]) -> "Workspace":
        shutil.rmtree(mirror, ignore_errors=True)
        mirror.mkdir(parents=True, mode=0o700)
        workspace = cls(cwd, frozenset(data), str(mirror.resolve()))
        for folder in (cwd, *folders):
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
        """An absolute path that users' code holds. It is moved into the mirror if a saved file can be reached by it."""
        if not self.mirror:
            return path
        folders = {
            str(folder) for file in self.data for folder in Path(file).parents if folder.is_relative_to(self.cwd)
        }
        if path.endswith(".py") and str(Path(path).parent) in folders:  # a `__file__`
            if not Path(self.mirrored(path)).is_file() or Path(self.mirrored(path)).is_symlink():
                self.put(path, Path(path).read_bytes() if Path(path).is_file() else b"")
            return self.mirrored(path)
        return self.mirrored(path) if os.path.normpath(path) in self.data | folders else path

    @contextmanager
    def entered(self) -> Iterator[None]:
        """If the project's folder is gone, the code runs where it is."""
        folder = self.mirrored(self.cwd)
        if self.mirror and not Path(folder).is_dir():
            raise RuntimeError(f"it cannot see the study's data files in {self.mirror}")
        with chdir(folder) if Path(folder).is_dir() else nullcontext():
            yield

    def _open_folder(self, folder: Path) -> None:
        """Make it a real folder in the mirror, with a link to each entry of the original."""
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
