"""Collecting the warnings that calls give."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sim.calls.clock import CallClock
from sim.calls.outcomes import SCORE_FAILED
from sim.wording import describe_error, kind_of

_MOST_READ, _MOST_KINDS = 1000, 10


@contextmanager
def collecting_warnings(clock: CallClock) -> Iterator[list[str]]:
    """Yields the list that the warnings go to.

    Those given while code is loaded are left out, because they come once per process and not once per replicate.
    """
    heard: list[str] = []

    def hear(message: Warning | str, *_: Any, **__: Any) -> None:
        if not clock.is_loading:
            heard.append(describe_error(message) if isinstance(message, Warning) else message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", append=True)
        warnings.showwarning = hear
        yield heard


def take_warnings(heard: list[str], prefix: str = "") -> tuple[str, ...]:
    """Empty the list, and return one warning of each kind."""
    if not heard:
        return ()
    warnings.simplefilter("always", append=True)  # this makes Python forget which warnings it has already given
    kinds = {kind_of(message): prefix + message for message in reversed(heard[:_MOST_READ])}
    heard.clear()
    return tuple(sorted(sorted(kinds.values(), key=lambda text: (SCORE_FAILED not in text, text))[:_MOST_KINDS]))
