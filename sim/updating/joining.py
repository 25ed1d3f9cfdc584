"""Joining the results that several stores have of one scenario into the blocks of another store."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.errors import InputError
from sim.config.plan import DESIGN
from sim.store import legacy
from sim.store.comparing import Computed, difference, unequal_replicates
from sim.store.counts import MethodCounts
from sim.store.journal import largest_block
from sim.store.manifest import Manifest, StoredScenario
from sim.store.reader import Snapshot
from sim.store.results import Results
from sim.studies.outputs import outputs_at
from sim.wording import scenario_name

#: A store, and one of its scenarios.
Origin = tuple[Snapshot, StoredScenario]


class _Stretch(NamedTuple):
    """A range of replicates that are all available from the same stores, for the same methods."""

    start: int
    stop: int
    sources: list[Origin]
    #: Method ids of the new store. `untimed` has the methods whose results come from format 1, which has no timings. A
    #: block cannot mix timed and untimed results of one method.
    methods: tuple[int, ...]
    untimed: frozenset[int]


def joined_blocks(
    manifest: Manifest, scenario: StoredScenario, sources: Sequence[Origin], held: Mapping[str, MethodCounts]
) -> Iterator[Results]:
    """The largest blocks that the sources can fill, without the replicates that are `held` already."""
    piece = min((snapshot.piece_size() for snapshot, _ in sources), default=1)
    waiting = list(_stretches(manifest, sources, held))[::-1]
    while waiting:
        first, end = waiting[-1], waiting[-1].start
        for own in reversed(waiting):
            if (own.start, own.methods, own.untimed) != (
                end,
                first.methods,
                first.untimed,
            ) or end - first.start > piece:
                break
            end = own.stop
        stop = first.start + largest_block(first.start, min(end - first.start, piece))
        block, seconds = (
            Results.empty(first.start, stop, first.methods, scenario.layout.width),
            defaultdict[int, float](float),
        )
        while waiting and waiting[-1].start < stop:
            own = waiting.pop()
            if own.stop > stop:
                waiting.append(own._replace(start=stop))
            part = Results.empty(own.start, min(own.stop, stop), own.methods, scenario.layout.width)
            block.fill(_joined(manifest, scenario, own.sources, part))
            for method, each in part.seconds.items():
                seconds[method] += (each or 0) * len(part.rows) / len(block.rows)
        block.seconds = {method: None if method in first.untimed else each for method, each in seconds.items()}
        yield block


def _stretches(manifest: Manifest, sources: Sequence[Origin], held: Mapping[str, MethodCounts]) -> Iterator[_Stretch]:
    """Split the replicates into stretches.

    This takes one pass over the ends of all blocks, so the time depends on the number of blocks and not on the number
    of stores.
    """
    changes: defaultdict[int, list[tuple[int, int, bool]]] = defaultdict(list)
    for number, (snapshot, stored) in enumerate(sources):
        ids = {theirs: manifest.method_ids.get(name) for name, theirs in snapshot.manifest.method_ids.items()}
        for marker in snapshot.markers_of(stored):
            for theirs, edge in itertools.product(marker.block.methods, (marker.block.start, marker.block.stop)):
                ours = ids.get(theirs)
                if ours is not None:
                    changes[edge].append((number, ours, legacy.is_of_format_1(marker, theirs)))
    names, present = manifest.method_names, set[tuple[int, int, bool]]()
    for start, stop in itertools.pairwise(sorted({*changes, *(e for cell in held.values() for e in cell.edges)})):
        for change in changes[start]:
            present ^= {change}
        if wanted := [own for own in present if not held[names[own[1]]].has(start)]:
            holders = [sources[number] for number in sorted({number for number, _, _ in wanted})]
            methods = tuple(sorted({method for _, method, _ in wanted}))
            yield _Stretch(start, stop, holders, methods, frozenset(m for _, m, is_untimed in wanted if is_untimed))


def _joined(manifest: Manifest, scenario: StoredScenario, sources: Sequence[Origin], joint: Results) -> Results:
    holders: dict[int, Snapshot] = {}
    for snapshot, stored in sources:
        found = snapshot.results(stored, joint.start, joint.stop)
        found.rows = scenario.layout.rearranged(found.rows, stored.layout)
        for name, theirs in snapshot.manifest.method_ids.items():
            ours, rows = manifest.method_ids.get(name), found.rows[:, found.methods.index(theirs)]
            if ours not in joint.methods or np.isnan(rows[0, 0]):
                continue
            if ours not in holders:
                joint.fill(found, {theirs: ours})
                holders[ours] = snapshot
            elif {name, DESIGN}.isdisjoint(manifest.plan.unchecked):
                exempt = manifest.plan.unchecked_outputs(name)
                if words := _first_difference(joint, found, (ours, theirs), scenario, name, exempt):
                    raise InputError(
                        f"{holders[ours].root.name} and {snapshot.root.name} disagree on method {name}: {words}. "
                        f"Resume the outdated store with --redo {name}, --drop {name} or --retry-failed"
                    )
    return joint


def _first_difference(
    one: Results, other: Results, ids: tuple[int, int], scenario: StoredScenario, method: str, exempt: Sequence[str]
) -> str | None:
    """The first replicate that differs, in words. What a store of an earlier release lacks is no difference."""
    peers, layout = one.rows[:64, one.methods.index(ids[0])], scenario.layout
    outputs = [
        outputs_at(own.outputs, np.s_[:, own.methods.index(k)]) for own, k in zip((one, other), ids, strict=True)
    ]
    if not all(outputs):
        exempt = [*outputs[0], *outputs[1]]
    for replicate in unequal_replicates(one, other, ids):
        first, second = Computed.among(one, (replicate, ids[0])), Computed.among(other, (replicate, ids[1]))
        where = f"replicate {replicate} of {scenario_name(scenario.labels)}"
        if (first.failure is None) != (second.failure is None):
            return f"{where} failed in only one of them"
        first = replace(first, row=legacy.as_stored(layout, first.row, second.row))
        second = replace(second, row=legacy.as_stored(layout, second.row, first.row))
        found = difference(first, second, peers, exempt)
        if found is not None and found.outputs:
            return f"{where} {found.words}; for a timing, resume one store with unchecked={method}.{found.outputs[0]}"
        if found is not None:
            return f"{where} {found.words}"
    return None
