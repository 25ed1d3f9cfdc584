"""Sending blocks to Dask workers until each has come back, whatever happens to the workers.

"Trouble" is an error that is blamed on the machine and not on a method, such as a full disk.
"""

import itertools
import math
import pickle
import queue
import random
import time
import uuid
import zlib
from collections.abc import Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from distributed import Client, KilledWorker

from sim.config.plan import Label
from sim.execution.backends.dask.waiting import WaitingBlocks
from sim.execution.backends.interface import Arrival, Work
from sim.execution.messages.orders import BlockResult, Order, Reply
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import on_loop_of
from sim.execution.worker.task import run_block
from sim.store.journal import Block
from sim.wording import count, describe_error, kind_of, scenario_name, slow_call_line

#: A block is given up after at least `_MOST_TROUBLES` reports of trouble, or after `_MOST_DEATHS` workers have died
#: while it was assigned to them.
_MOST_TROUBLES, _MOST_DEATHS = 4, 25
#: A call is slow if it takes `_SLOW_FACTOR` times as long as a usual replicate, and at least `_SLOW_SECONDS`. If no
#: replicate has been timed yet, it is slow after `_SLOW_WITHOUT_PEERS` seconds.
_SLOW_FACTOR, _SLOW_SECONDS, _SLOW_WITHOUT_PEERS = 20, 3.0, 30.0
_MOST_NOTES = 200
_LONGEST_PAUSE_SECONDS = 20.0


@dataclass(eq=False)
class _SentBlock:
    #: `asked` is the driver's original order. `order` is the version that the next worker gets.
    asked: Order
    order: Order
    #: Seconds per replicate, if any have been timed.
    cost: float | None
    sent: float = 0.0
    #: The block's Dask tasks by key, each with the worker that must run it, or None for any worker.
    copies: dict[str, tuple[Any, str | None]] = field(default_factory=dict)
    spares_sent: int = 0
    deaths: int = 0
    troubles: int = 0
    first_setback: float | None = None
    #: The workers that it should not go back to, with their nodes.
    avoid: dict[str, str] = field(default_factory=dict)
    #: A result that is held back until another worker has repeated its doubtful failures.
    doubted: BlockResult | None = None
    resend_at: float | None = None
    slow: dict[str, Any] | None = None
    heard_at: float = 0.0


class Dispatcher:
    def __init__(self, work: Work, client: Client, patience: float) -> None:
        """Trouble with a block must last `patience` seconds before the block is set aside."""
        self._client, self._patience, self._work, self._say = client, patience, work, work.say
        self._payload = cache(lambda scenario: pickle.dumps(work.payloads[work.place_of(scenario)]))
        self._topic = f"covsim-{uuid.uuid4().hex}"
        self._arrivals: queue.SimpleQueue[tuple[str, Future[Reply]]] = queue.SimpleQueue()
        self._pulses: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
        self._serials = itertools.count()
        self._jobs: set[_SentBlock] = set()
        self._by_key: dict[str, _SentBlock] = {}
        self._waiting = WaitingBlocks(work)
        #: The tasks that compute only controls, by key. Each comes with its worker and its order.
        self._control_tasks: dict[str, tuple[Any, str, Order]] = {}
        self._workers: Collection[str] = ()
        #: The nodes of the workers whose latest block went well.
        self._sound: dict[str, str] = {}
        self._chance = random.Random()
        self._last_success = self._idle_check_due = 0.0
        self._said: set[str] = set()
        #: Why blocks were set aside.
        self.given_up: list[str] = []
        self.processors: set[str] = set()
        #: The workers whose recent blocks all ended in trouble. Each entry is (time of the first, node, blocks).
        self._ailing: dict[str, tuple[float, str, set[Block]]] = {}
        client.subscribe_topic(self._topic, lambda event: self._pulses.put(event[1]))

    @property
    def in_flight(self) -> int:
        return len(self._jobs)

    def send(self, order: Order, cost: float | None) -> None:
        slow_after = _SLOW_WITHOUT_PEERS if cost is None else max(_SLOW_FACTOR * cost, _SLOW_SECONDS)
        order = replace(self._waiting.with_wait(order), slow_after=slow_after, topic=self._topic)
        job = _SentBlock(order, order, cost)
        self._jobs.add(job)
        self._submit(job)

    def receive(self, timeout: float) -> list[Arrival]:
        """The blocks that have begun to count. It waits up to `timeout` for a worker's reply."""
        for key, done in drain(self._arrivals, timeout):
            if key in self._control_tasks:
                self._judge_control(key, done)
            elif key in self._by_key:  # otherwise another copy has finished first
                job = self._by_key.pop(key)
                del job.copies[key]
                self._judge(job, done)
        return self._waiting.released()

    def ask_for_controls(self) -> None:
        """Have idle workers compute the controls that their blocks wait for. This is for when no block is left."""
        for worker, order in self._waiting.to_ask(are_all_idle=not self._jobs):
            key, task = self._task(order, worker, priority=None, is_control_only=True)
            self._control_tasks[key] = task, worker, order

    def watch(self, workers: Collection[str]) -> None:
        """Send lost blocks again, and give copies of overdue blocks to idle workers."""
        self._workers, now = workers, time.monotonic()
        self._waiting.give_up_on_silent(workers)
        for key, replicate, method, seconds, node in drain(self._pulses, 0):
            job = self._by_key.get(key)
            if job is not None:
                self._note_slow(job, {"method": method, "replicate": replicate, "seconds": seconds, "node": node})
        for job in list(self._jobs):
            job.sent = job.sent if workers else now
            for key in [key for key, (_, tied) in job.copies.items() if tied is not None and tied not in workers]:
                self._withdraw(job, key)
            if not job.copies and now >= (job.resend_at or 0):
                self._submit(job, self._elsewhere(job, workers))
        overdue = [job for job in self._jobs if self._is_overdue(job, now)]
        if overdue and now >= self._idle_check_due:
            self._idle_check_due = now + 1
            self._copy_to_idle_workers(sorted(overdue, key=lambda job: job.sent))

    def slow_calls(self) -> list[dict[str, Any]]:
        """The slow calls that are still running, the longest first. Any thread may call this."""
        now = time.monotonic()
        slow = [job.slow for job in self._jobs.copy() if job.slow and now - job.heard_at < 5 + job.slow["seconds"] / 5]
        return sorted(slow, key=lambda call: -call["seconds"])

    def ailing_workers(self, seconds: float) -> dict[str, str]:
        """The workers that have had only trouble for `seconds`, in more than one block, with their nodes.

        Any thread may call this.
        """
        ailing, now = self._ailing.copy(), time.monotonic()
        return {w: node for w, (since, node, blocks) in ailing.items() if len(blocks) > 1 and now - since > seconds}

    def _submit(self, job: _SentBlock, worker: str | None = None, data: bytes = b"") -> None:
        job.order = self._work.controls.equip(job.order)  # there may be more controls by now
        key, task = self._task(job.order, worker, 0 if job.sent else None, data=data)
        job.copies[key], job.sent, self._by_key[key] = (task, worker), time.monotonic(), job

    def _task(
        self, order: Order, worker: str | None, priority: float | None, is_control_only: bool = False, data: bytes = b""
    ) -> tuple[str, Any]:
        """Start a Dask task, and return it with its key. Without a priority, it comes after all earlier tasks."""
        serial = next(self._serials)
        key = f"block-{self._topic[-12:]}{serial:020x}"
        scenarios = {order.block.scenario, *(control.scenario for control in order.controls)}
        task = self._client.submit(
            run_block,
            pickle.dumps({scenario: self._payload(scenario) for scenario in scenarios}),
            pickle.dumps(order),
            is_control_only,
            data,
            key=key,
            priority=-serial if priority is None else priority,
            workers=worker,
        )

        async def fetch() -> Any:
            return await self._client.gather(task, asynchronous=True)

        # The result is fetched on the client's event loop, so that a slow or lost result never blocks the driver.
        on_loop_of(self._client, fetch()).add_done_callback(lambda done: self._arrivals.put((key, done)))
        return key, task

    def _judge_control(self, key: str, done: Future[Reply]) -> None:
        _, worker, order = self._control_tasks.pop(key)
        reply = None if done.cancelled() or done.exception() else done.result()
        if reply is None or reply.trouble or reply.lacks:
            self._waiting.give_up((worker, order.block.methods))
        else:
            self._note_control(order, reply)

    def _note_control(self, order: Order, reply: Reply) -> None:
        if reply.change is not None:
            raise ClusterError(reply.change)
        self._waiting.note_control(order, reply)

    def _judge(self, job: _SentBlock, done: Future[Reply]) -> None:
        try:
            reply = done.result()
        except KilledWorker:
            # Dask counts a death against every block that the worker held, and cannot tell why it died.
            job.deaths += 1
            self._set_back(
                job, job.deaths >= _MOST_DEATHS, f"{count(job.deaths, 'worker')} died while it was assigned to them", 0
            )
            return
        except BaseException as error:
            reply = Reply("", "a worker", "", trouble=describe_error(error))
        for note in reply.notes:
            self._say_once(f"On {reply.node}, {note}; it was tried again.", reply.node + kind_of(note))
        for package in reply.other_versions:
            self._say_once(f"warning: the worker {reply.worker} on {reply.node} has {package}.", reply.node + package)
        self._note_control(job.order, reply)
        if reply.lacks:
            self._submit(job, reply.worker, pickle.dumps(self._work.payloads[0].data.contents(reply.lacks)))
            return
        result = reply.result
        if result is not None and zlib.crc32(result.chunk) != result.marker.checksum:
            result, reply.trouble = None, "the result was damaged during the transfer"
        if result is None or (result.doubts and job.doubted is None):
            job.avoid[reply.worker] = reply.node
            self._sound.pop(reply.worker, None)
        if result is None:
            job.troubles += 1
            self._ailing.setdefault(reply.worker, (time.monotonic(), reply.node, set()))[2].add(job.asked.block)
            self._say_once(
                f"Trouble on {reply.node}: {reply.trouble}. The block will be sent again.",
                reply.node + kind_of(str(reply.trouble)),
            )
            cause = f"on {', '.join(sorted(set(job.avoid.values())))}: {reply.trouble}"
            has_lasted = time.monotonic() - (job.first_setback or math.inf) > self._patience
            pause = min(2**job.troubles / 4, _LONGEST_PAUSE_SECONDS)
            self._set_back(job, job.troubles >= _MOST_TROUBLES and has_lasted, cause, pause)
            return
        self.processors.add(reply.processor)
        if not result.doubts or job.doubted is not None:
            self._last_success, self._sound[reply.worker] = time.monotonic(), reply.node
            self._ailing.pop(reply.worker, None)
        result = self._with_second_opinion(job, result)
        if result is not None:
            self._retire(job)
            self._waiting.add(job.asked, self._work.arrived(job.asked, result), reply)

    def _with_second_opinion(self, job: _SentBlock, result: BlockResult) -> BlockResult | None:
        """Return the result, or return None and send its doubtful calls to be repeated, elsewhere if possible."""
        if job.doubted is not None:
            if cleared := len(job.doubted.doubts) - len(result.doubts):
                nodes = ", ".join(sorted(set(job.avoid.values())))
                self._say_once(
                    f"{count(cleared, 'failure')} on {nodes} did not happen again, and will not be recorded.", nodes
                )
            return replace(result, seconds=job.doubted.seconds)
        if not result.doubts:
            return result
        self._withdraw(job, *job.copies)
        job.doubted = result
        again = replace(job.order, block=result.marker.block, base=(result.marker, result.chunk), again=result.doubts)
        job.order = replace(again, seconds=None)
        self._submit(job, self._elsewhere(job, self._workers))
        return None

    def _set_back(self, job: _SentBlock, is_hopeless: bool, cause: str, pause: float) -> None:
        now = time.monotonic()
        job.first_setback, job.resend_at = job.first_setback or now, now + pause
        if is_hopeless and not job.copies:
            self._retire(job)
            self.given_up.append(f"{self._name(job)} could not be computed; {cause}")
            if self._last_success < job.first_setback:
                raise ClusterError(self.given_up[-1], may_pass=True)
            self._say(f"The run continues with the other blocks, but {self.given_up[-1]}.")

    def _elsewhere(self, job: _SentBlock, workers: Collection[str]) -> str | None:
        """Choose a worker for a block that other workers had trouble with. None leaves the choice to Dask.

        The first choice is a worker on another node whose latest block went well.
        """
        others = [worker for worker in workers if worker not in job.avoid]
        if not job.avoid or not others:
            return None
        sound = [worker for worker in others if worker in self._sound]
        apart = [worker for worker in sound if self._sound[worker] not in job.avoid.values()]
        return self._chance.choice(apart or sound or others)

    def _is_overdue(self, job: _SentBlock, now: float) -> bool:
        if not job.copies or (job.slow is not None and job.spares_sent and now - job.heard_at < 60):
            return False  # a call that hangs must not occupy every worker
        expected = 5.0 if job.cost is None else job.cost * job.order.block.size
        return now - job.sent > (5 + 3 * expected) * 2**job.spares_sent

    def _copy_to_idle_workers(self, overdue: list[_SentBlock]) -> None:
        idle = [worker for worker, keys in self._client.processing().items() if not keys]
        self._chance.shuffle(idle)
        idle.sort(key=lambda worker: worker in self._sound)
        for job in overdue:
            if worker := next((worker for worker in reversed(idle) if worker not in job.avoid), None):
                idle.remove(worker)
                self._say_once(f"An idle worker gets a copy of {self._name(job)}, which is overdue.")
                job.spares_sent += 1
                self._submit(job, worker)

    def _note_slow(self, job: _SentBlock, call: dict[str, Any]) -> None:
        scenario, before = job.order.block.scenario, job.slow
        is_same = before is not None and all(before[key] == call[key] for key in ("method", "replicate"))
        if before is not None and is_same and before["seconds"] > call["seconds"]:
            return  # this report comes from a copy that started later
        job.slow, job.heard_at = call | {"scenario": scenario, "usual": job.cost}, time.monotonic()
        if not is_same:
            self._say_once(slow_call_line(job.slow | {"scenario": self._labels(scenario)}))

    def _retire(self, job: _SentBlock) -> None:
        self._withdraw(job, *job.copies)
        self._jobs.discard(job)

    def _withdraw(self, job: _SentBlock, *keys: str) -> None:
        for key in keys:
            task, _ = job.copies.pop(key)
            del self._by_key[key]
            on_loop_of(self._client, _cancel(self._client, task))

    def _labels(self, scenario: int) -> dict[str, Label]:
        return self._work.payloads[self._work.place_of(scenario)].labels

    def _name(self, job: _SentBlock) -> str:
        block, scenario = job.order.block, scenario_name(self._labels(job.order.block.scenario))
        return f"the block of replicates {block.start} to {block.stop - 1} of {scenario}"

    def _say_once(self, message: str, kind: str | None = None) -> None:
        kind = kind or message
        if kind not in self._said and len(self._said) < _MOST_NOTES:
            self._said.add(kind)
            self._say(message)


async def _cancel(client: Client, task: Any) -> None:
    await client.cancel([task], asynchronous=True)


def drain(source: "queue.SimpleQueue[Any]", timeout: float) -> list[Any]:
    """Take all items from a queue, waiting up to `timeout` seconds for the first."""
    found = []
    with suppress(queue.Empty):
        found.append(source.get(timeout=timeout))
        while True:
            found.append(source.get_nowait())
    return found
