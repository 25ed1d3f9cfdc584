"""How many threads the libraries in users' code may start."""

import os

_USUAL = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "BLIS_NUM_THREADS")
#: These are set only if `cluster.threads` is given. The last is for R's package parallel.
_ON_REQUEST = ("NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS", "MC_CORES")


def users_threads() -> int:
    text = os.environ.get(_USUAL[0], "").partition(",")[0].strip()
    return max(int(text), 1) if text.isdecimal() else 1


def thread_variables(threads: int | None) -> dict[str, str]:
    """The environment variables that apply `cluster.threads`.

    If it is None, variables that the user has set are kept.
    """
    if threads is not None:
        return dict.fromkeys((*_USUAL, *_ON_REQUEST), str(threads))
    return {name: os.environ.get(name) or str(users_threads()) for name in _USUAL}


def about_threads(threads: int | None) -> str | None:
    """A warning, if the environment and the config disagree."""
    own = users_threads()
    if own in (1, threads):
        return None
    if threads is not None:
        return f"cluster.threads={threads} overrides your OMP_NUM_THREADS={own}."
    return (
        f"your OMP_NUM_THREADS={own} is kept, but each worker has one core. Set cluster.threads={own} to give each "
        f"worker {own} cores, or set cluster.threads=1 to use one thread."
    )
