"""An R process that answers requests through a channel of its own, so that what R prints cannot get in the way."""

import os
import shutil
import struct
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from estimators.common import platforms
from sim.not_applicable import NotApplicable
from sim.r import wire

_LENGTH = struct.Struct("=d")
_GROWTH_BYTES = 256 << 20

#: Answers a question that R asks while it works; see `RFunction.answer`.
Answerer = Callable[..., Any]


class Answer(NamedTuple):
    #: The exception, if the request has failed.
    value: Any
    warnings: list[str]
    cpu_seconds: float

    def value_or_error(self) -> Any:
        if isinstance(self.value, Exception):
            raise self.value
        return self.value


class RError(RuntimeError):
    """An error that R raised."""


class RWarning(UserWarning):
    """A warning that R raised."""


@dataclass(frozen=True)
class Host:
    """The functions through which R sessions report to this process. A worker's child sets them."""

    loading: Callable[[], AbstractContextManager[None]] = nullcontext
    add_cpu: Callable[[float], None] = lambda _: None
    #: Gets R's exit status, if R ends during a call.
    on_death: Callable[[int], None] = lambda _: None
    #: Gets the versions of a function's packages on the driver's machine, and those on this machine.
    on_packages: Callable[[dict[str, str], dict[str, str]], None] = lambda *_: None


host = Host()


@contextmanager
def hosted_by(new: Host) -> Iterator[None]:
    global host
    before, host = host, new
    try:
        yield
    finally:
        host = before


def _own_temporary_folder() -> dict[str, str]:
    """An R that is killed leaves its temporary files. A worker's child has a folder that is removed after it."""
    with suppress(KeyError, OSError):
        folder = os.environ["COVSIM_CHILD"]
        Path(folder).mkdir(0o700, exist_ok=True)
        return {"TMPDIR": folder}
    return {}


def _profile_variables() -> dict[str, str]:
    """R runs channel.R as its profile, and that file runs the user's."""
    channel = str(Path(__file__).with_name("channel.R"))
    variables = {"R_PROFILE_USER": channel, "COVSIM_R_CHANNEL": channel}
    if "R_PROFILE_USER" in os.environ:
        variables["COVSIM_R_PROFILE"] = os.environ["R_PROFILE_USER"]
    return variables


class Session:
    def __init__(self, answer: Answerer) -> None:
        rscript = shutil.which("Rscript")
        if rscript is None:
            raise FileNotFoundError("R is not installed here: there is no Rscript on the PATH")
        self._process, self._requests, self._replies = platforms.start_with_channel(
            [rscript, "--no-save", "--no-restore", str(Path(__file__).with_name("bridge.R"))],
            os.environ | _own_temporary_folder() | _profile_variables(),
        )
        #: The tokens and the names of the functions that it holds.
        self.loaded: set[tuple[str, str]] = set()
        self.has_ended = False
        self._first_size: int | None = None
        self._unread, self._answer = 1, answer
        self.read()  # R asks for its profile as it starts, so no request may come before that

    def note_size(self) -> None:
        """Remember how much memory R holds after its first call."""
        self._first_size = self._first_size or self._size()

    @property
    def has_grown(self) -> bool:
        return self._size() > (self._first_size or 0) + _GROWTH_BYTES

    def _size(self) -> int:
        with suppress(psutil.Error):
            return int(psutil.Process(self._process.pid).memory_info().vms)
        return 0

    @property
    def is_alive(self) -> bool:
        return not self.has_ended and self._process.poll() is None

    def send(self, requests: Sequence[wire.Encoded]) -> None:
        """R answers the requests in order. Answers to earlier requests that were never read are dropped."""
        while self._unread:
            self.read()
        self._unread = len(requests)
        with suppress(ConnectionError):  # `read` reports that R has ended
            self._write(wire.list_of(requests))

    def read(self) -> Answer:
        """Wait for the next answer."""
        try:
            while len(answer := self._read()) == 1:
                self._write(self._answer(*answer[0]))
            value, error, warned, seconds = answer
        except (ConnectionError, struct.error):
            self._unread, self.has_ended = 0, True
            status = self._process.wait()
            host.on_death(status)
            raise RError(f"the R process ended, with status {status}") from None
        except BaseException:  # the rest of this answer would be taken for the next one
            self.close()
            raise
        self._unread -= 1
        if error:
            value = {"package": ImportError, "not applicable": NotApplicable}.get(error[0], RError)(error[1])
        return Answer(value, warned, float(seconds[0]))

    def _write(self, message: Any) -> None:
        content = wire.encode(message)
        try:
            self._requests.write(_LENGTH.pack(len(content)) + content)
            self._requests.flush()
        except ConnectionError:
            raise
        except BaseException:  # R would take the next message for the rest of this one
            self.close()
            raise

    def _read(self) -> Any:
        (size,) = _LENGTH.unpack(self._replies.read(_LENGTH.size))
        return wire.decode(self._replies.read(int(size)))

    def close(self) -> None:
        self._unread, self.has_ended = 0, True
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):  # if it ends by itself, it removes its temporary folder
            self._process.wait(1)
        with suppress(psutil.Error):
            if self._process.poll() is None:
                for own in psutil.Process(self._process.pid).children(recursive=True):  # Rscript may only start R
                    own.kill()
        self._process.kill()
        self._process.wait()
