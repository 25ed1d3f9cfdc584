"""Holding many arrays in little memory. Above a memory limit, further arrays are kept in a temporary file."""

import os
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from estimators.common.types import Floats

_MOST_BYTES = 64 << 20


class _InFile(NamedTuple):
    offset: int
    shape: tuple[int, ...]


PooledArray = Floats | _InFile


class ArrayPool:
    def __init__(self, folder: Path | None = None, most_bytes: int = _MOST_BYTES) -> None:
        """The temporary file is made in `folder`. It has no name, so nothing is left of it after a crash."""
        self._folder, self._room = folder, most_bytes
        self._file: IO[bytes] | None = None
        #: The offsets that can be used again, by the shape of what was there.
        self._free: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)

    def put(self, array: Floats) -> PooledArray:
        if array.nbytes <= self._room:
            self._room -= array.nbytes
            return array
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        free = self._free[array.shape]
        offset = self._file.seek(free.pop()) if free else self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(array).data)
        return _InFile(offset, array.shape)

    def look_at(self, held: PooledArray) -> Floats:
        if not isinstance(held, _InFile):
            return held
        assert self._file is not None
        self._file.seek(held.offset)
        return np.frombuffer(self._file.read(8 * int(np.prod(held.shape)))).reshape(held.shape)

    def take(self, held: PooledArray) -> Floats:
        array = self.look_at(held)
        if isinstance(held, _InFile):
            self._free[held.shape].append(held.offset)
        else:
            self._room += array.nbytes
        return array
