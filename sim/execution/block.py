"""What a worker does with one block: have its calls made, and pack their outcomes."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from estimators.common.types import Floats, Ints
from sim.config import generators
from sim.execution import runlog
from sim.execution.calls import MANY_CALLS, batches, batches_sparing_seeds
from sim.execution.gauge import Gauge
from sim.execution.outcomes import Batch, Call
from sim.execution.payload import Payload
from sim.execution.supervisor import Child, MachineError, Supervisor
from sim.store.journal import Block, Marker
from sim.store.results import Results
from sim.store.sums import block_sums
from sim.studies.protocol import get_study
from sim.wording import describe_error

_PULSE_SECONDS = 2.0

Produce = Callable[[Sequence[Call]], Iterator[Batch]]


@dataclass(frozen=True)
class Order:
    block: Block
    #: The names of the block's methods that the study still has, by id.
    names: dict[int, str]
    #: Seconds for one call.
    limit: float | None = None
    #: A call that takes longer than this is reported, under the Dask topic.
    slow_after: float = float("inf")
    topic: str = ""
    #: If the block's size is a guess: the worker returns only as much of it as takes about this long.
    seconds: float | None = None
    #: To make only some calls (replicate, method id) again: the block as it is, and those calls.
    base: tuple[Marker, bytes] | None = None
    again: Sequence[tuple[int, int]] = ()
    #: Calls that are known to complete, each with its payload. If one fails here, the machine is at fault.
    witnesses: Sequence[tuple[bytes, Call]] = ()
    needs_child: bool = False


@dataclass(frozen=True)
class BlockResult:
    marker: Marker
    chunk: bytes
    sums: list[Floats]
    seconds: float
    #: Calls (replicate, method id) whose failure may be this machine's.
    doubts: list[tuple[int, int]]
    #: A replicate that completed, by method id.
    completed: dict[int, int]


@dataclass
class Reply:
    worker: str
    node: str
    processor: str
    #: One of these two.
    result: BlockResult | None = None
    trouble: str | None = None
    #: Trouble that passed.
    notes: list[str] = field(default_factory=list)


def run_block(payload_bytes: bytes, order_bytes: bytes) -> Reply:
    """The Dask task. Its arguments are pickled already, which spares Dask a walk through them."""
    from distributed import Worker, get_worker

    worker = get_worker()
    reply = Reply(worker.address, runlog.node(), runlog.processor())
    try:
        payload, order = pickle.loads(payload_bytes), pickle.loads(order_bytes)
        # Workers that share a process were chosen for being light, so they get a child only if they need one.
        if len(Worker._instances) > 1 and not (order.limit or order.needs_child or payload.uses_globals):
            reply.result = _in_this_thread(payload, order)
        if reply.result is None:
            with Child.borrowed() as child:
                supervisor = Supervisor(child, order.limit, _Watch(worker, order), reply.notes)
                _hear_witnesses(supervisor, order)
                result = collect(payload, order, partial(supervised, supervisor, payload))
                _hear_witnesses(supervisor, order)
                reply.result = result
    except Exception as error:
        reply.trouble = str(error) if isinstance(error, MachineError) else describe_error(error)
    return reply


def supervised(supervisor: Supervisor, payload: Payload, calls: Sequence[Call]) -> Iterator[Batch]:
    may_spare = payload.has_users_code and not payload.uses_globals and len(calls) >= MANY_CALLS
    return supervisor.batches(batches, payload, calls, batches_sparing_seeds if may_spare else None)


def _hear_witnesses(supervisor: Supervisor, order: Order) -> None:
    for payload, call in order.witnesses:
        (batch,) = supervisor.batches(batches, pickle.loads(payload), [call])
        for reason, is_doubtful in batch.failures.values():
            if is_doubtful:
                raise MachineError(f"{reason}, even in a replicate of {call[1]} that completes elsewhere")


def _in_this_thread(payload: Payload, order: Order) -> BlockResult | None:
    """None if the code turns out to need a process of its own."""
    scenario, before = replace(payload.unpack(), seeds_globals=False), generators.numpy_position()
    try:
        result = collect(payload, order, lambda calls: batches(scenario, calls, Gauge()))
    except MemoryError:
        return None
    return result if generators.numpy_position() == before else None


class _Watch:
    """Tells the driver of a long call, and ends the work if the driver no longer wants it."""

    def __init__(self, worker: Any, order: Order) -> None:
        self._worker, self._order, self._key = worker, order, worker.get_current_task()
        self._due = 0.0

    def __call__(self, call: Call | None, seconds: float) -> None:
        task = self._worker.state.tasks.get(self._key)
        if task is None or task.state == "cancelled":
            raise MachineError("the block was cancelled")
        if call is not None and seconds > self._order.slow_after and time.monotonic() > self._due:
            self._due = time.monotonic() + max(_PULSE_SECONDS, seconds / 10)
            self._worker.log_event(self._order.topic, [self._key, *call, seconds, runlog.node()])


def collect(payload: Payload, order: Order, produce: Produce) -> BlockResult:
    block, study, layout = order.block, get_study(payload.study), payload.layout
    results = Results.empty(block.start, block.stop, block.methods, layout.width)
    if order.base is not None:
        results.fill(Results.decode(*order.base, layout.width))
        results.forget(order.again)
    cpu, seconds, doubts = Counter[str](), 0.0, []
    completed: dict[int, int] = {}
    for replicates, methods in _stages(order):
        calls = list(zip(replicates.tolist(), map(order.names.get, methods.tolist()), strict=True))
        done = 0
        for batch in produce(calls):  # type: ignore[arg-type]
            own = slice(done, done := done + batch.size)
            doubts += _record(batch, replicates[own], methods[own], results, completed)
            cpu.update(batch.cpu_seconds)
            seconds += batch.seconds
        if order.seconds is not None and seconds > 1.5 * order.seconds:
            results.rows = results.rows[: replicates[-1] + 1 - block.start]
            break
    if order.base is None:
        results.seconds = {method: max(cpu[order.names[method]], 0) / len(results.rows) for method in block.methods}
    began = time.perf_counter()
    marker, chunk = results.encode(block.scenario, order.base[0].retried + 1 if order.base else 0)
    sums = [block_sums(study, layout, results.rows[:, k]) for k in range(len(block.methods))]
    return BlockResult(marker, chunk, sums, seconds + time.perf_counter() - began, doubts, completed)


def _record(
    batch: Batch, replicates: Ints, methods: Ints, results: Results, completed: dict[int, int]
) -> list[tuple[int, int]]:
    """Put a batch into the results, and note a completed replicate of each method. Returns the doubtful calls."""

    def call(place: int) -> tuple[int, int]:
        return int(replicates[place]), int(methods[place])

    if batch.values is not None:
        results.put(replicates, methods, np.asarray(batch.values))
    for place, failure in batch.failures.items():
        results.fail(call(place), failure.reason)
    results.warnings |= {call(place): messages for place, messages in batch.warnings.items()}
    for method in set(results.methods) - completed.keys():
        for place in np.setdiff1d(np.flatnonzero(methods == method), list(batch.failures))[:1]:
            completed[method] = call(place)[0]
    return [call(place) for place, failure in sorted(batch.failures.items()) if failure.is_doubtful]


def _stages(order: Order) -> Iterator[tuple[Ints, Ints]]:
    """The calls' replicates and method ids, in parts after each of which the replicates so far are a block."""
    if order.base is not None:
        again = np.array(order.again, np.int64).reshape(-1, 2)
        yield again[:, 0], again[:, 1]
        return
    block, done = order.block, 0
    while done < block.size:
        upto = block.size if order.seconds is None else max(2 * done, 1)
        yield np.repeat(block.start + np.arange(done, upto), len(block.methods)), np.tile(block.methods, upto - done)
        done = upto
