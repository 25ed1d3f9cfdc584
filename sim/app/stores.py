"""Finding the stores under the working folder, and reading one again when it has changed."""

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from sim.analysis import selection
from sim.execution.reporting.status import status
from sim.store.manifest import GROUP, JOURNAL, MANIFEST, STAMP

_MOST_FOLDERS = 3000


def find_stores() -> list[str]:
    """The nearest folders are searched first, because the working folder may be too large to search whole."""
    found, seen, waiting = [], set[str](), deque([Path()])
    while waiting and len(seen) < _MOST_FOLDERS:
        folder = waiting.popleft()
        with suppress(OSError):
            real = os.path.realpath(folder)
            if real in seen:  # a link may lead in a circle
                continue
            seen.add(real)
            if (folder / GROUP / MANIFEST).exists():
                found.append(str(folder))
            elif not (folder / "pyvenv.cfg").exists():
                names = (entry.name for entry in os.scandir(folder) if os.path.isdir(entry))  # noqa: PTH112
                waiting += (folder / name for name in sorted(names) if name.isprintable() and name[0] != ".")
    return sorted(found)


@dataclass(frozen=True)
class LoadedStore:
    """Two of these are equal if they have the same results."""

    path: Path
    version: tuple[Any, ...]
    cube: xr.Dataset = field(compare=False)
    status: dict[str, Any] = field(compare=False)

    @property
    def done(self) -> int:
        """The replicates in the cube, counted as `status` counts them."""
        counts = (self.cube[name].sum() for name in ("completed", "failed", "not_applicable") if name in self.cube)
        return int(sum(counts)) // self.cube.sizes["method"]


def load_store(path: Path, last: LoadedStore | None) -> LoadedStore:
    """The cube is read after the status, so a study that is called finished has all its results."""
    version = _version(path)
    if last is not None and (last.path, last.version) == (path, (*version, "finished")):
        return last
    found = status(path)
    version = (*version, found["state"])
    if last is not None and (last.path, last.version) == (path, version):
        return LoadedStore(path, version, last.cube, found)
    return LoadedStore(path, version, selection.as_cube(path), found)


def _version(path: Path) -> tuple[Any, ...]:
    marks = []
    for name in (MANIFEST, JOURNAL, STAMP):
        with suppress(OSError):  # `status` says what is wrong
            file = (path / GROUP / name).stat()
            marks.append((name, file.st_size, file.st_mtime_ns, file.st_ctime_ns))
    return tuple(marks)
