"""Turning the outcomes of a block's calls into the chunk and the sums that the driver commits."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from estimators.common.types import Ints
from sim.calls.outcomes import Batch, Call, Calls
from sim.execution.messages.orders import BlockResult, Order
from sim.execution.messages.payload import Payload
from sim.execution.reporting import runlog
from sim.store.controls import Control, flawless
from sim.store.results import Results, RowKey
from sim.store.sums import block_sums
from sim.studies.protocol import get_study

#: Makes the calls, here or in another process.
Produce = Callable[[Sequence[Call]], Iterator[Batch]]


def collect(payload: Payload, order: Order, produce: Produce) -> BlockResult:
    block, study, layout = order.block, get_study(payload.study), payload.layout
    results = Results.empty(block.start, block.stop, block.methods, layout.width)
    if order.base is not None:
        results.fill(Results.decode(*order.base, layout.width))
        results.forget(order.again)
    cpu, seconds, doubts = Counter[str](), 0.0, []
    for replicates, methods in _stages(order):
        done = 0
        for batch in produce(Calls(replicates, methods, order.names)):
            own = slice(done, done + batch.size)
            done = own.stop
            doubts += _record(batch, replicates[own], methods[own], results)
            cpu.update(batch.cpu_seconds)
            seconds += batch.seconds
        if order.seconds is not None and seconds > 1.5 * order.seconds:
            results.keep_first(replicates[-1] + 1 - block.start)
            break
    if order.base is None:
        results.seconds = {method: max(cpu[order.names[method]], 0) / len(results.rows) for method in block.methods}
    began = time.perf_counter()
    marker, chunk = results.encode(block.scenario, order.base[0].retried + 1 if order.base else 0)
    sums = block_sums(study, layout, results)
    has_own_truths = bool(layout.holds_own_truth(results.rows).any())
    controls = list(_new_controls(payload, order, results))
    return BlockResult(marker, chunk, sums, seconds + time.perf_counter() - began, doubts, controls, has_own_truths)


def _new_controls(payload: Payload, order: Order, results: Results) -> Iterator[Control]:
    lacking = [name for name, replicate in order.completed_before().items() if replicate is None]
    for method in results.methods:
        if order.names.get(method) not in lacking:
            continue
        environment = runlog.environment(payload.versions)
        if control := Control.of(order.names[method], order.block.scenario, flawless(results, method), environment):
            yield control


def _record(batch: Batch, replicates: Ints, methods: Ints, results: Results) -> list[RowKey]:
    """Put a batch into the results. Returns the doubtful calls."""

    def call(place: int) -> RowKey:
        return int(replicates[place]), int(methods[place])

    if batch.values is not None:
        results.put(replicates, methods, np.asarray(batch.values), batch.outputs)
    for place, failure in batch.failures.items():
        results.fail(call(place), failure.reason)
    results.warnings |= {call(place): messages for place, messages in batch.warnings.items()}
    for method in results.methods:
        is_own = methods == method
        for reading, flags in batch.readings.items():
            results.read_as(method, reading)[replicates[flags & is_own] - results.start] = True
    return [call(place) for place, failure in sorted(batch.failures.items()) if failure.is_doubtful]


def _stages(order: Order) -> Iterator[tuple[Ints, Ints]]:
    """The calls' replicates and method ids, in stages.

    After each stage, the replicates so far form a valid block, so the work can stop there.
    """
    if order.base is not None:
        again = np.array(order.again, np.int64).reshape(-1, 2)
        yield again[:, 0], again[:, 1]
        return
    block, done = order.block, 0
    while done < block.size:
        upto = block.size if order.seconds is None else min(max(2 * done, order.stack_size), block.size)
        yield np.repeat(block.start + np.arange(done, upto), len(block.methods)), np.tile(block.methods, upto - done)
        done = upto
