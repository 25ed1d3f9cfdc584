"""Which call a process is in, kept in memory that its supervisor can read even if the call never returns."""

import importlib._bootstrap
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

IDLE, DRAWING, APPLYING = range(3)
GAUGE_BYTES = 24
_CALL, _STAGE, _LOADING = range(3)
_MOMENT_SECONDS = 0.0002


def _process_seconds() -> float:
    """With the processes that a method has started and waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


class Gauge:
    """Its clocks stop while the process imports or compiles, which only a process's first call would pay for."""

    def __init__(self, memory: Any = None) -> None:
        self._cells = memoryview(bytearray(GAUGE_BYTES) if memory is None else memory).cast("q")
        self._cpu: Callable[[], float] = time.thread_time if memory is None else _process_seconds
        self._wall_excused = self._cpu_excused = self._reading = self._read_at = 0.0

    def point_at(self, call: int, stage: int) -> None:
        self._cells[_CALL], self._cells[_STAGE] = call, stage

    @property
    def place(self) -> tuple[int, int]:
        return self._cells[_CALL], self._cells[_STAGE]

    @property
    def is_loading(self) -> bool:
        return self._cells[_LOADING] > 0

    def wall(self) -> float:
        return time.perf_counter() - self._wall_excused

    def cpu(self) -> float:
        """Asking the system costs more than a quick call does, so the moment after a reading counts as CPU time."""
        now = time.perf_counter()
        if now - self._read_at > _MOMENT_SECONDS:
            self._reading, self._read_at = self._cpu(), now
        return self._reading + (now - self._read_at) - self._cpu_excused

    def watch_loading(self) -> None:
        """For the rest of this process's life."""
        bootstrap: Any = importlib._bootstrap
        load = bootstrap._find_and_load  # every import of a new module passes through it

        def watched(name: str, *more: Any) -> Any:
            with self.loading():
                module = load(name, *more)
            if name == "numba":
                self._watch_numba()
            return module

        bootstrap._find_and_load = watched
        if "numba" in sys.modules:
            self._watch_numba()

    @contextmanager
    def loading(self) -> Iterator[None]:
        self._loading(+1)
        try:
            yield
        finally:
            self._loading(-1)

    def add_cpu(self, seconds: float) -> None:
        """Of a process that works for this one and lives on."""
        self._cpu_excused -= seconds

    def _watch_numba(self) -> None:
        from numba.core import event

        members = {"on_start": lambda *_: self._loading(+1), "on_end": lambda *_: self._loading(-1)}
        event.register("numba:compiler_lock", type("Listener", (event.Listener,), members)())

    def _loading(self, step: int) -> None:
        depth = self._cells[_LOADING]
        self._cells[_LOADING] = depth + step
        if 0 in (depth, depth + step):
            self._wall_excused -= step * time.perf_counter()
            self._cpu_excused -= step * self._cpu()
