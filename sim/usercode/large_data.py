"""Large data that users' code refers to, such as a table that a module loads at its top.

Functions are pickled with the values that they use, once for each scenario. Large values are left out of those pickles.
Each is written to a file once, and each process loads it once for all its scenarios.
"""

import pickle
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from sim.usercode.project import OWN_PACKAGES

_LARGE_BYTES = 64 << 10
#: A shorter list or dict is not taken as a whole, but its items may be.
_MANY_ITEMS = 32
_PREFIX = "covsim-data-"

#: Pickles a value into a file. It raises NotPlainError if the value holds anything but data.
Dump = Callable[[Any, Any], None]


class NotPlainError(Exception):
    """The value holds a user's function or class, or something else that is pickled as a reference."""


class _IsLargeError(Exception):
    pass


class _Scale:
    """A file that only weighs what is written to it."""

    def __init__(self) -> None:
        self._size = 0

    def write(self, content: Any) -> None:
        self._size += memoryview(content).nbytes
        if self._size >= _LARGE_BYTES:
            raise _IsLargeError


class DataFolder:
    """The driver's folder of large values. It is removed with this object."""

    def __init__(self, parent: Path | None) -> None:
        """`parent` is a folder that the workers can see. None is the temporary folder."""
        self.path = (parent or Path(tempfile.gettempdir())) / f"{_PREFIX}{uuid.uuid4().hex}"
        self.values: dict[str, Any] = {}
        #: By id, each value that has been examined, with its name if it is large.
        self._examined: dict[int, tuple[Any, str | None]] = {}
        _FOLDERS[str(self.path)] = self
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def name_of(self, value: Any, dump: Dump) -> str | None:
        """The name of the value's file, or None if it is to be pickled in the usual way."""
        if not _may_be_large(value):
            return None
        if id(value) not in self._examined:
            self._examined[id(value)] = value, self._written(value, dump)
        return self._examined[id(value)][1]

    def _written(self, value: Any, dump: Dump) -> str | None:
        try:
            dump(value, _Scale())
            return None
        except NotPlainError:
            return None
        except _IsLargeError:
            name = str(len(self.values))
        self.path.mkdir(0o700, parents=True, exist_ok=True)
        try:
            with (self.path / name).open("wb") as file:
                dump(value, file)
        except NotPlainError:
            (self.path / name).unlink()
            return None
        self.values[name] = value
        return name

    def reference(self, names: Iterable[str]) -> "LargeData":
        return LargeData(str(self.path), {name: (self.path / name).stat().st_size for name in names})


#: The folders that this process has written. It uses their values themselves, and not copies.
_FOLDERS: weakref.WeakValueDictionary[str, DataFolder] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class LargeData:
    """The large values of one scenario: their folder, and their sizes by name."""

    folder: str = ""
    sizes: dict[str, int] = field(default_factory=dict)

    def load(self, loaded: dict[str, Any]) -> Mapping[str, Any]:
        """The values by name. `loaded` has those that this process holds already, and gets the others."""
        own = _FOLDERS.get(self.folder)
        if own is not None:
            return own.values
        for name in self.sizes.keys() - loaded.keys():
            with Path(self.folder, name).open("rb") as file:
                loaded[name] = pickle.load(file)
        return loaded

    def missing(self) -> list[str]:
        return [name for name in self.sizes if not Path(self.folder, name).is_file()]

    def contents(self, names: Iterable[str]) -> dict[str, bytes]:
        return {name: Path(self.folder, name).read_bytes() for name in names}

    def within_reach(self, scratch: Path, sent: Mapping[str, bytes]) -> "LargeData":
        """For a worker that cannot see the driver's folder: a folder in `scratch`, with the files that it was sent."""
        if not self.missing():
            return self
        folder = scratch / Path(self.folder).name
        if sent and not folder.exists():
            for earlier in set(scratch.glob(f"{_PREFIX}*")) - {folder}:
                shutil.rmtree(earlier, ignore_errors=True)
            folder.mkdir(0o700, exist_ok=True)
        for name in sent.keys() & self.sizes.keys():
            partial = folder / uuid.uuid4().hex  # another thread may be writing the same file
            partial.write_bytes(sent[name])
            partial.replace(folder / name)
        return replace(self, folder=str(folder))


def _may_be_large(value: Any) -> bool:
    if isinstance(value, str | bytes | bytearray):
        return len(value) >= _LARGE_BYTES
    if isinstance(value, list | tuple | dict | set | frozenset):
        return len(value) >= _MANY_ITEMS
    if isinstance(value, np.ndarray):
        return value.nbytes >= _LARGE_BYTES or value.dtype.hasobject
    if isinstance(value, type | FunctionType | ModuleType | np.generic | np.dtype | pickle.PickleBuffer):
        return False
    return str(type(value).__module__).partition(".")[0] not in ("builtins", *OWN_PACKAGES)
