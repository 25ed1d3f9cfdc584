"""Making a few calls on the driver's machine, as the study itself would, to see how users' code behaves."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

from sim.calls.blame import MachineError, machine_errors
from sim.calls.clock import CallClock
from sim.calls.outcomes import Batch, Call, Outcome
from sim.calls.scenario import Scenario
from sim.config.plan import DESIGN
from sim.config.schema import ClusterConfig, SerialConfig
from sim.execution.child.in_process import as_in_a_child, default_error_handling
from sim.execution.messages.payload import Payload
from sim.execution.messages.stopping import interruptible
from sim.execution.worker.supervisor import Child, Maker, Supervisor
from sim.usercode.project import Project
from sim.wording import duration

_ANNOUNCE_SECONDS = 5.0


class LocalRunner(ABC):
    """Makes calls with its own copy of users' code. `poll` is called often, and may raise to end the work."""

    def __init__(self, poll: Callable[[], None], say: Callable[[str], None], threads: int | None) -> None:
        self._poll, self._say, self._threads, self._resources = poll, say, threads, ExitStack()

    @abstractmethod
    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @abstractmethod
    def batches(self, make: Maker, payload: Payload, calls: Sequence[Call], limit: float | None) -> Iterator[Batch]:
        """Make the calls. Raises MachineError if a problem of this machine prevents that."""

    @abstractmethod
    def meanwhile(self, work: Callable[[], Any]) -> Future[Any]:
        """Start some work that uses this runner.

        If possible, it runs in the background while the caller uses another runner.
        """

    def projects(self, payload: Payload) -> list[Project]:
        """This runner's copies of the projects.

        They include any file that the calls so far have imported unexpectedly.
        """
        found = self.run(partial(_projects, payload=replace(payload, scenario=b"")), payload, [(0, DESIGN)], 60)
        return list(found[0].value) if found and found[0].failure is None else []

    def run(self, make: Maker, payload: Payload, calls: Sequence[Call], limit: float) -> list[Outcome] | None:
        """The outcomes of the calls. None after a problem of this machine, which says nothing about the code."""
        try:
            return [outcome for batch in self.batches(make, payload, calls, limit) for outcome in batch.outcomes()]
        except MachineError as error:
            self._say(f"warning: {calls[0][1]} could not be checked on this machine: {error}")
            return None


def _projects(scenario: Scenario, calls: Sequence[Call], clock: CallClock, payload: Payload) -> Iterator[Batch]:
    """One outcome, whose value is this process's copies of the projects."""
    yield Batch(1, [payload.unpacked_projects()])


def runner_for(cluster: ClusterConfig, poll: Callable[[], None], say: Callable[[str], None]) -> LocalRunner:
    return (_InThisProcess if isinstance(cluster, SerialConfig) else _InAChild)(poll, say, cluster.threads)


class _InAChild(LocalRunner):
    def __enter__(self) -> Self:
        self._announced: set[str] = set()
        self._child = Child(self._threads).start()
        self._resources.callback(self._child.close)
        self._thread = self._resources.enter_context(ThreadPoolExecutor(1))
        return self

    def batches(self, make: Maker, payload: Payload, calls: Sequence[Call], limit: float | None) -> Iterator[Batch]:
        return Supervisor(self._child, limit, self._announce_if_slow).batches(make, payload, calls)

    def meanwhile(self, work: Callable[[], Any]) -> Future[Any]:
        return self._thread.submit(work)

    def _announce_if_slow(self, call: Call | None, seconds: float) -> None:
        self._poll()
        if call is not None and seconds > _ANNOUNCE_SECONDS and call[1] not in self._announced:
            self._announced.add(call[1])
            self._say(f"Checking {call[1]}: replicate {call[0]} has run for {duration(seconds)}.")


class _InThisProcess(LocalRunner):
    """Makes the calls in the driver's own process. It cannot interrupt a call, so it ignores the time limit."""

    def __enter__(self) -> Self:
        self._copies: dict[bytes, Scenario] = {}
        self._clock = self._resources.enter_context(as_in_a_child(threads=self._threads))
        return self

    def batches(self, make: Maker, payload: Payload, calls: Sequence[Call], limit: float | None) -> Iterator[Batch]:
        self._poll()
        # This is undone when the runner is closed.
        sys.path.extend(folder for folder in payload.search_path if folder not in sys.path)
        with payload.workspace.entered(), default_error_handling(), interruptible(), machine_errors():
            if payload.scenario not in self._copies:
                self._copies[payload.scenario] = payload.unpack()
            return iter(list(make(self._copies[payload.scenario], calls, self._clock)))

    def meanwhile(self, work: Callable[[], Any]) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(work())
        return done


def spread(count: int) -> list[int]:
    """The numbers 0 … count − 1, ordered so that the first k of them are spread over the whole range, for any k."""
    order, step = dict.fromkeys([0, count - 1][:count]), 1 << count.bit_length()
    while step := step // 2:
        order |= dict.fromkeys(range(0, count, step))
    return list(order)
