"""numba options, in one place."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from estimators._cache import cache_folder, use_cache

Function = TypeVar("Function", bound=Callable[..., Any])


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


def pasted(function: Function) -> Function:
    """A helper that takes a compiled function as an argument. Its callers could not be cached if they passed one."""
    return cast(Function, numba.njit(inline="always")(function))


def instruction(typed_builder: Callable[..., Any]) -> Callable[[Function], Function]:
    """Replace a function by a numba intrinsic. The function itself runs only under NUMBA_DISABLE_JIT=1."""
    return lambda function: function if numba.config.DISABLE_JIT else intrinsic(typed_builder)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # compiled code wraps around and divides by zero without a warning
        return np.errstate(all="ignore")(function)
    folder = cache_folder(Path(function.__code__.co_filename).parent)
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
        use_cache(dispatcher, folder)
    return cast(Function, dispatcher)
