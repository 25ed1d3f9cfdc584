"""What the driver asks of a worker, and what it gets back. A block is a run of consecutive replicates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from sim.store.controls import Control
from sim.store.journal import Block, Marker
from sim.store.results import RowKey
from sim.store.sums import PooledSums, Sums


@dataclass(frozen=True)
class Order:
    block: Block
    #: The names of the block's methods that the study still has, by id.
    names: dict[int, str]
    #: The time limit for one call, in seconds.
    limit: float | None = None
    #: A call that takes more seconds than this is reported to the driver, as a Dask event with the topic `topic`.
    slow_after: float = float("inf")
    topic: str = ""
    #: Set if the block's size is a guess. The worker then stops after about this many seconds, and returns that part.
    seconds: float | None = None
    #: To repeat only some calls: `base` is the existing block, and `again` lists the calls.
    base: tuple[Marker, bytes] | None = None
    again: Sequence[RowKey] = ()
    #: The methods that must give the same result twice. Each of them that has completed before has a control, which is
    #: of the block's scenario if possible. `exempt` has their outputs that may vary.
    checked: Sequence[str] = ()
    controls: Sequence[Control] = ()
    exempt: dict[str, list[str]] = field(default_factory=dict)
    #: The most seconds for which a worker may let this block wait for a control.
    longest_wait: float = math.inf
    threads: int | None = None
    #: The size of the largest stack of its methods. Fewer replicates take as long.
    stack_size: int = 1

    def completed_before(self) -> dict[str, int | None]:
        """For each checked method, a replicate of the block's scenario that has completed, or None if there is none."""
        own = {one.method: min(one.results) for one in self.controls if one.scenario == self.block.scenario}
        return {name: own.get(name) for name in self.checked}


@dataclass(frozen=True)
class BlockResult:
    marker: Marker
    chunk: bytes
    sums: list[Sums]
    seconds: float
    #: The calls whose failure may have been caused by this machine.
    doubts: list[RowKey]
    #: Controls for the checked methods that had none in this scenario.
    controls: list[Control]
    has_own_truths: bool
    #: The driver moves `sums` here when the block arrives.
    waiting_sums: Sequence[PooledSums] = ()


@dataclass
class Reply:
    worker: str
    node: str
    processor: str
    result: BlockResult | None = None
    #: Describes an error that is blamed on the machine.
    trouble: str | None = None
    #: Describes how a control has differed from its saved value.
    change: str | None = None
    #: By the worker's clock: when the block was finished, and when the latest good control began.
    finished_at: float = 0.0
    controlled_at: float = -math.inf
    #: The names of the large data that the worker cannot read from the driver's folder.
    lacks: list[str] = field(default_factory=list)
    #: Descriptions of machine errors that went away on a retry.
    notes: list[str] = field(default_factory=list)
    #: Descriptions of the packages whose version on the worker differs from the driver's.
    other_versions: list[str] = field(default_factory=list)
