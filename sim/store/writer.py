"""The one writer of a store."""

import json
import os
import shutil
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from estimators.errors import InputError
from sim.config.plan import Plan
from sim.store import chunks
from sim.store.files import PARTIAL, flush_folder, write_atomically
from sim.store.journal import Marker, append_to_journal, read_journal
from sim.store.lock import WriterLock
from sim.store.manifest import GROUP, JOURNAL, LOCK, MANIFEST, STAMP, Manifest
from sim.store.summary import journal_has_lost_lines
from sim.store.tally import Tally
from sim.studies.protocol import get_study
from sim.studies.scenario import Scenario, bind_scenarios


def reconcile(root: Path, plan: Plan) -> tuple[Manifest, list[Scenario], bool]:
    """What a store would hold after taking on a plan, and whether it starts afresh. Nothing is written.

    A store in which no replicate has completed holds no results, so any study may replace it.
    """
    _check_writable(root)
    if plan.target_mcse is not None:
        get_study(plan.settings["study"]).least_mcse({}, 0)  # refused by a study that has no such measure
    stored = None if _is_vacant(root) else Manifest.read(root)
    markers = read_journal(root / GROUP / JOURNAL)[0] if stored else []
    proven = Tally(stored, markers).proven_methods() if stored else []
    if stored and not proven and journal_has_lost_lines(root):  # it did hold results
        proven = stored.plan.methods
    if stored is None or not proven:
        scenarios = bind_scenarios(plan)
        manifest = Manifest.describe(plan, scenarios)
        manifest.runs = stored.runs if stored else []
        return manifest, scenarios, True
    try:
        # A plan that was too ambitious can be cut back, but not below what is committed.
        reached = max((marker.block.stop for marker in markers), default=1)
        wider = replace(plan.including(stored.plan), replicates=max(plan.replicates, reached))
        scenarios = bind_scenarios(wider)
    except InputError as error:
        bind_scenarios(plan)  # a mistake of the request's own comes first
        raise InputError(f"{root} holds a study that this one cannot extend: {error}") from None
    return Manifest.describe(wider, scenarios, stored, proven), scenarios, False


class StoreWriter:
    """Holds the lock, and creates or extends the store to hold a plan."""

    def __init__(self, root: Path, plan: Plan) -> None:
        self.root, self.folder = root, root / GROUP
        before = self._state()
        self.manifest, self.scenarios, afresh = reconcile(root, plan)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lock = WriterLock(self.folder / LOCK, str(root))
        except OSError as error:
            raise InputError(f"cannot write to {root}: {error.strerror}") from None
        try:
            if self._state() != before:  # another driver wrote between the check and the lock
                self.manifest, self.scenarios, afresh = reconcile(root, plan)
            if afresh:
                self._clear()
            self.save_manifest()
            self.markers, self.position = read_journal(self.folder / JOURNAL)
        except BaseException:
            self.lock.release()
            raise
        self._widths = {scenario.id: scenario.layout.width for scenario in self.manifest.scenarios}
        self._arrays: set[Path] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.lock.release()

    def save_manifest(self) -> None:
        self.lock.check()
        write_atomically(self.folder / MANIFEST, json.dumps(self.manifest.to_json()).encode())
        if not (self.folder / ".zgroup").exists():
            write_atomically(self.folder / ".zgroup", chunks.GROUP)
        flush_folder(self.folder)

    def commit(self, blocks: Sequence[tuple[Marker, bytes]]) -> None:
        """Data, flush, then markers: a crash in between leaves chunks that count for nothing."""
        self.lock.check()
        folders = set()
        for marker, content in blocks:
            path = chunks.chunk_path(self.folder, marker.block)
            if path.parent not in self._arrays:
                self._create_array(path.parent, marker)
                folders |= {path.parent.parent, self.folder}
            if zlib.crc32(content) != marker.checksum:
                raise OSError(f"the block for {path} was damaged on its way from the worker")
            write_atomically(path, content)
            folders.add(path.parent)
        for folder in folders:
            flush_folder(folder)
        self.position = append_to_journal(self.folder / JOURNAL, self.position, [marker for marker, _ in blocks])

    def drop(self, markers: Sequence[Marker]) -> None:
        """Withdraw damaged blocks."""
        self.lock.check()
        withdrawn = [Marker(marker.block, 0, dropped=True) for marker in markers]
        self.position = append_to_journal(self.folder / JOURNAL, self.position, withdrawn)
        for marker in markers:
            chunks.chunk_path(self.folder, marker.block).unlink(missing_ok=True)

    def _create_array(self, path: Path, marker: Marker) -> None:
        path.mkdir(parents=True, exist_ok=True)
        if not (path.parent / ".zgroup").exists():
            write_atomically(path.parent / ".zgroup", chunks.GROUP)
        width = self._widths[marker.block.scenario]
        write_atomically(path / ".zarray", chunks.array_metadata(marker.block, width, self.manifest.plan.replicates))
        self._arrays.add(path)

    def _state(self) -> list[tuple[int, int]]:
        paths = [self.folder / MANIFEST, self.folder / JOURNAL]
        with suppress(OSError):
            return [(path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.exists()]
        return []

    def _clear(self) -> None:
        for name in (STAMP, JOURNAL):
            (self.folder / name).unlink(missing_ok=True)
        for old in self.folder.glob("scenario*"):
            shutil.rmtree(old)


def _is_vacant(root: Path) -> bool:
    """Whether there is nothing at `root`, or only what a driver killed while creating the store left."""
    if not root.exists():
        return True
    if root.is_dir() and (root / GROUP / MANIFEST).exists():
        return False
    leftovers = {root / GROUP, root / GROUP / LOCK, root / GROUP / (MANIFEST + PARTIAL)}
    if root.is_dir() and not (root / GROUP).is_file() and all(path in leftovers for path in root.rglob("*")):
        return True
    raise InputError(f"{root} exists and is not a covsim store; nothing was changed. Give another out=")


def _check_writable(root: Path) -> None:
    try:
        existing = next(path for path in (root.absolute(), *root.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"cannot write to {root}: {error.strerror}") from None
    if existing != root.absolute() and not existing.is_dir():
        raise InputError(f"cannot write to {root}: {existing} is not a folder")
    if existing.is_dir() and not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {root}: no permission to write in {existing}")
