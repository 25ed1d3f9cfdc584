"""Cutting what is missing into blocks, and deciding when a scenario has enough replicates."""

import itertools
import math
from bisect import bisect_left, insort
from dataclasses import dataclass, field

from sim.store.journal import Block
from sim.store.manifest import StoredScenario
from sim.store.tally import Tally
from sim.store.totals import Totals

#: `target_mcse` is judged at multiples of this many replicates.
CHECKPOINT = 100
_LARGEST_BLOCK_BYTES = 8 << 20
_SHORTEST_BLOCK_SECONDS = 0.05

#: (start, stop, method ids) of replicates still to hand out.
Gap = tuple[int, int, tuple[int, ...]]


@dataclass
class _Queue:
    scenario: StoredScenario
    goal: int = 0
    gaps: list[Gap] = field(default_factory=list)
    #: Seconds per replicate in the latest block of each set of methods.
    costs: dict[tuple[int, ...], float] = field(default_factory=dict)
    in_flight: int = 0

    def waiting(self) -> int:
        return sum(stop - start for start, stop, _ in self.gaps)

    def seconds_waiting(self) -> float:
        return sum((stop - start) * self.costs.get(methods, 0) for start, stop, methods in self.gaps)


class Planner:
    """Block sizes follow measured times. They change no result: see `sim.store.sums`."""

    def __init__(self, tally: Tally) -> None:
        self._manifest = tally.manifest
        self._queues = {scenario.id: _Queue(scenario) for scenario in self._manifest.scenarios}
        for queue in self._queues.values():
            goal = self._manifest.planned(queue.scenario)
            if self._manifest.plan.target_mcse is not None and queue.scenario.stopped_at is None:
                reached = max(max(cell.edges, default=1) for cell in tally.cells(queue.scenario.id).values())
                goal = min(goal, math.ceil(reached / CHECKPOINT) * CHECKPOINT)
            self._raise_goal(queue, goal, tally)

    def waiting(self) -> int:
        return sum(queue.waiting() for queue in self._queues.values())

    def gaps(self, scenario: int) -> list[Gap]:
        return self._queues[scenario].gaps

    def take(self, workers: int, seconds: float) -> Block | None:
        """A block of at most about `seconds`, from the scenario that is furthest behind."""
        queues = [queue for queue in self._queues.values() if queue.gaps]
        if not queues:
            return None
        queue = min(queues, key=lambda queue: queue.goal - queue.waiting())
        left = sum(other.seconds_waiting() for other in queues)
        start, stop, methods = queue.gaps.pop(0)
        most = 1.0
        if methods in queue.costs:  # shorter towards the end, so that the workers finish together
            most = max(min(seconds, left / (2 * workers)), _SHORTEST_BLOCK_SECONDS) / queue.costs[methods]
        row_bytes = 8 * queue.scenario.layout.width * len(methods)
        most = max(min(most, stop - start, start & -start or math.inf, _LARGEST_BLOCK_BYTES / row_bytes), 1)
        size = 1 << (int(most).bit_length() - 1)
        if start + size < stop:
            queue.gaps.insert(0, (start + size, stop, methods))
        queue.in_flight += 1
        return Block(queue.scenario.id, methods, start, size)

    def finished(self, block: Block, seconds: float | None) -> None:
        queue = self._queues[block.scenario]
        queue.in_flight -= 1
        if seconds is not None:
            queue.costs[block.methods] = max(seconds / block.size, 1e-7)

    def redo(self, block: Block) -> None:
        if methods := tuple(method for method in block.methods if method in self._manifest.method_ids.values()):
            insort(self._queues[block.scenario].gaps, (block.start, block.stop, methods))

    def advance(self, tally: Tally, totals: Totals) -> bool:
        """Under `target_mcse`, stop or extend each scenario that has reached its goal. True if one stopped.

        A scenario stops at the first checkpoint where the target is met. Checkpoints at which it cannot
        yet be met, whatever the new replicates show, are skipped. So the stopping point depends on the
        data alone, and nothing is computed beyond it.
        """
        target, cap = self._manifest.plan.target_mcse, self._manifest.plan.replicates
        stopped = False
        if target is None:
            return False
        for queue in self._queues.values():
            if queue.gaps or queue.in_flight or queue.goal >= self._manifest.planned(queue.scenario):
                continue
            needed = self._checkpoints_to_go(queue, totals, target)
            if needed == 0:
                queue.scenario.stopped_at, stopped = queue.goal, True
            else:
                self._raise_goal(queue, min(queue.goal + needed * CHECKPOINT, cap), tally)
        return stopped

    def _checkpoints_to_go(self, queue: _Queue, totals: Totals, target: float) -> int:
        study = self._manifest.study
        averages = [totals.averages(queue.scenario.id, name) for name in self._manifest.method_ids]
        further = range(0, self._manifest.plan.replicates - queue.goal, CHECKPOINT)
        return bisect_left(further, True, key=lambda more: all(study.least_mcse(a, more) <= target for a in averages))

    def _raise_goal(self, queue: _Queue, goal: int, tally: Tally) -> None:
        cells = tally.cells(queue.scenario.id)
        edges = {queue.goal, goal, *(e for cell in cells.values() for e in cell.edges if queue.goal < e < goal)}
        for start, stop in itertools.pairwise(sorted(edges)):
            missing = sorted(self._manifest.method_ids[name] for name, cell in cells.items() if not cell.has(start))
            if missing:
                queue.gaps.append((start, stop, tuple(missing)))
        queue.goal = goal
