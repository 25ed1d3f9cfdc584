"""Reasons to stop a run early, and the signals that ask for it. It imports nothing slow."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from estimators.common import platforms

INTERRUPTED, TERMINATED, WALLTIME, TIME_LIMIT = "interrupted", "terminated", "walltime", "time limit"
#: With this exit status, a job asks its batch script to requeue it without excluding its node.
AGAIN = 75
_REASONS = {
    "SIGINT": INTERRUPTED,
    "SIGTERM": TERMINATED,
    "SIGHUP": TERMINATED,
    "SIGBREAK": TERMINATED,
    "SIGUSR1": WALLTIME,
}


class ClusterError(RuntimeError):
    """The cluster cannot provide working workers. The store is intact and can be resumed."""

    def __init__(self, message: str, may_pass: bool = False) -> None:
        super().__init__(message)
        #: Whether another try, later or on other nodes, could succeed with nothing changed.
        self.may_pass = may_pass


class StoppedError(RuntimeError):
    """A signal ended work that was in progress. The message is the reason."""


class StartFailedError(RuntimeError):
    """A job could not start its study. Its batch script tries again, on another node."""


class StopRequest:
    """Within this context, a signal only sets `reason`, so that the driver can stop between two commits."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in platforms.signals(*_REASONS):
                if not (number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # nohup
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and self.reason == INTERRUPTED:
            raise KeyboardInterrupt  # the second Ctrl-C does not wait
        self.reason = self.reason or _REASONS[signal.Signals(number).name]


@contextmanager
def interruptible(number: int = signal.SIGINT) -> Iterator[None]:
    """Within this context, the first such signal ends the work at once.

    That is needed around a call of users' code, which might never return.
    """
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(number, signal.default_int_handler) if is_main else None
    try:
        yield
    except KeyboardInterrupt:
        raise StoppedError(INTERRUPTED) from None
    finally:
        if previous is not None:
            signal.signal(number, previous)
