"""Errors and warnings for Python users: flags become keyword arguments, and covsim's traceback is hidden."""

import functools
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

from estimators.errors import InputError
from sim.wording import names_in

Public = TypeVar("Public", bound=Callable[..., Any])

_WITH_NAMES = "redo|drop|along"
_WITH_A_VALUE = "no-event|decimal|replicate"
_SWITCHES = "retry-failed|drop-incomplete|followed"
_OTHERS = "redo|time|status|positives|total|cause|left|right|origin|unit|columns|covariates|by|sheet|config-dir"


def in_python_terms(message: str) -> str:
    """Rewrite the flags in a message as Python arguments. For example, `--redo a,b` becomes `redo=['a', 'b']`."""

    def name(flag: str) -> str:
        return flag.replace("-", "_")

    def value(text: str) -> str:
        return text if re.fullmatch(r"-?\d.*", text) else repr(text)

    message = re.sub(r"covsim replay (.+) --replicate (\d+)", lambda m: f"sim.replay({m[1]!r}, {m[2]})", message)
    message = re.sub(r"`covsim (resume|replay|unpack|status|export)`", r"sim.\1", message)
    message = re.sub(rf"--({_SWITCHES})\b", lambda m: f"{name(m[1])}=True", message)
    message = re.sub(rf"--({_WITH_NAMES}) ([^\s;]*[^\s;,.])", lambda m: f"{m[1]}={names_in(m[2])}", message)
    message = re.sub(
        rf"--({_WITH_A_VALUE})[ =]([^\s;]*[^\s;,.]|[,.])", lambda m: f"{name(m[1])}={value(m[2])}", message
    )
    return re.sub(rf"(?<![\w-])--({_OTHERS})\b", lambda m: f"{name(m[1])}=", message)


def for_python(function: Public) -> Public:
    """Wrap a public function, so that its InputError is in Python terms and has a short traceback.

    With COVSIM_DEBUG=1, the error is left as it is.
    """

    @functools.wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except InputError as error:
            # An error with notes comes from the user's code.
            if os.environ.get("COVSIM_DEBUG") or hasattr(error, "__notes__"):
                raise
            error.args = (in_python_terms(getattr(error, "python_message", str(error))),)
            raise error.with_traceback(None) from None

    return cast(Public, public)
