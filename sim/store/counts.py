"""Counts from the journal alone: which replicates are committed, how many failed or warned, and their CPU time."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sim.not_applicable import NOT_APPLICABLE, is_not_applicable
from sim.store.journal import Marker
from sim.store.manifest import Manifest
from sim.studies.outputs import Shape, widest
from sim.studies.readings import UNRECORDED, ResultReading, from_text
from sim.wording import kind_of

_MOST_REASONS = 50  # per method and scenario; messages that quote numbers can all differ
_OTHER_REASONS = "other reasons (`covsim export` lists each)"
_OTHER_WARNINGS = "other warnings (`covsim export` lists each)"


@dataclass
class MethodCounts:
    """The counts of one method in one scenario."""

    #: The committed ranges of replicates, as an ascending list: start, stop, start, stop, …
    edges: list[int] = field(default_factory=list)
    committed: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    #: `warned` counts the replicates with any warning. For each kind of warning, `warnings` has the number of
    #: replicates, the first of them, and the text in that replicate.
    warned: int = 0
    warnings: dict[str, tuple[int, int, str]] = field(default_factory=dict)
    timed: int = 0
    seconds: float = 0.0
    #: The number of replicates that the method does not apply to, and the reason that sorts first.
    not_applicable: int = 0
    why_not: str = ""
    outputs: dict[str, Shape] = field(default_factory=dict)
    #: `read` counts the replicates that have a reading. Readings that differ only in their unused names are joined, and
    #: `readings` has each with its number of replicates.
    read: int = 0
    readings: dict[ResultReading, tuple[ResultReading, int]] = field(default_factory=dict)

    @property
    def seconds_each(self) -> float:
        return self.seconds / self.timed if self.timed else math.nan

    def add_warning(self, message: str, count: int, first: int) -> None:
        kind = kind_of(message)
        if kind not in self.warnings and len(self.warnings) >= _MOST_REASONS:
            kind = message = _OTHER_WARNINGS
        known = self.warnings.get(kind, (0, first, message))
        self.warnings[kind] = (known[0] + count, *min(known[1:], (first, message)))

    def add_reading(self, text: str, count: int) -> None:
        self.read += count
        for reading in from_text(text):
            key = reading.without_unused()
            known, earlier = self.readings.get(key, (key, 0))
            self.readings[key] = known.with_unused_of(reading), earlier + count

    @property
    def failed(self) -> int:
        return self.reasons.total()

    @property
    def completed(self) -> int:
        return self.committed - self.failed - self.not_applicable

    def has(self, replicate: int) -> bool:
        return bisect_left(self.edges, replicate + 1) % 2 == 1

    def has_all(self, start: int, stop: int) -> bool:
        place = bisect_left(self.edges, start + 1)
        return place % 2 == 1 and self.edges[place] >= stop

    @property
    def from_the_start(self) -> int:
        """How many replicates it has before its first gap."""
        return self.edges[1] if self.has(0) else 0

    def flip(self, start: int, stop: int) -> None:
        """Add a range of replicates that was wholly absent, or remove one that was wholly present."""
        for edge in (start, stop):
            place = bisect_left(self.edges, edge)
            if self.edges[place : place + 1] == [edge]:
                del self.edges[place]
            else:
                self.edges.insert(place, edge)


class Counts:
    def __init__(self, manifest: Manifest, markers: Iterable[Marker] = ()) -> None:
        self.manifest = manifest
        self._cells: defaultdict[tuple[int, int], MethodCounts] = defaultdict(MethodCounts)
        for marker in markers:
            self.add(marker)

    def add(self, marker: Marker) -> None:
        block = marker.block
        for method in block.methods:
            cell = self._cells[block.scenario, method]
            cell.flip(block.start, block.stop)
            cell.committed += block.size
            seconds = marker.seconds_of(method)
            if seconds is not None:
                cell.timed += block.size
                cell.seconds += seconds * block.size
        for method, messages, count, first in marker.warnings:
            self._cells[block.scenario, method].warned += count
            for message in messages:
                self._cells[block.scenario, method].add_warning(message, count, first)
        for method, reason, count in marker.failures:
            cell = self._cells[block.scenario, method]
            if is_not_applicable(reason):
                cell.why_not = min(cell.why_not, reason) if cell.not_applicable else reason
                cell.not_applicable += count
            else:
                is_listed = reason in cell.reasons or len(cell.reasons) < _MOST_REASONS
                cell.reasons[reason if is_listed else _OTHER_REASONS] += count
        for method, reading, count in marker.readings:
            self._cells[block.scenario, method].add_reading(reading, count)
        for name, shape, methods in marker.outputs:
            for known in (self._cells[block.scenario, method].outputs for method in methods):
                known[name] = widest(tuple(shape), known.get(name, (1, 1)))

    def outputs(self) -> dict[str, Shape]:
        """The shapes of the outputs of all methods and scenarios, sorted by name."""
        found: dict[str, Shape] = {}
        for name, shape in sorted(pair for cell in self.all_cells() for pair in cell.outputs.items()):
            found[name] = widest(shape, found.get(name, shape))
        return found

    def cell(self, scenario: int, method: int) -> MethodCounts:
        return self._cells[scenario, method]

    def cells(self, scenario: int) -> dict[str, MethodCounts]:
        """The counts of one scenario, by method name."""
        return {name: self._cells[scenario, method] for name, method in self.manifest.method_ids.items()}

    def all_cells(self) -> list[MethodCounts]:
        return [cell for scenario in self.manifest.scenarios for cell in self.cells(scenario.id).values()]

    def proven_methods(self) -> list[str]:
        """The methods that have completed at least one replicate."""
        by_scenario = [self.cells(scenario.id) for scenario in self.manifest.scenarios]
        return [name for name in self.manifest.method_ids if any(cells[name].completed for cells in by_scenario)]

    def progress(self) -> tuple[int, int]:
        """The numbers of replicates done and planned, over all scenarios.

        A replicate counts as the fraction of its methods that are done.
        """
        done = sum(cell.committed for cell in self.all_cells()) // len(self.manifest.method_ids)
        return done, sum(map(self.manifest.share_size, self.manifest.scenarios))

    def failures(self) -> list[dict[str, Any]]:
        return [
            {"scenario": scenario.labels, "method": name, "reason": reason, "count": count}
            for scenario in self.manifest.scenarios
            for name, cell in self.cells(scenario.id).items()
            for reason, count in sorted(cell.reasons.items(), key=lambda item: (-item[1], item[0]))
        ]

    def not_applicable(self) -> list[dict[str, object]]:
        found: list[dict[str, object]] = []
        for scenario in self.manifest.scenarios:
            for name, cell in self.cells(scenario.id).items():
                if cell.not_applicable:
                    reason = cell.why_not.removeprefix(NOT_APPLICABLE).removeprefix(": ")
                    found.append(
                        {"scenario": scenario.labels, "method": name, "reason": reason, "count": cell.not_applicable}
                    )
        return found

    def warnings(self) -> list[dict[str, object]]:
        return [
            {"scenario": scenario.labels, "method": name, "message": message, "count": count, "replicate": first}
            for scenario in self.manifest.scenarios
            for name, cell in self.cells(scenario.id).items()
            for count, first, message in sorted(cell.warnings.values(), key=lambda entry: (-entry[0], entry[1:]))
        ]

    def readings(self) -> list[dict[str, Any]]:
        """How the users' methods were read. An entry concerns `count` of the `completed` replicates of a scenario."""
        entries = []
        for scenario in self.manifest.scenarios:
            for name, cell in self.cells(scenario.id).items():
                counted = sorted(cell.readings.values())
                is_users = isinstance(scenario.method_identities[name]["revision"], str)
                if is_users and cell.read < cell.completed:
                    counted.append((ResultReading(made=(UNRECORDED,)), cell.completed - cell.read))
                where = {"scenario": scenario.labels, "method": name, "completed": cell.completed}
                entries += [where | {"count": count} | reading.to_json() for reading, count in counted]
        return entries
