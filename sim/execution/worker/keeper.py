"""A small process beside each child. It passes on what the child prints, and tidies up after it, however it ends.

It is run as a file, and uses only the standard library, so that it starts at once.
"""

import os
import select
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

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


def _pass_on(lifeline: int, room: float) -> None:
    """Copy standard input to standard error, until the supervisor closes its end of the pipe `lifeline`.

    After `room` bytes, only the last part is kept.
    """
    sources, last = [0, lifeline], b""
    while ready := select.select(sources, [], [], None if lifeline in sources else 0)[0]:
        if lifeline in ready:
            sources.remove(lifeline)
            room = min(room, 1 << 20)  # another process may go on printing
        if 0 in ready:
            if not (content := os.read(0, 1 << 16)) or (room < 0 and lifeline not in sources):
                sources.remove(0)
            if room >= len(content):
                _write(content)
            else:
                last = (last + content)[-_LAST_BYTES:]
                _write(_NOTICE * (room >= 0))
            room -= len(content)
        if not sources:
            break
    _write(last)


def _kill_marked(mark: str) -> None:
    """Kill all processes with this mark, even those that have left the child's process group. This needs Linux."""
    wanted = os.fsencode(f"{MARK}={mark}")
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if wanted in (path / "environ").read_bytes().split(b"\0"):
                os.kill(int(path.name), signal.SIGKILL)


def main(mark: str, lifeline: str, room: str) -> None:
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    _pass_on(int(lifeline), float("inf") if os.isatty(2) else int(room))
    _kill_marked(mark)
    shutil.rmtree(mark, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
