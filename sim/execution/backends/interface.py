"""What a backend gets from the driver, and what the driver may ask of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sim.config.plan import DESIGN
from sim.execution.messages.orders import BlockResult, Order, Witnesses
from sim.execution.messages.payload import Payload
from sim.store.manifest import Manifest
from sim.studies.scenario import Scenario

Arrival = tuple[Order, BlockResult]


@dataclass(frozen=True)
class Work:
    """A run, as its backend sees it. The functions may be called from any one thread."""

    store: Path
    manifest: Manifest
    #: The manifest's scenarios with their code: as they are in this process, and packed for another.
    scenarios: Sequence[Scenario]
    payloads: Sequence[Payload]
    witnesses: Witnesses
    #: Whether the first failure of a call is raised, as `on_error=raise` asks.
    raises: bool
    #: `cluster.threads`.
    threads: int | None
    #: Given the number of workers: the next order and the seconds that a replicate of it should take, if known.
    next_order: Callable[[int], tuple[Order, float | None] | None]
    #: To be told of each result at once, because its time decides the size of the next block.
    arrived: Callable[[Order, BlockResult], None]
    say: Callable[[str], None]

    def with_controls(self, order: Order) -> Order:
        """Shipped code uses no files, and code that need not repeat cannot be judged by repeating it."""
        unchecked, scenario = self.manifest.plan.unchecked, self.scenarios[0]
        names = [
            name
            for name in order.names.values()
            if {name, DESIGN}.isdisjoint(unchecked) and (self._has_own_parts or not scenario.methods[name].is_shipped)
        ]
        controls = {name: self.witnesses.get(name, {}).get(order.block.scenario) for name in names}
        return replace(order, controls=controls, threads=self.threads)

    def note_witnesses(self, order: Order, result: BlockResult) -> None:
        for method, replicate in result.completed.items():
            self.witnesses.setdefault(order.names[method], {})[order.block.scenario] = replicate

    @cached_property
    def _has_own_parts(self) -> bool:
        return any(scenario.scores or not scenario.design.is_shipped for scenario in self.scenarios)


class Backend:
    """Computes the orders of a `Work`. This base class computes nothing, and stands in until there is work to do.

    A method raises ClusterError if the run cannot go on. `choice.py` says how a backend is made.
    """

    #: Blocks should take no longer than this, so that little is lost with one.
    longest_block = math.inf

    def __init__(self) -> None:
        #: For each block that could not be computed anywhere, the reason.
        self.given_up: list[str] = []
        #: The kinds of processor that have computed blocks.
        self.processors: set[str] = set()

    def maintain(self, useful: int) -> int:
        """Keep up to a `useful` number of workers, and return how many there are. The driver calls this often."""
        return 0

    def results(self, timeout: float) -> list[Arrival]:
        """The blocks that are done. It waits up to `timeout` for the first, unless it computes them itself."""
        return []

    def slow_calls(self) -> list[dict[str, Any]]:
        """The calls that have run far longer than is usual, the longest first."""
        return []

    def obstacle(self) -> str:
        """In words, what keeps it from getting workers, if anything does."""
        return ""

    def stop(self) -> None:
        """Begin no further block."""

    def keep_workers(self) -> None:
        """Leave the workers running at the end, because another run will take them over."""
