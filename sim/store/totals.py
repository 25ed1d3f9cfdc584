"""The running sums of a whole study."""

from collections.abc import Sequence
from pathlib import Path

from estimators.common.types import Floats
from sim.store.chunks import decode, read_chunk
from sim.store.journal import Block, Marker
from sim.store.manifest import Manifest
from sim.store.sums import SumTree, block_sums, measure_shapes
from sim.studies.protocol import Average


class Totals:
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
