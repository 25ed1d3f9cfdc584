"""What a backend gets from the driver, and what the driver may ask of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sim.calls.scenario import Scenario
from sim.config.plan import DESIGN
from sim.execution.messages.orders import BlockResult, Order, Witnesses
from sim.execution.messages.payload import Payload
from sim.store.manifest import Manifest

Arrival = tuple[Order, BlockResult]


@dataclass(frozen=True)
class Work:
    """A run, as its backend sees it. The functions may be called from any one thread."""

    store: Path
    manifest: Manifest
    #: The manifest's scenarios with their code. `scenarios` is for this process, and `payloads` for other processes.
    scenarios: Sequence[Scenario]
    payloads: Sequence[Payload]
    witnesses: Witnesses
    #: Whether the first failure of a call is raised, as `on_error=raise` asks.
    raises: bool
    #: `cluster.threads`.
    threads: int | None
    #: Takes the number of workers. Returns the next order and its expected seconds per replicate, if known.
    next_order: Callable[[int], tuple[Order, float | None] | None]
    #: The backend must call this as soon as a result arrives, because its timing decides the size of the next block.
    arrived: Callable[[Order, BlockResult], None]
    say: Callable[[str], None]

    def with_controls(self, order: Order) -> Order:
        """The order with `threads`, and with a control for each method whose failures must be confirmed.

        Failures are not confirmed if all the code involved is shipped, because that code uses no files. Nor are they
        confirmed for `unchecked` code, because it may give a different result when it is repeated.
        """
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
    """Computes the orders of a `Work`. This base class computes nothing, and is used until there is work to do.

    Its methods raise ClusterError if the run cannot continue. `choice.py` says how a backend is made.
    """

    #: Blocks should take at most this many seconds, so that a lost block costs little.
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
        """The blocks that are done. It waits up to `timeout` for the first, unless the backend computes them itself."""
        return []

    def slow_calls(self) -> list[dict[str, Any]]:
        """The calls that have run far longer than is usual, the longest first."""
        return []

    def obstacle(self) -> str:
        """A message that says why the backend cannot get workers, or "" if there is no such problem."""
        return ""

    def stop(self) -> None:
        """Begin no further block."""

    def keep_workers(self) -> None:
        """Leave the workers running at the end, because another run will take them over."""
