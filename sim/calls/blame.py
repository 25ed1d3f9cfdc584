"""Whose fault a failure is. Only a method's own conduct is recorded as its failure.

There are three verdicts.

- The machine is at fault, as with a full disk. Nothing is recorded, and the call is made again, elsewhere if possible.
- The call is at fault, if the failure recurs while a call that has completed before still completes.
- The failure is doubtful, as with a missing file. It is recorded only if it also recurs on a second worker.

No rule reads the text of an error, so they all hold for R, for other programs and for any library. This module gives
the verdicts. The child, its supervisor and the dispatcher only repeat the calls that a verdict needs.
"""

import errno
from bdb import BdbQuit
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from estimators.common import platforms
from estimators.common.library_internals import MissingInternalError
from sim.calls.outcomes import KILLED, TIMED_OUT, WRONG_RETURN, Batch, Call, Failure
from sim.not_applicable import NOT_APPLICABLE, NotApplicable, is_not_applicable
from sim.studies.protocol import ContractError
from sim.usercode.project import UnsavedSourceError
from sim.wording import describe_error

_TROUBLE_NAMES = (
    *("ENOSPC", "EDQUOT", "EROFS", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN", "ENOLCK", "EIO", "EREMOTEIO", "ESTALE"),
    *("ETIMEDOUT", "ENOTCONN", "ESHUTDOWN", "EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETUNREACH", "ECOMM"),
)
_MACHINE_TROUBLE = {number for number, name in errno.errorcode.items() if name in _TROUBLE_NAMES}


class MachineError(RuntimeError):
    """This machine cannot make a call. Another might."""


@dataclass
class ProcessLostError(Exception):
    """The process that was making a call has died, or had to be ended."""

    #: The failure to record if this happens `times_needed` times in one call. None means that the call is not to blame.
    reason: str | None
    times_needed: int = 1
    #: The text for the log, which may be empty.
    note: str = ""
    is_doubtful: bool = False

    @classmethod
    def timed_out(cls, limit: float) -> Self:
        return cls(f"{TIMED_OUT}{limit:g}s")

    @classmethod
    def out_of_memory(cls, reason: str) -> Self:
        """Other programs on the machine may have taken the memory."""
        return cls(reason, times_needed=2, note=reason, is_doubtful=True)

    @classmethod
    def died(cls, status: int) -> Self:
        """If another program may have ended the process, it must die a third time, and on another worker too."""
        note = f"its process ended ({platforms.status_in_words(status)})" if status else ""
        if platforms.may_come_from_outside(status):
            return cls(KILLED, times_needed=3, note=note, is_doubtful=True)
        return cls(KILLED, times_needed=2, note=note)

    @classmethod
    def by_the_machine(cls, note: str) -> Self:
        return cls(None, note=note)


def machine_trouble(error: BaseException | None) -> OSError | None:
    """The OSError behind an error, if the machine caused it and not the code that was running.

    The chain of causes is searched, because libraries often wrap such an error in one of their own.
    """
    for _ in range(10):
        if error is None or (isinstance(error, OSError) and error.errno in _MACHINE_TROUBLE):
            return error
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def machine_errors() -> Iterator[None]:
    """Turn the machine's errors, which `as_failure` raises again, into a MachineError.

    This is for calls that have no supervisor.
    """
    try:
        yield
    except (OSError, MemoryError) as error:
        raise MachineError(describe_error(error)) from error


def failure_reason(error: BaseException, prefix: str = "") -> str:
    if isinstance(error, NotApplicable):
        return NOT_APPLICABLE + describe_error(error).removeprefix(type(error).__name__)
    return prefix + (f"{WRONG_RETURN}{error}" if isinstance(error, ContractError) else describe_error(error))


def as_failure(error: BaseException, prefix: str = "") -> Failure:
    """Turn an error into a `Failure`.

    The error is raised again if it is not the call's own fault, or if the user has quit the debugger.
    """
    trouble = machine_trouble(error)
    if trouble is not None:
        raise trouble
    if isinstance(error, MemoryError | MissingInternalError | UnsavedSourceError | BdbQuit):
        raise error
    return Failure(failure_reason(error, prefix), is_doubtful=isinstance(error, OSError | ImportError))


def to_confirm(batch: Batch) -> list[int]:
    """The places of the calls that must fail again. A method that says it does not apply is believed at once."""
    believed = {place for place, failure in batch.failures.items() if is_not_applicable(failure.reason)}
    return sorted(batch.flawed() - believed)


def confirmed_failure(failure: Failure, has_control: bool) -> Failure:
    """A failure that has recurred. It stays doubtful if no call of its method has completed in this scenario."""
    return failure if has_control else failure._replace(is_doubtful=True)


def require_success(batch: Batch, calls: Sequence[Call]) -> None:
    """Raise MachineError unless all these calls, which have completed before, have completed again."""
    for place in sorted(batch.flawed()):
        reason = batch.failures[place].reason if place in batch.failures else batch.warnings[place][0]
        raise MachineError(f"{reason}, even in a replicate of {calls[place][1]} that has completed before")
