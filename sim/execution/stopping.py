"""Reasons to stop a run early, and the signals that ask for it. It imports nothing slow."""

import signal
import threading
from types import FrameType
from typing import Any, Self

INTERRUPTED, TERMINATED, WALLTIME, TIME_LIMIT = "interrupted", "terminated", "walltime", "time limit"
_SIGNALS = {signal.SIGINT: INTERRUPTED, signal.SIGTERM: TERMINATED, signal.SIGHUP: TERMINATED, signal.SIGUSR1: WALLTIME}


class ClusterError(RuntimeError):
    """The workers cannot be had. The store is intact and can be resumed."""

    def __init__(self, message: str, may_pass: bool = False) -> None:
        super().__init__(message)
        #: Whether another try, later or on other nodes, could succeed with nothing changed.
        self.may_pass = may_pass


class StoppedError(RuntimeError):
    """A signal came before the run began; the message is its reason."""


class StopRequest:
    """While entered, a signal only sets `reason`, so the driver can stop between two commits."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if not (number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN):  # nohup
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and self.reason == INTERRUPTED:
            raise KeyboardInterrupt  # the second Ctrl-C does not wait
        self.reason = self.reason or _SIGNALS[signal.Signals(number)]
