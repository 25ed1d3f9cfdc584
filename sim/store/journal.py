"""The journal: one checksummed line per committed block. A block exists only once its line does."""

import json
import os
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Block:
    """Replicates start … start + size − 1 of some methods in one scenario, all by their ids.

    `size` is a power of two and divides `start`.
    """

    scenario: int
    methods: tuple[int, ...]
    start: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.size


@dataclass(frozen=True, slots=True)
class Marker:
    block: Block
    checksum: int
    #: Each as (method id, reason, replicates). A row's outcome k refers to entry k − 1.
    failures: list[tuple[int, str, int]] = field(default_factory=list)
    #: A line that withdraws a block whose chunk was found damaged.
    dropped: bool = False


#: How much of the journal something was derived from: (bytes, their checksum).
Position = tuple[int, int]


def read_journal(path: Path, limit: int | None = None) -> tuple[list[Marker], Position]:
    """The committed blocks, from the first `limit` bytes. A torn or damaged line counts for nothing."""
    markers: dict[Block, Marker] = {}
    length = checksum = 0
    if not path.exists():
        return [], (0, 0)
    with path.open("rb") as file:
        for line in file:
            if not line.endswith(b"\n") or (limit is not None and length + len(line) > limit):
                break
            length, checksum = length + len(line), zlib.crc32(line, checksum)
            stamp, body = line[:8], line[9:].rstrip()
            if stamp == b"%08x" % zlib.crc32(body):
                entry = json.loads(body)
                block = Block(**entry["block"] | {"methods": tuple(entry["block"]["methods"])})
                markers[block] = Marker(**entry | {"block": block})
    return [marker for marker in markers.values() if not marker.dropped], (length, checksum)


def append_to_journal(path: Path, position: Position, markers: Iterable[Marker]) -> Position:
    """Write at the end of the last whole line, and flush to the disk."""
    bodies = (json.dumps(asdict(marker), separators=(",", ":")).encode() for marker in markers)
    content = b"".join(b"%08x %s\n" % (zlib.crc32(body), body) for body in bodies)
    with path.open("ab") as file:
        if file.tell() != position[0]:
            file.truncate(position[0])
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return position[0] + len(content), zlib.crc32(content, position[1])
