"""The journal: one checksummed line per committed block. A block exists only once its line does."""

import json
import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Block:
    """Replicates start … start + size − 1 of some methods in one scenario. Methods and scenario are given by their ids.

    `size` is a power of two and divides `start`.
    """

    scenario: int
    methods: tuple[int, ...]
    start: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.size


def largest_block(start: int, most: float) -> int:
    """The size of the largest block that begins at `start` and holds at most `most` replicates, or 1."""
    return 1 << (int(max(min(most, start & -start or most), 1)).bit_length() - 1)


@dataclass(frozen=True, slots=True)
class Marker:
    """A line of the journal. Of several lines for one block, the last counts."""

    block: Block
    checksum: int
    #: Each as (method id, reason, replicates). A row's outcome k refers to entry k − 1.
    failures: list[tuple[int, str, int]] = field(default_factory=list)
    #: Whether this line removes its block from the store.
    dropped: bool = False
    #: The number of columns in its chunk. It is 0 for a chunk of format 1, which has no column of warnings.
    width: int = 0
    #: Each as (method id, messages, replicates, the first of them). A row's last column refers to these.
    warnings: list[tuple[int, list[str], int, int]] = field(default_factory=list)
    #: CPU seconds per replicate of each method; None, or no entry, where format 1 computed it.
    seconds: list[float | None] = field(default_factory=list)
    #: `retry` says whether its failures are waiting to be computed again. `retried` counts the earlier retries.
    retry: bool = False
    retried: int = 0
    #: Each as (name, shape, the ids of the methods that have it). Their columns follow those of the layout.
    outputs: list[tuple[str, list[int], list[int]]] = field(default_factory=list)
    #: Each as (method id, reading, replicates). If there are any, a row's last column but one refers to these.
    readings: list[tuple[int, str, int]] = field(default_factory=list)
    #: In a shard, the chunks lie in one file. This is then the chunk's offset and length there.
    place: list[int] = field(default_factory=list)

    def seconds_of(self, method: int) -> float | None:
        return self.seconds[self.block.methods.index(method)] if self.seconds else None


#: How much of the journal something was derived from: (bytes, their checksum).
Position = tuple[int, int]


class Journal(NamedTuple):
    markers: list[Marker]
    position: Position
    #: The number of complete lines with a wrong checksum. An incomplete last line is only an interrupted commit.
    damaged_lines: int


def read_journal(path: Path, limit: int | None = None) -> Journal:
    """Read the committed blocks from the first `limit` bytes. Incomplete and damaged lines are ignored."""
    markers: dict[Block, Marker] = {}
    length = checksum = damaged = 0
    if not path.exists():
        return Journal([], (0, 0), 0)
    with path.open("rb") as file:
        for line in file:
            if not line.endswith(b"\n") or (limit is not None and length + len(line) > limit):
                break
            length, checksum = length + len(line), zlib.crc32(line, checksum)
            stamp, body = line[:8], line[9:].rstrip()
            if stamp != b"%08x" % zlib.crc32(body):
                damaged += 1
                continue
            entry = json.loads(body)
            block = Block(**entry["block"] | {"methods": tuple(entry["block"]["methods"])})
            markers.pop(block, None)
            markers[block] = Marker(**entry | {"block": block})
    standing = [marker for marker in markers.values() if not marker.dropped]
    return Journal(_without_overlaps(standing) if damaged else standing, (length, checksum), damaged)


def _without_overlaps(markers: list[Marker]) -> list[Marker]:
    """Leave out each block that overlaps a later one.

    This is needed when the line that removed the earlier block is damaged.
    """
    kept: list[Marker] = []
    seen: dict[tuple[int, int], list[Block]] = {}
    for marker in reversed(markers):
        block = marker.block
        later = [seen.setdefault((block.scenario, method), []) for method in block.methods]
        if not any(other.start < block.stop and block.start < other.stop for blocks in later for other in blocks):
            kept.append(marker)
            for blocks in later:
                blocks.append(block)
    return kept[::-1]


def as_lines(markers: Iterable[Marker]) -> bytes:
    lines = []
    for marker in markers:
        entry = {own.name: value for own in fields(marker) if (value := getattr(marker, own.name))}
        block = {own.name: getattr(marker.block, own.name) for own in fields(Block)}
        body = json.dumps(entry | {"block": block, "checksum": marker.checksum}, separators=(",", ":")).encode()
        lines.append(b"%08x %s\n" % (zlib.crc32(body), body))
    return b"".join(lines)


def append_to_journal(path: Path, position: Position, markers: Iterable[Marker]) -> Position:
    """Write at the end of the last whole line, and flush to the disk."""
    content = as_lines(markers)
    with path.open("ab") as file:
        if file.tell() != position[0]:
            file.truncate(position[0])
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return position[0] + len(content), zlib.crc32(content, position[1])
