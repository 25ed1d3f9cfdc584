"""What the driver asks of a worker, and what it gets back. A block is a run of consecutive replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sim.calls.outcomes import Call
from sim.store.journal import Block, Marker
from sim.store.results import RowKey
from sim.store.sums import Sums

#: The methods whose failures must be confirmed, each with its control, or None if it has none yet. A control is a
#: replicate of the same scenario that has completed before. If the control now fails, the machine is at fault.
Controls = dict[str, int | None]
#: A witness is a replicate that has completed, and so can be used to test a machine. This maps a method's name and a
#: scenario's id to one witness.
Witnesses = dict[str, dict[int, int]]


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
    #: Calls that are known to complete, each with its payload. If one fails here, the machine is at fault.
    witnesses: Sequence[tuple[bytes, Call]] = ()
    controls: Controls = field(default_factory=dict)
    threads: int | None = None
    #: The size of the largest stack of its methods. Fewer replicates take as long.
    stack_size: int = 1


@dataclass(frozen=True)
class BlockResult:
    marker: Marker
    chunk: bytes
    sums: list[Sums]
    seconds: float
    #: The calls whose failure may have been caused by this machine.
    doubts: list[RowKey]
    #: A replicate that completed, by method id.
    completed: dict[int, int]
    has_own_truths: bool


@dataclass
class Reply:
    worker: str
    node: str
    processor: str
    #: Either `result` or `trouble` is set. `trouble` describes an error that is blamed on the machine.
    result: BlockResult | None = None
    trouble: str | None = None
    #: Descriptions of machine errors that went away on a retry.
    notes: list[str] = field(default_factory=list)
    #: Descriptions of the packages whose version on the worker differs from the driver's.
    other_versions: list[str] = field(default_factory=list)
