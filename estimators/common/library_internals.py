"""Every use of another library's private interface.

None of these has a public equivalent. Each raises `MissingInternalError` if a new version of the library no longer
has it, so that covsim never goes on without it. A library is imported only when its function here is called.
"""

import pkgutil
import re
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from estimators.errors import InputError


class MissingInternalError(InputError):
    """The installed version of a library lacks something that covsim relies on."""

    def __init__(self, name: str) -> None:
        library = name.split(".")[0]
        version = getattr(sys.modules.get(library), "__version__", "")
        super().__init__(
            f"covsim needs {name}, which {library} {version} does not have. "
            f"Upgrade covsim, or install an earlier version of {library}"
        )


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        raise MissingInternalError(name) from None


@cache
def _numba_generators() -> tuple[Any, Any, tuple[Any, Any]]:
    """The functions that seed a generator and read its state, and those that find this thread's two generators."""
    seed, state, numpys, pythons = (
        _find(f"numba._helperlib.rnd_{name}") for name in ("seed", "get_state", "get_np_state_ptr", "get_py_state_ptr")
    )
    return seed, state, (numpys, pythons)


def seed_numba(for_numpy: bytes, for_python: bytes) -> None:
    """Seed numba's copies of the two global generators, if numba is loaded.

    The public way takes only 32 bits, so some replicates of a large study would get the same numbers.
    """
    if "numba" in sys.modules:
        seed, _, (numpys, pythons) = _numba_generators()
        seed(numpys(), for_numpy)
        seed(pythons(), for_python)


def numba_generator_states() -> list[tuple[int, list[int]]]:
    """The position and the words of each of those generators. The list is empty if numba is not loaded."""
    if "numba" not in sys.modules:
        return []
    _, state, generators = _numba_generators()
    return [state(generator()) for generator in generators]


def numba_compiler_lock() -> Any:
    return _find("numba.core.compiler_lock.global_compiler_lock")


def numba_processor() -> Any:
    """What numba compiles for: the platform, the processor and its features."""
    codegen = _find("numba.core.registry.cpu_target.target_context.codegen")()
    if not hasattr(codegen, "magic_tuple"):
        raise MissingInternalError("numba.core.codegen.Codegen.magic_tuple")
    return codegen.magic_tuple()


def numba_pickled(compiled_code: Any) -> bytes:
    return bytes(_find("numba.core.serialize.dumps")(compiled_code))


def replace_numba_cache(dispatcher: Any, files: Any, wrap_compile: Callable[[Any], Any]) -> None:
    """Make a jitted function keep its code through `files`, which has the methods `load` and `save`."""
    own = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if not (hasattr(own, "load") and hasattr(own, "save")):
        raise MissingInternalError("numba.core.caching.Cache._cache_file")
    dispatcher._cache._cache_file = files
    dispatcher.compile = wrap_compile(dispatcher.compile)


def without_class_tracking(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """Change cloudpickle's description of a class, so that loading it makes a new class.

    Otherwise, loading it in the process that pickled it would overwrite the members of the user's own class.
    """
    build, (*arguments, tracking_id, extra), *rest = reduced
    if not (isinstance(tracking_id, str) and re.fullmatch("[0-9a-f]{32}", tracking_id)):
        raise MissingInternalError("cloudpickle.cloudpickle._make_skeleton_class(…, class_tracking_id, extra)")
    return build, (*arguments, None, extra), *rest


def set_process_pool_reducer(reducer: Callable[[Any, Any], Any] | None) -> None:
    """Let `reducer` decide first how multiprocessing pickles anything. None restores the usual way."""
    pickler = _find("multiprocessing.reduction.ForkingPickler")
    if reducer is not None:
        pickler.reducer_override = reducer
    elif "reducer_override" in vars(pickler):
        del pickler.reducer_override


def round_dasks_clock() -> None:
    """On Windows before Python 3.13, Dask waits until the system's clock gives the same time five times in a row.

    That never happens if the clock is fine, as under Wine. Dask then gets one that counts in milliseconds.
    """
    clock = getattr(_find("distributed.metrics.time"), "__self__", None)
    if clock is not None and getattr(clock, "base_timer", None) is time.time:
        clock.base_timer = lambda: round(time.time(), 3)


def is_cancelled_in_dask(worker: Any, key: Any) -> bool:
    """Whether the scheduler no longer wants a task that this worker is running."""
    tasks = getattr(getattr(worker, "state", None), "tasks", None)
    if tasks is None:
        raise MissingInternalError("distributed.Worker.state.tasks")
    task = tasks.get(key)
    return task is None or task.state == "cancelled"


def numpys_global_generator() -> Any:
    return _find("numpy.random.random.__self__")


def pythons_global_generator() -> Any:
    return _find("random.random.__self__")
