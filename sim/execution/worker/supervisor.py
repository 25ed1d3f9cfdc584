"""Running calls in a child process, and noticing when a call hangs or its process dies.

`calls.blame` says whether that is the call's failure. After any other problem the call is tried again. If the problem
remains, a MachineError is raised.
"""

import mmap
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing import Pipe
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import psutil

from estimators.common import platforms
from sim.calls.blame import MachineError, ProcessLostError
from sim.calls.clock import CLOCK_BYTES, DRAWING, IDLE, CallClock
from sim.calls.outcomes import BATCH, DONE, DRAWING_FAILED, NO_MEMORY, VERSION, Batch, Call, Failure
from sim.execution.worker import keeper
from sim.execution.worker.pool import WORKER_ENVIRONMENT, python_command
from sim.execution.worker.threads import thread_variables

if TYPE_CHECKING:
    from sim.execution.messages.payload import Payload

_TICK_SECONDS = 0.05
#: Loading is reported as slow after the first time. With a time limit, it is a machine's problem after the second.
_USUAL_EXCUSE_SECONDS, _LONGEST_EXCUSE_SECONDS = 30.0, 300.0
#: The seconds to wait before the second and the third try of one call.
_PAUSES = (0.2, 1.0)
_HELD_UP = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP)

#: What runs in the child: a function of a scenario, calls and a clock, which yields the calls' outcomes.
Maker = Callable[..., Iterator[Batch]]
#: At every tick, it is told which call is running and for how long. It may raise to end the work.
Watcher = Callable[[Call | None, float], None]


class Child:
    """A child process. It is started when it is needed, and again after it has ended."""

    _spares: ClassVar[list["Child"]] = []

    def __init__(self, threads: int | None = None) -> None:
        self._threads, self._resources = threads, ExitStack()
        #: How much its keepers may write to a log. It halves with each start, for a method that crashes often.
        self._log_room = keeper.MOST_BYTES
        self._process: subprocess.Popen[bytes] | None = None
        self.place = (0, IDLE, 1)
        #: Descriptions of the packages whose versions differ from the driver's.
        self.other_versions: set[str] = set()
        #: The runs and sets of methods whose controls the current process has reproduced.
        self.controlled: set[Hashable] = set()

    @classmethod
    def start_spare(cls) -> None:
        cls._spares.append(cls().start())

    @classmethod
    @contextmanager
    def borrowed(cls, threads: int | None) -> Iterator["Child"]:
        try:
            child = cls._spares.pop()
        except IndexError:
            child = cls()
        if child._threads != threads:
            child.close()
            child = cls(threads)
        try:
            yield child
        finally:
            cls._spares.append(child)

    def start(self) -> Self:
        if self._process is None:
            with ExitStack() as theirs, ExitStack() as ours:
                memory = theirs.enter_context(platforms.anonymous_file())
                memory.truncate(CLOCK_BYTES)
                self._clock = CallClock(mmap.mmap(memory.fileno(), CLOCK_BYTES))
                mine, channel = Pipe()
                self._connection = ours.enter_context(mine)
                theirs.enter_context(channel)
                handles = [channel.fileno(), platforms.handle_of(memory.fileno()), _lifeline(ours, theirs)]
                mark = str(Path(tempfile.gettempdir(), f"covsim-{uuid.uuid4().hex}"))
                printed = self._start_keeper(mark, ours, theirs)  # what a method prints stays out of the tables
                variables = thread_variables(self._threads) | {"PYTHONUNBUFFERED": "1", keeper.MARK: mark}
                self._process = platforms.start_apart(
                    [*python_command("sim.execution.child"), *map(str, handles)],
                    handles,
                    stdin=subprocess.DEVNULL,
                    stdout=printed,
                    stderr=printed,
                    env=os.environ | WORKER_ENVIRONMENT | variables,
                )
                self._resources = ours.pop_all()
        return self

    def _start_keeper(self, mark: str, ours: ExitStack, theirs: ExitStack) -> int:
        """Returns the descriptor that the keeper reads from."""
        held = ExitStack()
        lifeline = _lifeline(held, theirs)
        with held:
            command = [*python_command(keeper.__name__), mark, str(lifeline), str(self._log_room)]
            process = platforms.start_apart(command, [lifeline], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
            ours.callback(_wait_briefly, process)
            ours.enter_context(held.pop_all())
        assert process.stdin is not None
        self._log_room = max(self._log_room // 2, 2000)
        return theirs.enter_context(process.stdin).fileno()

    def close(self) -> None:
        """End the child, and any processes that a method has started."""
        if self._process is not None:
            platforms.kill_group(self._process)
            _wait_briefly(self._process)
            self._resources.close()
            self._process = None
            self.controlled.clear()

    def run(
        self, make: Maker, payload: "Payload", calls: Sequence[Call], limit: float | None, watch: Watcher
    ) -> Iterator[Batch]:
        self.start()
        self._clock.point_at(0, IDLE)
        kind = BATCH
        try:
            self._connection.send((make, payload, calls, sys.path))
            while kind in (BATCH, VERSION):
                self._wait(calls, limit, watch)
                kind, content = self._connection.recv()
                if kind == BATCH:
                    yield content
                elif kind == VERSION:
                    self.other_versions.add(content)
        except (EOFError, ConnectionError):
            raise self._death() from None
        finally:
            self.place = self._clock.place
            if kind != DONE:
                self.close()
        if kind == NO_MEMORY:
            raise ProcessLostError.out_of_memory(content)
        if kind != DONE:
            raise ProcessLostError.by_the_machine(content)

    def _wait(self, calls: Sequence[Call], limit: float | None, watch: Watcher) -> None:
        """Wait for a message. Time is not counted while the job is suspended, loads code or waits for a disk."""
        assert self._process is not None
        step_number, running, excused, last = self._clock.steps, 0.0, 0.0, time.monotonic()
        watch(None, 0)
        while not self._connection.poll(_TICK_SECONDS):
            if self._process.poll() is not None and not self._connection.poll():  # its own children hold the pipe
                raise EOFError
            step, last = min(time.monotonic() - last, 10 * _TICK_SECONDS), time.monotonic()
            place, earlier_step = self._clock.place, step_number
            step_number = self._clock.steps
            if step_number != earlier_step or place[1] == IDLE:
                running = excused = 0.0
            elif self._clock.is_loading or self._is_held_up():
                excused += step
            else:
                running += step
            if limit is not None and running > limit:
                raise ProcessLostError.timed_out(limit)
            if limit is not None and excused > max(limit, _LONGEST_EXCUSE_SECONDS):
                note = f"it has been loading code or waiting for a disk for {excused:.0f} s"
                raise ProcessLostError.by_the_machine(note)
            is_usual = excused < _USUAL_EXCUSE_SECONDS
            watch(None if place[1] == IDLE else calls[place[0]], running if is_usual else running + excused)

    def _is_held_up(self) -> bool:
        with suppress(psutil.Error, OSError):
            return self._process is not None and psutil.Process(self._process.pid).status() in _HELD_UP
        return False

    def _death(self) -> ProcessLostError:
        assert self._process is not None
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        return ProcessLostError.died(self._process.returncode or 0)


@dataclass
class Supervisor:
    child: Child
    #: Seconds for one call.
    limit: float | None
    watch: Watcher
    #: What went wrong and was tried again.
    notes: list[str] = field(default_factory=list)
    #: Raises MachineError unless a call of this method that has succeeded before still does.
    control: Callable[[str], None] = lambda _: None

    def batches(self, make: Maker, payload: "Payload", calls: Sequence[Call]) -> Iterator[Batch]:
        """Yield an outcome for each call. A new child is started whenever one is lost."""
        failures: dict[int, Failure] = {}
        losses: Counter[tuple[int, str | None]] = Counter()
        done = 0
        while done < len(calls):
            if done in failures:
                yield Batch.failed(failures.pop(done))
                done += 1
                continue
            first, stop = done, min(failures, default=len(calls))
            try:
                for batch in self.child.run(make, payload, calls[first:stop], self.limit, self.watch):
                    done += batch.size
                    yield batch
            except ProcessLostError as loss:
                index, stage, size = self.child.place
                at = min(max(first + index, done), len(calls) - 1)
                cause = loss.reason if stage != IDLE and at == first + index else None
                losses[at, cause] += 1
                if cause is None or losses[at, cause] < loss.times_needed:
                    self._pause(calls[at], loss, losses[at, cause] if cause is None else 0)
                    continue
                self.control(calls[at][1])
                lost = [k for k in range(at, stop) if calls[k][0] // size == calls[at][0] // size]
                if stage == DRAWING:
                    reason = DRAWING_FAILED + cause
                else:
                    lost, reason = [k for k in lost if calls[k][1] == calls[at][1]], cause
                if size > 1:
                    reason += f", in a call on a stack of {size} replicates"
                failures |= dict.fromkeys(lost, Failure(reason, loss.is_doubtful))

    def _pause(self, call: Call, loss: ProcessLostError, tries: int) -> None:
        cause = loss.note or "its process ended"
        if tries > len(_PAUSES):
            raise MachineError(f"{cause}, at replicate {call[0]}")
        if loss.note:
            self.notes.append(f"replicate {call[0]}, {call[1]}: {cause}")
        if loss.note and tries:
            time.sleep(_PAUSES[tries - 1])


def _wait_briefly(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):  # one that waits for a dead disk cannot even be killed
        process.wait(5)


def _lifeline(ours: ExitStack, theirs: ExitStack) -> int:
    """The handle of a pipe that nothing is written to. Its reader learns when `ours` or this process ends."""
    reading, writing = os.pipe()
    theirs.callback(os.close, reading)
    ours.callback(os.close, writing)
    return platforms.handle_of(reading)
