"""The shards of a job array. They lie in a folder beside their store, until their results have been added to it."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from sim.config.shards import Shard
from sim.config.trees import stable_hash
from sim.store.controls import Control
from sim.store.counts import Counts
from sim.store.files import write_atomically
from sim.store.journal import Marker, read_journal
from sim.store.manifest import CODE, GROUP, JOURNAL, MANIFEST, Manifest

_INDEX, _SEED = "array.json", "seed"


def shard_folder(store: Path) -> Path:
    return store.absolute().with_name(f"{store.absolute().name}.shards")


@dataclass(frozen=True)
class JobArray:
    store: Path
    total: int
    #: A hash of what the shards compute. Shards with another digest are out of date.
    digest: int
    #: The store's ids of the shards' scenarios and methods, in the shards' order.
    scenarios: list[int]
    methods: list[int]
    #: `already_done` is, for each scenario, the number of first replicates that the store has already. `replicates` is
    #: the planned number per scenario.
    already_done: list[int]
    replicates: int

    @classmethod
    def read(cls, store: Path) -> Self | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return cls(store, **json.loads((shard_folder(store) / _INDEX).read_bytes()))
        return None

    @classmethod
    def for_what_is_missing(
        cls, root: Path, manifest: Manifest, counts: Counts, total: int, controls: Sequence[Control]
    ) -> Self:
        """Set up the shards for the replicates that the store lacks.

        Existing shards are continued if they belong to the same plan. Their results must already have been added to the
        store. Every shard must reproduce the `controls`.
        """
        identities = [(own.identity, own.method_identities) for own in manifest.scenarios]
        digest = stable_hash(
            [identities, manifest.method_ids, manifest.plan.replicates, total, sorted(manifest.code.hashes())]
        )
        known = cls.read(root)
        if known is not None and known.digest == digest:
            _write_seed(root, known._seed(manifest, controls))
            return known
        remove_shards(root)
        cells, replicates = [counts.cells(own.id) for own in manifest.scenarios], manifest.plan.replicates
        names = [name for name in manifest.plan.methods if any(own[name].committed < replicates for own in cells)]
        done = [min((own[name].from_the_start for name in names), default=replicates) for own in cells]
        ids = [own.id for own in manifest.scenarios], [manifest.method_ids[name] for name in names]
        array = cls(root, total, digest, *ids, done, replicates)
        _write_seed(root, array._seed(manifest, controls))
        index = {key: value for key, value in asdict(array).items() if key != "store"}
        write_atomically(shard_folder(root) / _INDEX, json.dumps(index).encode())
        return array

    def _seed(self, manifest: Manifest, controls: Sequence[Control]) -> Manifest:
        others = [name for name, method in manifest.method_ids.items() if method not in self.methods]
        plan = replace(manifest.plan.without(others), shard=f"1/{self.total}", already_done=self.already_done)
        scenarios = [replace(own, id=number, stopped_at=None) for number, own in enumerate(manifest.scenarios)]
        ids = {name: number for number, name in enumerate(plan.methods)}
        own = [replace(one, scenario=self.scenarios.index(one.scenario)) for one in controls if one.method in ids]
        return replace(
            manifest, plan=plan, scenarios=scenarios, method_ids=ids, next_method_id=len(ids), runs=[], controls=own
        )

    def path(self, number: int) -> Path:
        return shard_folder(self.store) / f"{number}.zarr"

    def opened(self, number: int) -> Manifest:
        """Create a shard's store if needed, and return the manifest that it should have.

        A new shard has the study's saved code and no results.
        """
        root, seed = self.path(number), shard_folder(self.store) / _SEED
        manifest = Manifest.read(seed)
        manifest.plan = replace(manifest.plan, shard=f"{number}/{self.total}")
        _link_code(seed, root)
        if not (root / GROUP / MANIFEST).exists():
            write_atomically(root / GROUP / MANIFEST, json.dumps(manifest.to_json()).encode())
        return manifest

    def markers(self, number: int) -> Iterator[Marker]:
        """The markers of a shard, with the ids that their scenarios and methods have in the main store."""
        for marker in read_journal(self.path(number) / GROUP / JOURNAL).markers:
            block, ids = marker.block, self.methods
            yield replace(
                marker,
                block=replace(
                    block, scenario=self.scenarios[block.scenario], methods=tuple(ids[m] for m in block.methods)
                ),
                failures=[(ids[method], reason, count) for method, reason, count in marker.failures],
                warnings=[(ids[method], texts, count, first) for method, texts, count, first in marker.warnings],
                outputs=[],
                readings=[(ids[method], reading, count) for method, reading, count in marker.readings],
            )

    def count_into(self, counts: Counts) -> None:
        """Add the blocks that the store has not gathered yet."""
        for marker in (marker for number in range(1, self.total + 1) for marker in self.markers(number)):
            block = marker.block
            if not any(counts.cell(block.scenario, method).has(block.start) for method in block.methods):
                counts.add(marker)

    def unfinished(self, counts: Counts) -> list[int]:
        """The numbers of the shards that have replicates which are missing from `counts`."""

        def lacks(shard: Shard, scenario: int, first: int) -> bool:
            cells = [counts.cell(scenario, method) for method in self.methods]
            return not all(cell.has_all(*ends) for ends in shard.stretches(first, self.replicates) for cell in cells)

        places = list(zip(self.scenarios, self.already_done, strict=True))
        return [k for k in range(1, self.total + 1) if any(lacks(Shard(k, self.total), *own) for own in places)]


def set_shards_aside(store: Path) -> Path:
    """Give the folder of shards a name that no run uses, and return its new path."""
    folder = shard_folder(store)
    names = (folder.with_name(f"{folder.name}.unmerged{number}") for number in itertools.count(1))
    return folder.rename(next(name for name in names if not name.exists()))


def remove_shards(store: Path) -> None:
    """Call this only when all their results are in the store."""
    (shard_folder(store) / _INDEX).unlink(missing_ok=True)
    shutil.rmtree(shard_folder(store), ignore_errors=True)


def _write_seed(store: Path, manifest: Manifest) -> None:
    seed = shard_folder(store) / _SEED
    _link_code(store, seed)
    write_atomically(seed / GROUP / MANIFEST, json.dumps(manifest.to_json()).encode())


def _link_code(source: Path, target: Path) -> None:
    """Hard-link the saved code into another store. A thousand copies of the saved data files would waste space."""
    folder = target / GROUP / CODE
    folder.mkdir(parents=True, exist_ok=True)
    for path in (source / GROUP / CODE).iterdir():
        if len(path.name) == 64 and not (folder / path.name).exists():
            try:
                os.link(path, folder / path.name)
            except OSError:
                write_atomically(folder / path.name, path.read_bytes())
