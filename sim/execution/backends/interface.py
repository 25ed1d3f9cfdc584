"""What a backend gets from the driver, and what the driver may ask of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sim.calls.scenario import Scenario
from sim.execution.messages.control_pool import ControlPool
from sim.execution.messages.orders import BlockResult, Order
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
    controls: ControlPool
    #: Whether the first failure of a call is raised, as `on_error=raise` asks.
    raises: bool
    #: `cluster.threads`.
    threads: int | None
    #: Takes the number of workers. Returns the next order and its expected seconds per replicate, if known.
    next_order: Callable[[int], tuple[Order, float | None] | None]
    #: The backend must call this as soon as a result arrives, because its timing decides the size of the next block.
    #: It then keeps only the result that this returns.
    arrived: Callable[[Order, BlockResult], BlockResult]
    #: For a result that has arrived but must be computed again, because no control has followed it.
    lost: Callable[[Order, BlockResult], None]
    say: Callable[[str], None]

    def place_of(self, scenario: int) -> int:
        """The index of the scenario with this id. A search adds scenarios at the end while it runs."""
        if scenario not in self._places:
            self._places.update({own.id: index for index, own in enumerate(self.manifest.scenarios)})
        return self._places[scenario]

    @cached_property
    def _places(self) -> dict[int, int]:
        return {}


class Backend:
    """Computes the orders of a `Work`. This base class computes nothing, and is used until there is work to do.

    Its methods raise ClusterError if the run cannot continue. `choice.py` says how a backend is made.
    """

    #: Blocks should take at most this many seconds, so that a lost block costs little.
    longest_block = math.inf
    #: For the same reason, a block should wait at most this many seconds for its worker's next control.
    longest_wait = math.inf

    def __init__(self) -> None:
        #: For each block that could not be computed anywhere, the reason.
        self.given_up: list[str] = []
        #: The kinds of processor that have computed blocks.
        self.processors: set[str] = set()

    def maintain(self, useful: int) -> int:
        """Keep up to a `useful` number of workers, and return how many there are. The driver calls this often."""
        return 0

    def results(self, timeout: float) -> list[Arrival]:
        """The blocks that count. It waits up to `timeout` for the first, unless the backend computes them itself."""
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
