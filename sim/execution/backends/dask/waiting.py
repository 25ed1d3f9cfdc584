"""Blocks that have come back from a worker, and wait until that worker has reproduced its controls."""

import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from sim.execution.backends.interface import Arrival, Work
from sim.execution.messages.orders import BlockResult, Order, Reply

#: A worker's address, and the ids of the methods of its blocks.
Holder = tuple[str, tuple[int, ...]]


@dataclass
class _Waiting:
    since: float = field(default_factory=time.monotonic)
    #: Each block comes with the time at which it was finished, by the worker's clock.
    blocks: list[tuple[Arrival, float]] = field(default_factory=list)
    latest_at: float = 0.0
    #: When the worker was asked for a control without a block.
    asked_at: float | None = None

    @property
    def block_seconds(self) -> float:
        return max(result.seconds for (_, result), _ in self.blocks)


class WaitingBlocks:
    def __init__(self, work: Work) -> None:
        self._work = work
        self._waiting: dict[Holder, _Waiting] = {}
        self._released: list[Arrival] = []
        #: After a loss, as many blocks get a shorter wait. So a study advances even if its workers do not live long.
        self._short_waits: deque[float] = deque()

    def with_wait(self, order: Order) -> Order:
        if not self._short_waits:
            return order
        return replace(order, longest_wait=min(order.longest_wait, self._short_waits.popleft()))

    def add(self, order: Order, result: BlockResult, reply: Reply) -> None:
        if not order.controls or reply.finished_at <= reply.controlled_at:
            self._release((order, result))
            return
        waiting = self._waiting.setdefault((reply.worker, order.block.methods), _Waiting())
        waiting.blocks.append(((order, result), reply.finished_at))
        waiting.latest_at = time.monotonic()

    def note_control(self, order: Order, reply: Reply) -> None:
        """Release the blocks that were finished before the latest good control of this reply began."""
        holder = reply.worker, order.block.methods
        waiting = self._waiting.get(holder)
        if waiting is None or all(finished_at > reply.controlled_at for _, finished_at in waiting.blocks):
            return
        for arrival, finished_at in waiting.blocks:
            if finished_at <= reply.controlled_at:
                self._release(arrival)
        del self._waiting[holder]
        if later := [block for block in waiting.blocks if block[1] > reply.controlled_at]:
            self._waiting[holder] = _Waiting(blocks=later, latest_at=waiting.latest_at)

    def released(self) -> list[Arrival]:
        """The blocks that have begun to count since the last call."""
        arrivals, self._released = self._released, []
        return arrivals

    def to_ask(self, are_all_idle: bool) -> list[tuple[str, Order]]:
        """The workers that seem to have no more blocks to do, each with an order whose controls it should compute."""
        now, found = time.monotonic(), []
        for (worker, _), waiting in self._waiting.items():
            if waiting.asked_at is None and (are_all_idle or now - waiting.latest_at > 0.5 + 2 * waiting.block_seconds):
                waiting.asked_at = now
                (order, _), _ = waiting.blocks[-1]
                found.append((worker, order))
        return found

    def give_up_on_silent(self, workers: Collection[str]) -> None:
        """Have the blocks computed again whose worker is gone, or does not answer."""
        now = time.monotonic()
        for holder, waiting in list(self._waiting.items()):
            silence = now - max(waiting.latest_at, waiting.asked_at or 0)
            is_gone = holder[0] not in workers and silence > 2  # a new worker is listed a little later
            if is_gone or (waiting.asked_at is not None and silence > 10 + 4 * waiting.block_seconds):
                self.give_up(holder)

    def give_up(self, holder: Holder) -> None:
        waiting = self._waiting.pop(holder, _Waiting())
        for (order, result), _ in waiting.blocks:
            self._short_waits.append((waiting.latest_at - waiting.since) / 2)
            self._work.lost(order, result)

    def _release(self, arrival: Arrival) -> None:
        self._work.controls.add(arrival[1].controls)
        self._released.append(arrival)
