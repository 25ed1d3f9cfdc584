"""Streaming sums whose rounding does not depend on how the replicates were cut into blocks.

Every sum follows one binary tree over the replicate index. A block is a whole subtree, so any
blocks, arriving in any order, give the same bits; and only O(log replicates) nodes are held.
"""

import math
from collections.abc import Mapping

import numpy as np

from estimators.common.types import Floats
from sim.studies.protocol import Average, Layout, Study

_SLAB_VALUES = 1 << 14  # measured at once, so that the temporaries stay in cache


def block_sums(study: Study, layout: Layout, rows: Floats) -> Floats:
    """Counts, sums and sums of squares of the study's measures, over one method's rows of a block."""
    if rows.size > _SLAB_VALUES and len(rows) > 1:
        half = len(rows) // 2
        with np.errstate(all="ignore"):
            return block_sums(study, layout, rows[:half]) + block_sums(study, layout, rows[half:])
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(rows), layout)
        values = np.concatenate([value.reshape(len(rows), -1) for value in measures.values()], axis=1)
        undefined = np.isnan(values)
        undefined[rows[:, 0] != 0] = True
        values[undefined] = 0
        return np.array([len(rows) - undefined.sum(axis=0), _tree_sum(values), _tree_sum(values * values)])


def _tree_sum(values: Floats) -> Floats:
    while len(values) > 1:
        values = values[0::2] + values[1::2]
    return values[0]


class SumTree:
    """The sums of one method in one scenario."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._nodes: dict[tuple[int, int], Floats] = {}

    def add(self, start: int, size: int, sums: Floats) -> None:
        while (sibling := self._nodes.pop((start ^ size, size), None)) is not None:
            with np.errstate(all="ignore"):
                start, size, sums = start & ~size, 2 * size, sums + sibling
        self._nodes[start, size] = sums

    def averages(self) -> dict[str, Average]:
        total = np.zeros((3, sum(map(math.prod, self._shapes.values()))))
        with np.errstate(all="ignore"):
            for node in sorted(self._nodes):
                total += self._nodes[node]
        averages, start = {}, 0
        for name, shape in self._shapes.items():
            part = total[:, start : (start := start + math.prod(shape))]
            averages[name] = Average(*(row.reshape(shape) for row in part))
        return averages


def measure_shapes(study: Study, layout: Layout) -> dict[str, tuple[int, ...]]:
    with np.errstate(all="ignore"):
        measures = study.measure(layout.unpack(np.full((1, layout.width), np.nan)), layout)
    return {name: value.shape[1:] for name, value in measures.items()}
