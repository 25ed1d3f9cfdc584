"""What the driver asks of a worker, and what it gets back. A block is a run of consecutive replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sim.execution.messages.outcomes import Call
from sim.store.journal import Block, Marker
from sim.store.results import RowKey
from sim.store.sums import Sums

#: The methods whose failures are to be confirmed, each with a replicate of the scenario that has completed, if any has.
Controls = dict[str, int | None]
#: By method name and scenario id, a replicate that has completed.
Witnesses = dict[str, dict[int, int]]


@dataclass(frozen=True)
class Order:
    block: Block
    #: The names of the block's methods that the study still has, by id.
    names: dict[int, str]
    #: Seconds for one call.
    limit: float | None = None
    #: A call that takes longer than this is reported, under the Dask topic.
    slow_after: float = float("inf")
    topic: str = ""
    #: If the block's size is a guess: the worker returns only as much of it as takes about this long.
    seconds: float | None = None
    #: To make only some calls again: the block as it is, and those calls.
    base: tuple[Marker, bytes] | None = None
    again: Sequence[RowKey] = ()
    #: Calls that are known to complete, each with its payload. If one fails here, the machine is at fault.
    witnesses: Sequence[tuple[bytes, Call]] = ()
    controls: Controls = field(default_factory=dict)
    threads: int | None = None


@dataclass(frozen=True)
class BlockResult:
    marker: Marker
    chunk: bytes
    sums: list[Sums]
    seconds: float
    #: Calls whose failure may be this machine's.
    doubts: list[RowKey]
    #: A replicate that completed, by method id.
    completed: dict[int, int]
    has_own_truths: bool


@dataclass
class Reply:
    worker: str
    node: str
    processor: str
    #: One of these two.
    result: BlockResult | None = None
    trouble: str | None = None
    #: Trouble that passed.
    notes: list[str] = field(default_factory=list)
    #: In words, the packages that the worker has in another version than the driver.
    other_versions: list[str] = field(default_factory=list)
