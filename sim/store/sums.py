"""Streaming sums whose rounding does not depend on how the replicates were cut into blocks.

Every sum follows one binary tree over the replicate index. A block is a whole subtree, so any
blocks, arriving in any order, give the same bits; and only O(log replicates) nodes are held.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from estimators.common.types import Floats
from sim.store.chunks import decode, read_chunk
from sim.store.journal import Block, Marker
from sim.store.manifest import Manifest
from sim.studies.protocol import Average, Layout, Study

_SLAB_VALUES = 1 << 14  # measured at once, so that the temporaries stay in cache


def block_sums(study: Study, layout: Layout, rows: Floats) -> Floats:
    """The four arrays of an `Average` for each of the study's measures, over one method's rows of a block."""
    if rows.size > _SLAB_VALUES and len(rows) > 1:
        half = len(rows) // 2
        return joined(block_sums(study, layout, rows[:half]), block_sums(study, layout, rows[half:]))
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(rows), layout)
        values = np.concatenate([value.reshape(len(rows), -1) for value in measures.values()], axis=1)
        undefined = np.isnan(values)
        undefined[rows[:, 0] != 0] = True
        values[undefined] = 0
        sums = np.stack([~undefined, values, values * values, np.zeros_like(values)])
    while sums.shape[1] > 1:
        sums = joined(sums[:, 0::2], sums[:, 1::2])
    return sums[:, 0]


def joined(one: Floats, other: Floats) -> Floats:
    """The sums of two sets of replicates, from those of each (Chan, Golub and LeVeque, 1983)."""
    with np.errstate(all="ignore"):
        sums, weight = one + other, one[0] * other[0]
        gap = one[1] * other[0] - other[1] * one[0]
        sums[3] += gap * gap / np.maximum(weight * sums[0], 1)
    return sums


class SumTree:
    """The sums of one method in one scenario."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._nodes: dict[tuple[int, int], Floats] = {}

    def add(self, start: int, size: int, sums: Floats) -> None:
        while (sibling := self._nodes.pop((start ^ size, size), None)) is not None:
            start, size, sums = start & ~size, 2 * size, joined(sums, sibling)
        self._nodes[start, size] = sums

    def averages(self) -> dict[str, Average]:
        total: Floats = np.zeros((4, sum(map(math.prod, self._shapes.values()))))
        for node in sorted(self._nodes):
            total = joined(total, self._nodes[node])
        averages, start = {}, 0
        for name, shape in self._shapes.items():
            part = total[:, start : (start := start + math.prod(shape))]
            averages[name] = Average(*(row.reshape(shape) for row in part))
        return averages


def measure_shapes(study: Study, layout: Layout) -> dict[str, tuple[int, ...]]:
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(np.full((1, layout.width), np.nan)), layout)
    return {name: value.shape[1:] for name, value in measures.items()}


class StudySums:
    """The sums of every method in every scenario."""

    def __init__(self, manifest: Manifest) -> None:
        self._study = manifest.study
        self._layouts = {scenario.id: scenario.layout for scenario in manifest.scenarios}
        self._method_ids = manifest.method_ids
        self._trees: dict[tuple[int, int], SumTree] = {}
        for scenario, layout in self._layouts.items():
            shapes = measure_shapes(self._study, layout)
            self._trees |= {(scenario, method): SumTree(shapes) for method in self._method_ids.values()}

    def add(self, block: Block, sums: Sequence[Floats]) -> None:
        for method, method_sums in zip(block.methods, sums, strict=True):
            if (block.scenario, method) in self._trees:  # else a method that has been replaced
                self._trees[block.scenario, method].add(block.start, block.size, method_sums)

    def add_stored(self, folder: Path, marker: Marker) -> None:
        """Read a committed block, verify it and add it."""
        layout = self._layouts[marker.block.scenario]
        rows, _ = decode(marker, read_chunk(folder, marker), layout.width)
        self.add(marker.block, [block_sums(self._study, layout, rows[:, k]) for k in range(rows.shape[1])])

    def averages(self, scenario: int, method: str) -> dict[str, Average]:
        return self._trees[scenario, self._method_ids[method]].averages()
