"""Cutting what is missing into blocks, and deciding when a scenario has enough replicates."""

import heapq
import itertools
import math
from bisect import bisect_left, insort
from collections import Counter
from dataclasses import dataclass, field

from sim.store.counts import Counts
from sim.store.journal import Block, largest_block
from sim.store.manifest import StoredScenario
from sim.store.sums import StudySums, Totals

#: `target_mcse` is judged at multiples of this many replicates.
CHECKPOINT = 100
_LARGEST_BLOCK_BYTES = 8 << 20
_SHORTEST_BLOCK_SECONDS = 0.05
#: About the most blocks that a driver can commit per second. With more, the workers would wait for the driver.
_MOST_BLOCKS_PER_SECOND = 100

Methods = tuple[int, ...]
#: (start, stop, method ids) of replicates still to hand out.
Gap = tuple[int, int, Methods]


@dataclass(eq=False)
class _Queue:
    scenario: StoredScenario
    goal: int = 0
    #: The most columns that a block has had, outputs included.
    width: int = 0
    gaps: list[Gap] = field(default_factory=list)
    #: By set of methods: the number of replicates in the gaps, and the number in blocks that are being computed.
    waiting: Counter[Methods] = field(default_factory=Counter)
    out: Counter[Methods] = field(default_factory=Counter)
    #: Seconds per replicate in the latest block of each set of methods.
    costs: dict[Methods, float] = field(default_factory=dict)


class _Work:
    """A running total of the seconds that replicates will take. The time is guessed for scenarios not yet timed."""

    def __init__(self) -> None:
        self._timed = 0.0
        self._untimed: Counter[Methods] = Counter()

    def add(self, queue: _Queue, methods: Methods, replicates: int) -> None:
        if methods in queue.costs:
            self._timed += replicates * queue.costs[methods]
        else:
            self._untimed[methods] += replicates

    def seconds(self, guesses: dict[Methods, float]) -> float:
        return self._timed + sum(guesses.get(methods, 0) * number for methods, number in self._untimed.items())


class Planner:
    """Chooses the next blocks.

    Their sizes depend on measured times, but do not affect any result; see `sim.store.sums`.
    """

    def __init__(self, counts: Counts, seconds: dict[str, float] | None = None) -> None:
        self._manifest = counts.manifest
        self._queues = {scenario.id: _Queue(scenario) for scenario in self._manifest.scenarios}
        #: A heap of (first missing replicate, scenario id) for the scenarios with gaps. An entry can be out of date.
        self._behind: list[tuple[int, int]] = []
        self._waiting, self._work_waiting, self._work_out = 0, _Work(), _Work()
        #: The latest cost of each set of methods, in any scenario.
        self._guesses: dict[Methods, float] = {}
        for queue in self._queues.values():
            goal = self._manifest.planned(queue.scenario)
            if self._manifest.plan.target_mcse is not None and queue.scenario.stopped_at is None:
                reached = max(max(cell.edges, default=1) for cell in counts.cells(queue.scenario.id).values())
                goal = min(goal, math.ceil(reached / CHECKPOINT) * CHECKPOINT)
            self._raise_goal(queue, goal, counts)
        known = {method: (seconds or {}).get(name) for name, method in self._manifest.method_ids.items()}
        for methods in {methods for queue in self._queues.values() for methods in queue.waiting}:
            if all(known[method] for method in methods):
                self._guesses[methods] = sum(known[method] or 0 for method in methods)

    def waiting(self) -> int:
        return self._waiting

    def gaps(self, scenario: int) -> list[Gap]:
        return self._queues[scenario].gaps

    def stack_size(self, scenario: int, methods: Methods) -> int:
        sizes, names = self._queues[scenario].scenario.stack_sizes, self._manifest.method_names
        return max(sizes.get(names.get(method, ""), 1) for method in methods) if sizes else 1

    def cost(self, block: Block) -> float | None:
        """Seconds per replicate, if this scenario has been timed."""
        return self._queues[block.scenario].costs.get(block.methods)

    def guess(self, block: Block) -> float | None:
        return self.cost(block) or self._guesses.get(block.methods)

    def block_seconds(self, workers: int, most: float) -> float:
        """The intended duration of the next block.

        It gets shorter towards the end, so that the workers finish together.
        """
        waiting, out = self._work_waiting.seconds(self._guesses), self._work_out.seconds(self._guesses)
        least = min(workers / _MOST_BLOCKS_PER_SECOND, (waiting + out) / workers)
        return max(min(most, max(waiting / (2 * workers), least)), _SHORTEST_BLOCK_SECONDS)

    def take(self, workers: int, seconds: float) -> Block | None:
        """A block of at most about `seconds`, from the scenario that is furthest behind."""
        while self._behind:
            start, scenario = heapq.heappop(self._behind)
            queue = self._queues[scenario]
            if queue.gaps and queue.gaps[0][0] == start:
                break
        else:
            return None
        start, stop, methods = queue.gaps[0]
        cost = queue.costs.get(methods) or self._guesses.get(methods)
        most = 1.0 if cost is None else self.block_seconds(workers, seconds) / cost
        row_bytes = 8 * max(queue.scenario.layout.width, queue.width) * len(methods)
        most = max(min(most, _LARGEST_BLOCK_BYTES / row_bytes), self.stack_size(scenario, methods))
        size = largest_block(start, min(most, stop - start))
        del queue.gaps[0]
        if start + size < stop:
            insort(queue.gaps, (start + size, stop, methods))
        self._count(queue, methods, waiting=-size, out=size)
        self._line_up(queue)
        return Block(scenario, methods, start, size)

    def finished(self, block: Block, seconds: float, size: int | None = None, width: int = 0) -> None:
        """Record a block that has come back. `size` is the number of its replicates that were computed, if not all."""
        queue, size = self._queues[block.scenario], size or block.size
        queue.width = max(queue.width, width)
        waiting, out = queue.waiting[block.methods], queue.out[block.methods]
        self._count(queue, block.methods, -waiting, -out)
        queue.costs[block.methods] = self._guesses[block.methods] = max(seconds / size, 1e-7)
        self._count(queue, block.methods, waiting, out - block.size)
        if size < block.size:
            self._add_gap(queue, (block.start + size, block.stop, block.methods))

    def redo(self, block: Block) -> None:
        if methods := tuple(method for method in block.methods if method in self._manifest.method_ids.values()):
            self._add_gap(self._queues[block.scenario], (block.start, block.stop, methods))

    def extend(self, scenario: StoredScenario, counts: Counts) -> None:
        """A search has given more replicates to a scenario, which may be new."""
        queue = self._queues.setdefault(scenario.id, _Queue(scenario))
        self._raise_goal(queue, self._manifest.planned(scenario), counts)

    def advance(self, scenario: int, counts: Counts, sums: StudySums) -> None:
        """Under `target_mcse`, stop or extend a scenario that has new results.

        It stops at the first checkpoint where the target is met. A checkpoint is passed as soon as the
        target cannot be met there, whatever the missing replicates show. So the stopping point depends on
        the data alone, nothing is computed beyond it, and the workers seldom wait for a decision.
        """
        queue, plan = self._queues[scenario], self._manifest.plan
        if plan.target_mcse is None or queue.goal >= self._manifest.planned(queue.scenario):
            return
        if needed := self._checkpoints_to_go(queue, counts, sums):
            self._raise_goal(queue, min(queue.goal + needed * CHECKPOINT, plan.replicates), counts)
        elif all(cell.committed == queue.goal for cell in counts.cells(scenario).values()):
            queue.scenario.stopped_at = queue.goal

    def _checkpoints_to_go(self, queue: _Queue, counts: Counts, sums: StudySums) -> int:
        study, plan, cells = self._manifest.study, self._manifest.plan, counts.cells(queue.scenario.id)
        standing = [(sums.totals(queue.scenario.id, name), cell.committed) for name, cell in cells.items()]

        def least_mcse(totals: Totals, further: int, measure: str | None) -> float | None:
            if measure is not None and measure not in study.targets:
                return totals.outputs[measure].least_mcse(further) if measure in totals.outputs else None
            return study.least_mcse(totals.measures, further, measure)

        def may_stop(checkpoint: int) -> bool:
            """Whether every target could be met at this checkpoint.

            Methods without the measure are ignored. If no method has the measure, its target is not met.
            """
            is_complete = all(done == checkpoint for _, done in standing)
            for measure, target in plan.targets.items():
                errors = [least_mcse(own, checkpoint - done, measure) for own, done in standing]
                if (
                    max((error for error in errors if error is not None), default=math.inf if is_complete else 0)
                    > target
                ):
                    return False
            return True

        return (
            0
            if may_stop(queue.goal)
            else bisect_left(range(queue.goal, plan.replicates, CHECKPOINT), True, key=may_stop)
        )

    def _raise_goal(self, queue: _Queue, goal: int, counts: Counts) -> None:
        cells = counts.cells(queue.scenario.id)
        known = {edge for cell in cells.values() for edge in cell.edges}
        for first, last in self._manifest.share(queue.scenario):
            first, last = max(first, queue.goal), min(last, goal)
            edges = {first, last, *(edge for edge in known if first < edge < last)} if first < last else ()
            for start, stop in itertools.pairwise(sorted(edges)):
                missing = [name for name, cell in cells.items() if not cell.has(start)]
                # A block of vectorised methods holds whole stacks, which could take far too long for other methods.
                stacked = [name for name in missing if name in queue.scenario.stack_sizes]
                for names in filter(None, (stacked, [name for name in missing if name not in stacked])):
                    self._add_gap(
                        queue, (start, stop, tuple(sorted(map(self._manifest.method_ids.__getitem__, names))))
                    )
        queue.goal = goal

    def _add_gap(self, queue: _Queue, gap: Gap) -> None:
        start, stop, methods = gap
        self._count(queue, methods, waiting=stop - start, out=0)
        if queue.gaps and queue.gaps[-1][1:] == (start, methods):
            start = queue.gaps.pop()[0]
        insort(queue.gaps, (start, stop, methods))
        self._line_up(queue)

    def _line_up(self, queue: _Queue) -> None:
        if queue.gaps:
            heapq.heappush(self._behind, (queue.gaps[0][0], queue.scenario.id))

    def _count(self, queue: _Queue, methods: Methods, waiting: int, out: int) -> None:
        self._waiting += waiting
        queue.waiting[methods] += waiting
        queue.out[methods] += out
        self._work_waiting.add(queue, methods, waiting)
        self._work_out.add(queue, methods, out)
