"""Worker processes on one machine. They are restarted when they die, and they end when their parent ends."""

import atexit
import gc
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from estimators.common import platforms
from sim.execution.worker.threads import thread_variables

#: A worker's exit status when it lost or never reached its scheduler.
SCHEDULER_GONE = 75

WORKER_ENVIRONMENT = {
    "PYTHONHASHSEED": "0",  # a set of strings is then iterated in the same order on all workers
    # Without these, glibc returns each replicate's arrays to the kernel, and the next replicate causes page faults.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
}


def python_command(module: str) -> list[str]:
    """-P keeps the working folder, which may hold a user's own sim.py, off the import path."""
    return [sys.executable, "-P", "-m", module]


def collect_seldom() -> None:
    """Run the garbage collector less often.

    This is for covsim's own processes, where it would take a quarter of the time to start and to exit.
    """
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def usable_cores() -> int:
    from dask.system import CPU_COUNT  # honours CPU affinity and cgroup quotas

    return CPU_COUNT


def exit_with_parent() -> None:
    """End this process when its parent ends, even if the parent is killed.

    The parent holds standard input open. So end-of-file on it means that the parent is gone.
    """
    # Some libraries look at standard input as they load, which on Windows would wait for the read below.
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def watch() -> None:
        while os.read(pipe, 1024):
            pass
        os._exit(SCHEDULER_GONE)

    threading.Thread(target=watch, daemon=True).start()


class WorkerPool:
    def __init__(self, size: int, worker_arguments: Sequence[str], name: str) -> None:
        self._command = [*python_command("sim.execution.worker"), *worker_arguments]
        self._name = name
        self.started = 0
        self._processes = [self._start() for _ in range(size)]

    def replace_dead(self) -> list[int]:
        """Restart the workers that have ended, and return their exit statuses."""
        statuses = []
        for k, process in enumerate(self._processes):
            if process.poll() is not None:
                statuses.append(process.returncode)
                _close(process)
                self._processes[k] = self._start()
        return statuses

    def close(self) -> None:
        import psutil

        for process in self._processes:
            with suppress(psutil.Error):
                for helper in psutil.Process(process.pid).children():
                    helper.resume()  # a suspended process cannot notice that its worker has ended
            process.kill()  # a worker holds nothing that needs saving
        for process in self._processes:
            _close(process)

    def _start(self) -> subprocess.Popen[bytes]:
        self.started += 1
        return platforms.start_apart(
            [*self._command, "--name", f"{self._name}-{self.started}"],
            stdin=subprocess.PIPE,
            stdout=2,  # what a method prints stays out of the driver's tables
            env=os.environ | WORKER_ENVIRONMENT | thread_variables(None),
        )


def _close(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()
    process.wait()
