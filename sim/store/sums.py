"""Streaming sums whose rounding does not depend on how the replicates were cut into blocks.

Every sum follows one binary tree over the replicate index. A block is a whole subtree, so any
blocks, arriving in any order, give the same bits; and only O(log replicates) nodes are held.
"""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.common.types import Flags, Floats
from sim.measures.average import Average
from sim.store.array_pool import ArrayPool, PooledArray
from sim.store.chunks import read_chunk
from sim.store.journal import Block, Marker
from sim.store.manifest import Manifest
from sim.store.results import Results
from sim.studies.outputs import outputs_at
from sim.studies.protocol import Layout, Study

_SLAB_VALUES = 1 << 16  # the most values that are measured at once, so that temporary arrays stay in the cache


#: The first four arrays of an `Average`, by name. The key "" holds all of the study's measures, and each output has its
#: own key. The measures whose spread is reported are also under `_SPREADS`, with all six arrays.
Sums = dict[str, Floats]
_SPREADS = "_spreads"
#: Sums whose arrays may be in the file of an `ArrayPool`.
PooledSums = Mapping[str, PooledArray]


class Totals(NamedTuple):
    measures: dict[str, Average]
    outputs: dict[str, Average]


def block_sums(study: Study, layout: Layout, results: Results) -> list[Sums]:
    """The sums of a block, with one entry for each of its methods."""
    return [
        _of_measures(study, layout, results.rows[:, k])
        | {name: _of_output(own) for name, own in outputs_at(results.outputs, np.s_[:, k]).items()}
        for k in range(len(results.methods))
    ]


def _of_measures(study: Study, layout: Layout, rows: Floats) -> Sums:
    if rows.size > _SLAB_VALUES and len(rows) > 1:
        half = len(rows) // 2
        return _all_joined(_of_measures(study, layout, rows[:half]), _of_measures(study, layout, rows[half:]))
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(rows), layout)

    def summed(names: Iterable[str], arrays: int) -> Floats:
        values = np.concatenate([measures[name].reshape(len(rows), -1) for name in names], axis=1)
        undefined = np.isnan(values)
        undefined[rows[:, 0] != 0] = True
        sums, is_used = np.zeros((arrays, values.shape[1])), ~undefined.all(axis=0)
        if is_used.all():
            return _summed(values, undefined, arrays)
        sums[:, is_used] = _summed(values[:, is_used], undefined[:, is_used], arrays)
        return sums

    return {"": summed(measures, 4), _SPREADS: summed(study.spreads(layout), 6)}


def _of_output(values: Floats) -> Floats:
    undefined = np.isnan(values)
    # -0 becomes 0, because the sign of a zero sum would depend on the blocks.
    return _summed(np.where(undefined | (values == 0), 0.0, values), undefined)


def _summed(values: Floats, undefined: Flags, arrays: int = 4) -> Floats:
    values[undefined] = 0
    sums: Floats = np.zeros((arrays, *values.shape))
    with np.errstate(all="ignore"):
        sums[0], sums[1], sums[2] = ~undefined, values, values * values
    while sums.shape[1] > 1:
        sums = joined(sums[:, 0::2], sums[:, 1::2])
    return sums[:, 0].copy()


def joined(one: Floats, other: Floats) -> Floats:
    """The sums of two sets of replicates, from those of each (Chan, Golub and LeVeque, 1983)."""
    with np.errstate(all="ignore"):
        sums, weight = one + other, one[0] * other[0]
        gap = one[1] * other[0] - other[1] * one[0]
        sums[3] += gap * gap / np.maximum(weight * sums[0], 1)
        if len(sums) > 4:
            _add_higher_terms(sums, one, other, -gap / np.maximum(weight, 1))
    return sums


def _add_higher_terms(sums: Floats, one: Floats, other: Floats, shift: Floats) -> None:
    """Correct the third and fourth powers about the mean for the `shift` from one's mean to the other's (Pébay, 2008).

    Every term is written so that exchanging the two sets does not change a bit.
    """
    count = np.maximum(sums[0], 1)
    ours, theirs = one[0] / count, other[0] / count
    both, square = count * (ours * theirs), shift * shift
    sums[4] += shift * (square * both * (ours - theirs) + 3 * (ours * other[3] - theirs * one[3]))
    sums[5] += (
        square * square * both * (1 - 3 * (ours * theirs))
        + 6 * square * (ours * ours * other[3] + theirs * theirs * one[3])
        + 4 * shift * (ours * other[4] - theirs * one[4])
    )


def _all_joined(one: Sums, other: Sums) -> Sums:
    return one | other | {name: joined(one[name], other[name]) for name in one.keys() & other.keys()}


def _put_into(pool: ArrayPool, sums: Sums) -> PooledSums:
    return {name: pool.put(array) for name, array in sums.items()}


def _taken_from(pool: ArrayPool, sums: PooledSums) -> Sums:
    return {name: pool.take(held) for name, held in sums.items()}


class SumTree:
    """The sums of one method in one scenario."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]], pool: ArrayPool, spreads: Sequence[str]) -> None:
        self._shapes, self._pool = shapes, pool
        self._spreads = {name: shapes[name] for name in spreads}
        self._nodes: dict[tuple[int, int], PooledSums] = {}

    def add(self, start: int, size: int, sums: Sums) -> None:
        while (sibling := self._nodes.pop((start ^ size, size), None)) is not None:
            sums = _all_joined(sums, _taken_from(self._pool, sibling))
            start, size = start & ~size, 2 * size
        self._nodes[start, size] = _put_into(self._pool, sums)

    def totals(self) -> Totals:
        total: Sums = {
            "": np.zeros((4, sum(map(math.prod, self._shapes.values())))),
            _SPREADS: np.zeros((6, sum(map(math.prod, self._spreads.values())))),
        }
        for _, node in sorted(self._nodes.items()):
            total = _all_joined(total, {name: self._pool.look_at(held) for name, held in node.items()})
        averages = _averages(total.pop(""), self._shapes) | _averages(total.pop(_SPREADS), self._spreads)
        return Totals(averages, {name: Average(*sums) for name, sums in total.items()})


def _averages(sums: Floats, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Average]:
    averages, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        averages[name] = Average(*(row.reshape(shape) for row in sums[:, start:stop]))
        start = stop
    return averages


def measure_shapes(study: Study, layout: Layout) -> dict[str, tuple[int, ...]]:
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(np.full((1, layout.width), np.nan)), layout)
    return {name: value.shape[1:] for name, value in measures.items()}


class WaitingSums:
    """The sums of blocks that are not committed yet. Dozens of blocks per worker can wait for a control."""

    def __init__(self, folder: Path) -> None:
        self._pool, self._lock = ArrayPool(folder), threading.Lock()

    def put(self, block: Sequence[Sums]) -> list[PooledSums]:
        with self._lock:
            return [_put_into(self._pool, sums) for sums in block]

    def take(self, block: Sequence[PooledSums]) -> list[Sums]:
        with self._lock:
            return [_taken_from(self._pool, sums) for sums in block]


class StudySums:
    """The sums of every method in every scenario."""

    def __init__(self, manifest: Manifest, folder: Path | None = None) -> None:
        """Sums that would take much memory are kept in a file in `folder`, or else in the temporary folder."""
        self._study, self._pool, self._method_ids = manifest.study, ArrayPool(folder), manifest.method_ids
        self._layouts: dict[int, Layout] = {}
        self._trees: dict[tuple[int, int], SumTree] = {}
        for scenario in manifest.scenarios:
            self.add_scenario(scenario.id, scenario.layout)

    def add_scenario(self, scenario: int, layout: Layout) -> None:
        self._layouts[scenario], shapes = layout, measure_shapes(self._study, layout)
        for method in self._method_ids.values():
            self._trees[scenario, method] = SumTree(shapes, self._pool, self._study.spreads(layout))

    def add(self, block: Block, sums: Sequence[Sums]) -> None:
        for method, method_sums in zip(block.methods, sums, strict=True):
            if (block.scenario, method) in self._trees:  # otherwise the method has been replaced
                self._trees[block.scenario, method].add(block.start, block.size, method_sums)

    def add_stored(self, folder: Path, marker: Marker) -> None:
        """Read a committed block, verify it and add it."""
        layout = self._layouts[marker.block.scenario]
        results = Results.decode(marker, read_chunk(folder, marker), layout.width)
        self.add(marker.block, block_sums(self._study, layout, results))

    def totals(self, scenario: int, method: str) -> Totals:
        return self._trees[scenario, self._method_ids[method]].totals()
