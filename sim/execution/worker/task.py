"""The Dask task: a worker has its child compute one block."""

import pickle
import time
from dataclasses import replace
from functools import partial
from typing import Any

from sim.calls.making import afresh
from sim.calls.outcomes import Call, MachineError
from sim.execution.child.confirming import confirmed, require_success
from sim.execution.messages.orders import Order, Reply
from sim.execution.messages.payload import Payload
from sim.execution.reporting import runlog
from sim.execution.worker.collecting import collect
from sim.execution.worker.supervisor import Child, Supervisor
from sim.execution.worker.tls import protect_connections
from sim.wording import describe_error

_PULSE_SECONDS = 2.0


def run_block(payload_bytes: bytes, order_bytes: bytes) -> Reply:
    """Compute one block on this worker. The arguments are already pickled, so that Dask does not traverse them."""
    from distributed import get_worker

    protect_connections()  # the worker may be one that covsim did not start
    worker = get_worker()
    reply = Reply(worker.address, runlog.node(), runlog.processor())
    try:
        payload, order = pickle.loads(payload_bytes), pickle.loads(order_bytes)
        with Child.borrowed(order.threads) as child:
            plain = Supervisor(child, order.limit, _SlowCallReporter(worker, order), reply.notes)

            def control(name: str) -> None:
                if (replicate := order.controls.get(name)) is not None:
                    _hear(plain, payload, (replicate, name))

            supervisor, make = replace(plain, control=control), partial(confirmed, controls=order.controls)
            _hear_witnesses(plain, order)
            result = collect(payload, order, partial(supervisor.batches, make, payload))
            _hear_witnesses(plain, order)
            reply.result = result
            reply.other_versions, child.other_versions = sorted(child.other_versions), set()
    except Exception as error:
        reply.trouble = str(error) if isinstance(error, MachineError) else describe_error(error)
    return reply


def _hear_witnesses(supervisor: Supervisor, order: Order) -> None:
    for payload, call in order.witnesses:
        _hear(supervisor, pickle.loads(payload), call)


def _hear(supervisor: Supervisor, payload: Payload, call: Call) -> None:
    (batch,) = supervisor.batches(afresh, payload, [call])
    if batch.flawed():
        supervisor.child.close()
    require_success(batch, call[1])


class _SlowCallReporter:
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
