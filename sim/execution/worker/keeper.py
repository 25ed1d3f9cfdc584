"""A small process beside each child. It passes on what the child prints, and tidies up after it, however it ends."""

import os
import shutil
import signal
import sys
import threading
from contextlib import suppress

import psutil

from estimators.common import platforms

#: The environment variable that marks a child and every process that it starts. Its value is the folder in which R
#: keeps its temporary files.
MARK = "COVSIM_CHILD"
#: A log uses the same disk quota as the store, so it gets only the beginning and the end of what a child prints.
MOST_BYTES, _LAST_BYTES = 100_000, 2_000
_NOTICE = b"\ncovsim: a method prints too much for a log, so some is left out. cluster=serial shows all of it.\n"


def _write(content: bytes) -> None:
    with suppress(OSError):
        while content:
            content = content[os.write(2, content) :]


def _pass_on(room: float, last: bytearray) -> None:
    """Copy standard input to standard error. After `room` bytes, only the last part is kept, in `last`."""
    while content := os.read(0, 1 << 16):
        if room >= len(content):
            _write(content)
        else:
            last[:] = (last + content)[-_LAST_BYTES:]
            if room >= 0:
                _write(_NOTICE)
        room -= len(content)


def _kill_marked(mark: str) -> None:
    """Kill all processes with this mark, even those that have left the child's process group."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == mark:
                process.kill()


def main(mark: str, lifeline: str, room: str) -> None:
    """The supervisor closes its end of the pipe `lifeline` when it ends the child, or when it ends itself."""
    for number in platforms.signals("SIGTERM", "SIGHUP", "SIGINT", "SIGUSR1", "SIGBREAK"):
        signal.signal(number, signal.SIG_IGN)
    last = bytearray()
    copying = threading.Thread(target=_pass_on, args=(float("inf") if os.isatty(2) else int(room), last), daemon=True)
    copying.start()
    os.read(platforms.inherited_file(int(lifeline)), 1)
    _kill_marked(mark)
    copying.join(0.5)  # a process without the mark may go on printing
    _write(bytes(last))
    shutil.rmtree(mark, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
