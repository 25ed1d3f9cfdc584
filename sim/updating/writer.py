"""The one writer of a store."""

import errno
import json
import shutil
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from estimators.errors import InputError
from sim.config.trees import Tree
from sim.store import chunks, code, legacy
from sim.store.files import flush_folder, write_atomically
from sim.store.journal import Journal, Marker, append_to_journal, as_lines, read_journal
from sim.store.lock import WriterLock
from sim.store.manifest import GROUP, JOURNAL, LOCK, MANIFEST, SPARE_MANIFEST, STAMP
from sim.store.summary import journal_damage, write_summary
from sim.updating.extension import StoreUpdate, check_writable, is_vacant

if TYPE_CHECKING:
    import xarray as xr

Result = TypeVar("Result")

#: Errors that are not worth retrying. A full disk is retried, because other users may free some space.
LASTING = (errno.EFBIG,)
_PAUSES = (0.1, 0.4, 1.5, 4.0, 9.0)


class StoreWriter:
    """Holds the lock, and creates, extends or repairs the store as `propose()` describes.

    `entry` is added to the store's log of runs if there is a repair. `say` receives the messages for the user.
    """

    def __init__(self, root: Path, propose: Callable[[], StoreUpdate], entry: Tree, say: Callable[[str], None]) -> None:
        self.root, self.folder, self._say = root, root / GROUP, say
        self._arrays: set[Path] = set()
        self._is_out_of_patience = False
        check_writable(root)
        first = propose() if is_vacant(root) else None  # a refused study leaves no folder behind
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lock = WriterLock(self.folder.absolute() / LOCK, str(root))
        except OSError as error:
            raise InputError(f"cannot write to {root}: {error.strerror}") from None
        with ExitStack() as on_error:
            on_error.callback(self.lock.release)
            self.update = first if first and is_vacant(root) else propose()
            self.manifest = self.update.manifest
            self._take_on(self.update, entry)
            on_error.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.lock.release()

    def save_manifest(self) -> None:
        def save() -> None:
            content = json.dumps(self.manifest.to_json()).encode()
            for name in (MANIFEST, SPARE_MANIFEST):
                write_atomically(self.folder / name, content)
            if not (self.folder / ".zgroup").exists():
                write_atomically(self.folder / ".zgroup", chunks.GROUP_METADATA)
            flush_folder(self.folder)

        self.patiently(save)

    def save_summary(self, cube: "xr.Dataset") -> None:
        self.patiently(lambda: write_summary(self.root, cube, self.manifest, self.position))

    def commit(self, blocks: Sequence[tuple[Marker, bytes]]) -> None:
        """Write and flush the chunks, and then add their markers to the journal.

        A crash between the two steps leaves chunks without markers, which are ignored.
        """

        def write() -> None:
            folders = set()
            for marker, content in blocks:
                path = chunks.chunk_path(self.folder, marker)
                if path.parent not in self._arrays:
                    self._create_array(path.parent, marker)
                    folders |= {path.parent.parent, self.folder}
                write_atomically(path, content)
                folders.add(path.parent)
            for folder in folders:
                flush_folder(folder)

        if self.manifest.plan.shard is None:
            self.patiently(write)
            self._append([marker for marker, _ in blocks])
        else:
            self._append(self.patiently(lambda: chunks.append_to_pack(self.folder, blocks)))

    def read_journal(self) -> Journal:
        return self.patiently(lambda: read_journal(self.folder / JOURNAL), writes=False)

    def drop(self, markers: Sequence[Marker]) -> None:
        """Remove blocks from the journal, and delete their chunks."""
        self._append([Marker(marker.block, 0, dropped=True) for marker in markers])
        for marker in markers:
            with suppress(OSError):
                chunks.chunk_path(self.folder, marker).unlink()

    def patiently(self, action: Callable[[], Result], writes: bool = True) -> Result:
        """Run an action, and retry it after an OSError, because shared file systems have short failures.

        The action must be safe to repeat.
        """
        pauses = [] if self._is_out_of_patience else list(_PAUSES)
        while True:
            try:
                if writes:
                    self.lock.check()
                return action()
            except OSError as error:
                if error.errno in LASTING or not pauses:
                    self._is_out_of_patience = error.errno in (errno.ENOSPC, errno.EDQUOT)
                    raise
                self._say(
                    f"The store could not be written or read, and will be tried again in {pauses[0]:g} s: {error}"
                )
                time.sleep(pauses.pop(0))

    def _append(self, markers: Sequence[Marker]) -> None:
        if markers:
            self.position = self.patiently(lambda: append_to_journal(self.folder / JOURNAL, self.position, markers))

    def _take_on(self, update: StoreUpdate, entry: Tree) -> None:
        """Apply an update to the store.

        A repair takes effect in a single write, either of the manifest or of a block's line in the journal. The other
        steps only clean up.
        """
        if update.afresh:
            self._clear()
        markers = self._mend_journal()
        if update.corrected:  # the summary no longer counts as current
            (self.folder / STAMP).unlink(missing_ok=True)
        live = set(self.manifest.method_ids.values())

        def is_due(marker: Marker) -> bool:
            reasons = {reason for method, reason, _ in marker.failures if method in live}
            is_outdated = reasons & legacy.OUTDATED_FAILURES
            return bool(reasons and not marker.retry and (update.repair.retry_failed or is_outdated))

        if update.repair:
            logged = {"outcome": str(update.repair), "dropped": list(update.repair.drop)}
            self.manifest.runs.append(entry | logged)
            self._say(f"Repairing the store: {update.repair}.")
        self._append([replace(marker, retry=True) for marker in markers if is_due(marker)])
        self.patiently(lambda: code.write_contents(self.root, update.contents))
        self.save_manifest()
        self.patiently(lambda: code.tidy(self.root, self.manifest))
        self.drop([marker for marker in markers if live.isdisjoint(marker.block.methods)])
        self.markers = self.read_journal().markers

    def _mend_journal(self) -> list[Marker]:
        journal = self.read_journal()
        self.position = journal.position
        if damage := journal_damage(self.root, journal):
            self._say(f"warning: {damage}; what is missing will be computed again.")
        if journal.damaged_lines:
            content = as_lines(journal.markers)
            write_atomically(self.folder / JOURNAL, content)
            self.position = len(content), zlib.crc32(content)
        return journal.markers

    def _create_array(self, path: Path, marker: Marker) -> None:
        """Create a zarr array's folder and metadata.

        Only other zarr readers need the metadata, so they are not flushed.
        """
        path.mkdir(parents=True, exist_ok=True)
        if path.parent not in self._arrays:
            (path.parent / ".zgroup").write_bytes(chunks.GROUP_METADATA)
        (path / ".zarray").write_bytes(chunks.array_metadata(marker, self.manifest.plan.replicates))
        self._arrays |= {path, path.parent}

    def _clear(self) -> None:
        for name in (STAMP, JOURNAL, chunks.PACK):
            (self.folder / name).unlink(missing_ok=True)
        for old in self.folder.glob("scenario*"):
            shutil.rmtree(old)
