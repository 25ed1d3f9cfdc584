"""An R process that answers requests through two pipes, so that what R prints cannot get in the way."""

import os
import shutil
import struct
import subprocess
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from sim.not_applicable import NotApplicable
from sim.r import wire

_LENGTH = struct.Struct("=d")
_GROWTH_BYTES = 256 << 20


class RError(RuntimeError):
    """An error that R raised."""


class RWarning(UserWarning):
    """A warning that R raised."""


@dataclass(frozen=True)
class Host:
    """What this process wants to know of its R. A worker's child sets these."""

    loading: Callable[[], AbstractContextManager[None]] = nullcontext
    add_cpu: Callable[[float], None] = lambda _: None
    #: Told R's exit status, if it ends during a call.
    on_death: Callable[[int], None] = lambda _: None
    #: Told the versions of a function's packages: on the driver's machine, and here.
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
        Path(folder := os.environ["COVSIM_CHILD"]).mkdir(0o700, exist_ok=True)
        return {"TMPDIR": folder}
    return {}


class Session:
    def __init__(self) -> None:
        rscript = shutil.which("Rscript")
        if rscript is None:
            raise FileNotFoundError("R is not installed here: there is no Rscript on the PATH")
        (their_input, requests), (replies, their_output) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        bridge, descriptors = Path(__file__).with_name("bridge.R"), (their_input, their_output)
        try:
            self._process = subprocess.Popen(
                [rscript, "--no-save", "--no-restore", str(bridge), *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=descriptors,
                env=os.environ | _own_temporary_folder(),
            )
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        #: The tokens and the names of the functions that it holds.
        self.loaded: set[tuple[str, str]] = set()
        self._first_size: int | None = None

    def note_size(self) -> None:
        """After a call. Only the first counts."""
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
        return self._process.poll() is None

    def ask(self, *request: Any, source_of: Callable[[str, str], str | None]) -> tuple[Any, list[str], float]:
        """The value, the warnings and the CPU seconds. The value of a failed request is its exception.

        Meanwhile R may ask for the text of a file that it is to source. `source_of` gets its name and R's folder.
        """
        try:
            reply = self._exchange(list(request))
            while len(reply) == 2:
                reply = self._exchange(source_of(reply[0][0], reply[1][0]))
            value, error, warned, seconds = reply
        except (BrokenPipeError, struct.error):
            host.on_death(status := self._process.wait())
            raise RError(f"the R process ended, with status {status}") from None
        except BaseException:  # its answer would be taken for the next request's
            self.close()
            raise
        if error:
            value = {"package": ImportError, "not applicable": NotApplicable}.get(error[0], RError)(error[1])
        return value, warned, float(seconds[0])

    def _exchange(self, message: Any) -> Any:
        content = wire.encode(message)
        self._requests.write(_LENGTH.pack(len(content)) + content)
        self._requests.flush()
        (size,) = _LENGTH.unpack(self._replies.read(_LENGTH.size))
        return wire.decode(self._replies.read(int(size)))

    def close(self) -> None:
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):  # if it ends by itself, it removes its temporary folder
            self._process.wait(1)
        self._process.kill()
        self._process.wait()
