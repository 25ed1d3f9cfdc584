"""The results of a range of replicates in memory, and their conversion to and from a chunk with its marker."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from estimators.common.types import Flags, Floats, Ints
from sim.store import chunks
from sim.store.journal import Block, Marker
from sim.studies.outputs import Outputs, outputs_at, put_outputs
from sim.wording import kind_of

#: Names a row of results: (replicate, method id).
RowKey = tuple[int, int]


@dataclass
class Results:
    start: int
    methods: tuple[int, ...]
    #: The axes are (replicate, method, column). Column 0 is 0 if the call completed, NaN if it was not made, and
    #: another number if it failed.
    rows: Floats
    failures: dict[RowKey, str] = field(default_factory=dict)
    warnings: dict[RowKey, tuple[str, ...]] = field(default_factory=dict)
    #: CPU seconds per replicate, by method id, where known.
    seconds: dict[int, float | None] = field(default_factory=dict)
    #: Their first axes are (replicate, method).
    outputs: Outputs = field(default_factory=dict)
    #: For each method id and reading, which replicates were read like that.
    readings: dict[tuple[int, str], Flags] = field(default_factory=dict)

    @classmethod
    def empty(cls, start: int, stop: int, methods: tuple[int, ...], width: int) -> Self:
        return cls(start, methods, np.full((stop - start, len(methods), width), np.nan))

    @property
    def stop(self) -> int:
        return self.start + len(self.rows)

    def row(self, call: RowKey) -> Floats:
        return self.rows[call[0] - self.start, self.methods.index(call[1])]

    def outputs_of(self, call: RowKey) -> Outputs:
        return outputs_at(self.outputs, (call[0] - self.start, self.methods.index(call[1])))

    def put(self, replicates: Ints, methods: Ints, rows: Floats, named: Outputs) -> None:
        """Insert the packed rows and the outputs of these calls."""
        index = replicates - self.start, np.equal.outer(methods, self.methods).argmax(axis=1)
        self.rows[index] = rows
        put_outputs(self.outputs, self.rows.shape[:2], index, named)

    def read_as(self, method: int, reading: str) -> Flags:
        """The flags of the replicates that were read like this. They can be set in place."""
        if (method, reading) not in self.readings:
            self.readings[method, reading] = np.zeros(len(self.rows), bool)
        return self.readings[method, reading]

    def keep_first(self, size: int) -> None:
        self.readings = {key: flags[:size] for key, flags in self.readings.items()}
        self.rows, self.outputs = self.rows[:size], {name: values[:size] for name, values in self.outputs.items()}

    def fail(self, call: RowKey, reason: str) -> None:
        self.row(call)[0], self.failures[call] = 1, reason

    def forget(self, calls: Iterable[RowKey]) -> None:
        """Remove the failures, warnings and outputs of calls that will be made again."""
        for call in calls:
            self.failures.pop(call, None)
            self.warnings.pop(call, None)
            for values in self.outputs.values():
                values[call[0] - self.start, self.methods.index(call[1])] = np.nan

    def fill(self, other: Self, ids: Mapping[int, int] | None = None) -> None:
        """Copy the other's results for our replicates and methods. `ids` maps its method ids to ours."""
        ids = {method: method for method in other.methods} if ids is None else ids
        ids = {theirs: ours for theirs, ours in ids.items() if ours in self.methods and theirs in other.methods}
        low, high = max(self.start, other.start), min(self.stop, other.stop)
        for theirs, ours in ids.items():
            source = slice(low - other.start, high - other.start), other.methods.index(theirs)
            target = slice(low - self.start, high - self.start), self.methods.index(ours)
            self.rows[target] = other.rows[source]
            put_outputs(self.outputs, self.rows.shape[:2], target, outputs_at(other.outputs, source))
            for (method, reading), flags in other.readings.items():
                if method == theirs:
                    self.read_as(ours, reading)[target[0]] = flags[source[0]]
            self.seconds[ours] = other.seconds.get(theirs)
        self.failures |= {(r, ids[m]): text for (r, m), text in other.failures.items() if m in ids and low <= r < high}
        self.warnings |= {(r, ids[m]): text for (r, m), text in other.warnings.items() if m in ids and low <= r < high}

    def encode(self, scenario: int, retried: int = 0) -> tuple[Marker, bytes]:
        """Encode the results as a marker and a chunk. The replicates must form a valid `Block`."""
        failures: dict[tuple[int, str], list[RowKey]] = {}
        for call, reason in sorted(self.failures.items()):
            failures.setdefault((call[1], reason), []).append(call)
        for number, calls in enumerate(failures.values(), 1):
            for call in calls:
                self.row(call)[0] = number
        kinds: dict[tuple[int | str, ...], list[RowKey]] = {}
        for call, messages in sorted(self.warnings.items()):
            kinds.setdefault((call[1], *map(kind_of, messages)), []).append(call)
        warned = np.zeros(self.rows.shape[:2])
        for number, calls in enumerate(kinds.values(), 1):
            warned[[replicate - self.start for replicate, _ in calls], self.methods.index(calls[0][1])] = number
        named = dict(sorted(outputs_at(self.outputs, ...).items()))
        readings = [(key, flags) for key, flags in sorted(self.readings.items()) if flags.any()]
        read = np.zeros(self.rows.shape[:2])
        for number, ((method, _), flags) in enumerate(readings, 1):
            read[flags, self.methods.index(method)] = number
        notes = [read, warned] if readings else [warned]
        chunk = chunks.encode(self.rows, named, notes)
        examples = [(calls[0], len(calls)) for calls in kinds.values()]
        marker = Marker(
            Block(scenario, self.methods, self.start, len(self.rows)),
            zlib.crc32(chunk),
            failures=[(method, reason, len(calls)) for (method, reason), calls in failures.items()],
            width=self.rows.shape[2] + sum(values[0, 0].size for values in named.values()) + len(notes),
            warnings=[(method, list(self.warnings[r, method]), times, r) for (r, method), times in examples],
            seconds=[_rounded(self.seconds.get(method)) for method in self.methods],
            retried=retried,
            outputs=[(name, list(values.shape[2:]), self._methods_with(values)) for name, values in named.items()],
            readings=[(method, reading, int(flags.sum())) for (method, reading), flags in readings],
        )
        return marker, chunk

    def _methods_with(self, output: Floats) -> list[int]:
        return [method for k, method in enumerate(self.methods) if not np.isnan(output[:, k]).all()]

    @classmethod
    def decode(cls, marker: Marker, chunk: bytes, width: int) -> Self:
        block = marker.block
        rows, named, read, warned = chunks.decode(marker, chunk, width)
        readings = {
            (method, reading): read[:, block.methods.index(method)] == number
            for number, (method, reading, _) in enumerate(marker.readings, 1)
        }

        def entries(numbers: Floats) -> dict[RowKey, int]:
            places = zip(*(axis.tolist() for axis in np.nonzero(numbers)), strict=True)
            return {(block.start + r, block.methods[m]): int(numbers[r, m]) - 1 for r, m in places}

        return cls(
            block.start,
            block.methods,
            rows,
            {call: marker.failures[k][1] for call, k in entries(rows[..., 0]).items()},
            {call: tuple(marker.warnings[k][1]) for call, k in entries(warned).items()},
            {method: marker.seconds_of(method) for method in block.methods},
            named,
            readings,
        )


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else float(f"{seconds:.4g}")
