"""The driver's state of a run: the committed blocks, their sums, and the work that is left."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from estimators.errors import InputError
from sim.execution.driver.planner import Planner
from sim.execution.messages.orders import BlockResult, Order
from sim.store.chunks import DamagedChunkError, read_chunk
from sim.store.counts import Counts
from sim.store.journal import Block, Marker
from sim.store.manifest import JUDGED_BY_ONE_TRUTH, StoredScenario
from sim.store.results import Results
from sim.store.sums import StudySums, WaitingSums
from sim.updating.writer import StoreWriter
from sim.wording import count


class RunState:
    def __init__(self, store: StoreWriter, seconds: dict[str, float], say: Callable[[str], None]) -> None:
        """`seconds` gives a first estimate of the time per replicate, for some of the methods."""
        self._store, self._manifest, self._say = store, store.manifest, say
        self.counts = Counts(store.manifest, store.markers)
        self.sums = StudySums(store.manifest, store.folder)
        self._waiting_sums = WaitingSums(store.folder)
        self.planner = Planner(self.counts, seconds)
        #: Stored blocks still to verify and add to the sums, which is done while the workers compute.
        self._unverified, store.markers = deque(store.markers), []
        self._damaged: list[Marker] = []
        #: Blocks whose failures are to be computed again. They join the sums once that is done.
        self._to_retry: deque[Order] = deque()
        self._retrying = 0
        self._counts_is_stale = False
        #: The scenarios whose `target_mcse` is to be judged again.
        self._changed = {scenario.id for scenario in store.manifest.scenarios}
        self._outstanding = self.computed = 0
        #: The number of calls whose results have arrived, but are not committed yet.
        self.uncommitted = 0
        self._unchecked = {scenario.id for scenario in store.manifest.scenarios if scenario.has_unchecked_truths}
        #: `next_order` and `arrived` may be called from a backend's thread.
        self._planning = threading.Lock()

    @property
    def is_verifying(self) -> bool:
        return bool(self._unverified)

    @property
    def is_settled(self) -> bool:
        """Whether the counts and the sums agree with the journal."""
        return not (self._unverified or self._damaged or self._retrying or self._counts_is_stale)

    def blocks_to_come(self) -> int:
        """An upper bound on the number of blocks that are still to be committed.

        Each replicate that has not been handed out yet counts as one block.
        """
        with self._planning:
            return self._outstanding + self.planner.waiting() + len(self._to_retry)

    def next_order(self, workers: int, seconds: float) -> tuple[Order, float | None] | None:
        """The next order and its expected seconds per replicate, if known. None if there is nothing to hand out."""
        with self._planning:
            if self._to_retry:
                self._outstanding += 1
                return self._to_retry.popleft(), None
            box = self.planner.block_seconds(workers, seconds)
            block = self.planner.take(workers, seconds)
            if block is None:
                return None
            self._outstanding += 1
            is_timed = self.planner.cost(block) is not None
            return replace(self._order(block), seconds=None if is_timed else box), self.planner.guess(block)

    def arrived(self, order: Order, result: BlockResult) -> BlockResult:
        """Note a block that has come back. Returns it in a form that takes little memory, for `commit` or `lost`."""
        if order.base is None:
            with self._planning:
                self.planner.finished(order.block, result.seconds, result.marker.block.size, result.marker.width)
                self.uncommitted += result.marker.block.size * len(result.marker.block.methods)
        return replace(result, sums=[], waiting_sums=self._waiting_sums.put(result.sums))

    def lost(self, order: Order, result: BlockResult) -> None:
        """Plan a block again that has arrived but does not count. A retry of failures always counts."""
        self._waiting_sums.take(result.waiting_sums)
        with self._planning:
            self._outstanding -= 1
            self.uncommitted -= result.marker.block.size * len(result.marker.block.methods)
            self.planner.redo(result.marker.block)

    def commit(self, arrivals: Sequence[tuple[Order, BlockResult]]) -> None:
        if any(result.has_own_truths and order.block.scenario in self._unchecked for order, result in arrivals):
            raise InputError(JUDGED_BY_ONE_TRUTH)
        self._store.commit([(result.marker, result.chunk) for _, result in arrivals])
        for order, result in arrivals:
            self.sums.add(result.marker.block, self._waiting_sums.take(result.waiting_sums))
            self._changed.add(order.block.scenario)
            if order.base is None:
                self.counts.add(result.marker)
                self.computed += result.marker.block.size
            else:
                self._retrying -= 1
                self._counts_is_stale = True
                self.computed += len({replicate for replicate, _ in order.again})
        with self._planning:
            self._outstanding -= len(arrivals)
            blocks = [result.marker.block for order, result in arrivals if order.base is None]
            self.uncommitted -= sum(block.size * len(block.methods) for block in blocks)

    def extend(self, goals: Sequence[tuple[StoredScenario, int]], new: Sequence[StoredScenario]) -> None:
        """Begin a round of a search. It is saved first, so that a resumed search has the same rounds."""
        for scenario in new:
            self.sums.add_scenario(scenario.id, scenario.layout)
        for scenario, goal in goals:
            scenario.goal = goal
        self._store.save_manifest()
        with self._planning:
            for scenario, _ in goals:
                self.planner.extend(scenario, self.counts)

    def catch_up(self) -> None:
        """Do a little of the bookkeeping that is due."""
        until = time.monotonic() + 0.05
        while self._unverified and time.monotonic() < until:
            try:
                self._store.patiently(lambda: self._verify(self._unverified[0]), writes=False)
            except DamagedChunkError:
                self._damaged.append(self._unverified[0])
            self._unverified.popleft()
        if self._unverified:
            return
        if self._damaged:
            self._say(f"Recomputing {count(len(self._damaged), 'block')} found missing or damaged.")
            self._store.drop(self._damaged)
            with self._planning:
                while self._damaged:
                    self.planner.redo(self._damaged.pop().block)
            self._counts_is_stale = True
        if self._counts_is_stale and not self._retrying:
            self.counts, self._counts_is_stale = Counts(self._manifest, self._store.read_journal().markers), False
        while self.is_settled and self._changed:
            with self._planning:
                self.planner.advance(self._changed.pop(), self.counts, self.sums)

    def _verify(self, marker: Marker) -> None:
        if not marker.retry:
            self.sums.add_stored(self._store.folder, marker)
            return
        chunk, order = read_chunk(self._store.folder, marker), self._order(marker.block)
        again = [call for call in sorted(Results.decode(marker, chunk, 0).failures) if call[1] in order.names]
        self._to_retry.append(replace(order, base=(marker, chunk), again=again))
        self._retrying += 1

    def _order(self, block: Block) -> Order:
        names = {method: name for name, method in self._manifest.method_ids.items() if method in block.methods}
        return Order(
            block,
            names,
            self._manifest.plan.replicate_timeout,
            stack_size=self.planner.stack_size(block.scenario, block.methods),
        )
