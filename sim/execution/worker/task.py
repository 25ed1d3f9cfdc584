"""The Dask task: a worker has its child compute one block."""

import pickle
import time
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from estimators.common.library_internals import is_cancelled_in_dask
from sim.calls.blame import MachineError, require_success
from sim.calls.outcomes import Call
from sim.execution.child.confirming import confirmed, repeated
from sim.execution.messages.orders import Order, Reply
from sim.execution.messages.payload import Payload
from sim.execution.reporting import runlog
from sim.execution.worker.collecting import collect
from sim.execution.worker.controlling import ControlError, Controller
from sim.execution.worker.supervisor import Child, Supervisor
from sim.execution.worker.tls import protect_connections
from sim.wording import describe_error

_PULSE_SECONDS = 2.0
_CONTROL_LIMITS = 3


def run_block(payload_bytes: bytes, order_bytes: bytes, is_control_only: bool = False, data: bytes = b"") -> Reply:
    """Compute one block on this worker, or only the controls of its order.

    The arguments are already pickled, so that Dask does not traverse them. They are the payloads by scenario id, the
    order, and any large data that this worker has asked for.
    """
    from distributed import get_worker

    protect_connections()  # the worker may be one that covsim did not start
    worker = get_worker()
    reply = Reply(worker.address, runlog.node(), runlog.processor())
    try:
        order, sent = pickle.loads(order_bytes), pickle.loads(data) if data else {}
        payloads = {}
        for scenario, pickled in pickle.loads(payload_bytes).items():
            payload = pickle.loads(pickled)
            payloads[scenario] = replace(payload, data=payload.data.within_reach(Path(worker.local_directory), sent))
            reply.lacks += payloads[scenario].data.missing()
        if not reply.lacks:
            with Child.borrowed(order.threads) as child:
                supervisor = Supervisor(child, order.limit, _SlowCallReporter(worker, order), reply.notes)
                try:
                    _compute(supervisor, payloads, order, is_control_only, reply)
                except MachineError:
                    child.close()  # a new process may not have the problem
                    raise
                reply.other_versions, child.other_versions = sorted(child.other_versions), set()
    except ControlError as error:
        reply.change = str(error)
    except Exception as error:
        reply.trouble = str(error) if isinstance(error, MachineError) else describe_error(error)
    return reply


def _compute(
    plain: Supervisor, payloads: dict[int, Payload], order: Order, is_control_only: bool, reply: Reply
) -> None:
    child, payload = plain.child, payloads[order.block.scenario]
    key = payload.run, order.block.methods
    controller, completed = _controller(reply.worker, key), order.completed_before()
    # A control may be a call that ended close to the time limit.
    patient = replace(plain, limit=order.limit and _CONTROL_LIMITS * order.limit)

    def control() -> None:
        reply.controlled_at = controller.check(
            order, payloads, lambda scenario, calls: patient.batches(repeated, payloads[scenario], calls)
        )
        child.controlled.add(key)

    def require_completion(name: str) -> None:
        replicate = completed.get(name)
        if replicate is not None:
            for batch in plain.batches(repeated, payload, [(replicate, name)]):
                require_success(batch, [(replicate, name)])

    if order.controls and (is_control_only or order.base is not None or key not in child.controlled):
        control()
    if is_control_only:
        return
    supervisor = replace(plain, control=require_completion)
    result = collect(payload, order, partial(supervisor.batches, partial(confirmed, controls=completed), payload))
    reply.finished_at = time.monotonic()
    if order.controls and (controller.is_due_after(order, result) or key not in child.controlled):
        control()
    reply.result = result


@lru_cache(maxsize=256)
def _controller(worker: str, key: Hashable) -> Controller:
    return Controller()


class _SlowCallReporter:
    """Tells the driver of a long call, and ends the work if the driver no longer wants it."""

    def __init__(self, worker: Any, order: Order) -> None:
        self._worker, self._order, self._key = worker, order, worker.get_current_task()
        self._due = 0.0

    def __call__(self, call: Call | None, seconds: float) -> None:
        if is_cancelled_in_dask(self._worker, self._key):
            raise MachineError("the block was cancelled")
        if call is not None and seconds > self._order.slow_after and time.monotonic() > self._due:
            self._due = time.monotonic() + max(_PULSE_SECONDS, seconds / 10)
            self._worker.log_event(self._order.topic, [self._key, *call, seconds, runlog.node()])
