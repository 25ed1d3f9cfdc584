"""numba options and the on-disk cache of compiled code, in one place."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_LONGEST_WAIT = 120  # seconds, for another process that is compiling


def compiled(function: Function) -> Function:
    """Compile with strict floating point, releasing the GIL."""
    return _compile(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Like `compiled`, but sums may be reordered and fused so that they run in SIMD lanes.

    Infinities and NaN keep their meaning.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Function) -> Function:
    """A small helper that is merged into its compiled caller. Its arithmetic may be fused, not reordered."""
    options = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True, "fastmath": {"contract"}}
    return cast(Function, numba.njit(**options)(function))


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # numba reads its cache location when the function is decorated; other packages keep theirs.
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        dispatcher = numba.njit(
            nogil=True, error_model="numpy", no_cfunc_wrapper=True, cache=folder is not None, **options
        )(function)
    finally:
        config.CACHE_DIR = usual
    if folder is not None:
        _compile_in_turn(dispatcher, folder)
    return cast(Function, dispatcher)


def _compile_in_turn(dispatcher: Any, folder: Path) -> None:
    """Let one process compile while the others wait and then load its result."""
    compile_signature = dispatcher.compile

    def locked(signature: Any) -> Any:
        with global_compiler_lock, _turn(folder):
            try:
                return compile_signature(signature)
            except OSError:  # the cache could not be saved, as on a full disk; the code is ready
                return compile_signature(signature)

    dispatcher.compile = locked


_turns_held: set[Path] = set()


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """A lock between processes. Without one, work is repeated but still right, so it is never insisted on."""
    if _turns_held:  # a callee of the function being compiled
        yield
        return
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file, deadline = stack.enter_context((folder / "compile.lock").open("w")), time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        _turns_held.add(folder)
        stack.callback(_turns_held.clear)
        yield


@cache
def _cache_folder(model_folder: Path) -> Path | None:
    """A writable folder named by a hash of every source that this model's kernels can call.

    numba alone would serve stale code after a callee in another file changed.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted({*_PACKAGE.glob("*.py"), *model_folder.glob("*.py")}):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else prepared is not trusted.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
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
        roots.append(Path(tempfile.gettempdir()) / f"covsim-{os.getuid() if hasattr(os, 'getuid') else ''}")
    return roots
