"""The on-disk cache of compiled code. It is safe on a file system that is shared by nodes of different kinds."""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from estimators.common import library_internals, platforms

_PACKAGE = Path(__file__).parent
_LONGEST_WAIT = 120  # seconds, for another process that is compiling


def use_cache(dispatcher: Any, folder: Path) -> None:
    """Keep a numba function's code in the folder. One process compiles while the others wait for its result."""
    compiler_lock = library_internals.numba_compiler_lock()

    def in_turn(compile_signature: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def compile_in_turn(signature: Any) -> Any:
            with compiler_lock, _TURN:
                return compile_signature(signature)

        return compile_in_turn

    files = _CodeFiles(folder, f"{dispatcher.__module__}.{dispatcher.__qualname__}")
    library_internals.replace_numba_cache(dispatcher, files, in_turn)


class _CodeFiles:
    """One file per signature. Each file holds its key as well as the code.

    This replaces numba's index of numbered files. There, two writers can take the same number if file locks do not
    work.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        code = self._read(key)
        if code is None:
            _TURN.take(self._folder)
            code = self._read(key)
        return code

    def save(self, key: Any, code: Any) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(library_internals.numba_pickled((key, code)))
            partial.replace(self._path(key))
        except OSError:  # for example on a full disk; the compiled code can still be used
            with suppress(OSError):
                partial.unlink()

    def _read(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            stored_key, code = pickle.loads(self._path(key).read_bytes())
            return code if stored_key == key else None
        return None

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"


class _Turn:
    """A lock between processes, taken when code is missing and held until the outermost function is compiled.

    If the lock cannot be taken, the process goes on without it. That only repeats work, and the result is correct.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._held: ExitStack | None = None

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0 and self._held is not None:
            self._held.close()
            self._held = None

    def take(self, folder: Path) -> None:
        if self._held is not None:
            return
        self._held = ExitStack()
        with suppress(OSError):
            file = self._held.enter_context((folder / "compile.lock").open("a"))
            deadline = time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < deadline and platforms.try_lock(file.fileno()) is False:
                time.sleep(0.01)


_TURN = _Turn()


@cache
def cache_folder(model_folder: Path) -> Path | None:
    """A writable folder named by a hash of the processor and of every source that this model's kernels can call.

    numba alone would serve stale code after a callee in another file changed.
    """
    processor = library_internals.numba_processor()
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {processor}".encode())
    for source in sorted({*_PACKAGE.glob("*.py"), *model_folder.glob("*.py")}):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else prepared is not trusted.
            if platforms.user_id() not in (None, root.stat().st_uid):
                continue
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> list[Path]:
    roots = []
    if chosen := os.environ.get("COVSIM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        roots.append(Path(chosen) / "covsim")
    with suppress(RuntimeError):  # no home folder
        roots.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "covsim")
    with suppress(OSError):  # no usable temporary folder
        roots.append(Path(tempfile.gettempdir()) / f"covsim-{platforms.user_id()}")
    return roots
