"""Timing calls. The clock is in shared memory, so a supervisor can read it even if a call never returns."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from estimators.common.platforms import process_seconds

IDLE, DRAWING, APPLYING = range(3)
CLOCK_BYTES = 40
_CALL, _STAGE, _LOADING, _STEPS, _STACK_SIZE = range(5)


class CallClock:
    """It stops while the process loads code, because only the first call in each process would pay for that."""

    def __init__(self, memory: Any = None) -> None:
        self._cells = memoryview(bytearray(CLOCK_BYTES) if memory is None else memory).cast("q")
        self._wall_excused = self._cpu_excused = 0.0

    def point_at(self, call: int, stage: int, stack_size: int = 1) -> None:
        """With a `stack_size`, the work is for the whole stack that holds the call's replicate."""
        self._cells[_CALL], self._cells[_STAGE], self._cells[_STACK_SIZE] = call, stage, stack_size
        self._cells[_STEPS] += 1

    @property
    def steps(self) -> int:
        """A counter that changes with each call, even if one call is made twice in a row."""
        return self._cells[_STEPS]

    @property
    def place(self) -> tuple[int, int, int]:
        return self._cells[_CALL], self._cells[_STAGE], self._cells[_STACK_SIZE]

    @property
    def is_loading(self) -> bool:
        return self._cells[_LOADING] > 0

    def wall(self) -> float:
        return time.perf_counter() - self._wall_excused

    def cpu(self) -> float:
        return process_seconds() - self._cpu_excused

    def add_cpu(self, seconds: float) -> None:
        """Count the time of a process that works for this one and lives on, as R does."""
        self._cpu_excused -= seconds

    @contextmanager
    def loading(self) -> Iterator[None]:
        self.count_loading(+1)
        try:
            yield
        finally:
            self.count_loading(-1)

    def count_loading(self, step: int) -> None:
        """Note that loading begins (+1) or ends (-1). One load can begin within another."""
        depth = self._cells[_LOADING]
        self._cells[_LOADING] = depth + step
        if 0 in (depth, depth + step):
            self._wall_excused -= step * time.perf_counter()
            self._cpu_excused -= step * process_seconds()
