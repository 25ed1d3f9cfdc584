"""The summary cube as zarr files at the root of the store.

The cube is many files, replaced one by one. A stamp written last lists their checksums and the
journal position they were derived from, so a reader can tell a whole, current summary from any other.
"""

import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.config.trees import stable_hash
from sim.store.files import write_atomically
from sim.store.journal import Journal, Position, read_journal
from sim.store.manifest import GROUP, JOURNAL, STAMP, Manifest
from sim.wording import count

if TYPE_CHECKING:
    import xarray as xr

_CONSOLIDATED = ".zmetadata"


def write_summary(root: Path, cube: "xr.Dataset", manifest: Manifest, position: Position) -> None:
    files = _as_files(cube)
    for name in sorted(files, key=lambda name: name == _CONSOLIDATED):  # readers start from that one
        path = root / name
        if not (path.exists() and path.read_bytes() == files[name]):
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, files[name], flush=False)  # the stamp shows what a power cut has lost
    for folder in root.iterdir():  # arrays of a study that was replaced
        if (folder / ".zarray").is_file() and f"{folder.name}/.zarray" not in files:
            for path in folder.iterdir():
                path.unlink()
            folder.rmdir()
    stamp = {
        "journal": position,
        "study": study_hash(manifest),
        "files": {name: zlib.crc32(content) for name, content in files.items()},
    }
    write_atomically(root / GROUP / STAMP, json.dumps(stamp).encode())


def read_summary_files(root: Path, manifest: Manifest) -> tuple[dict[str, bytes], Position] | None:
    """The summary and its journal position, if it is whole and describes this manifest."""
    with suppress(OSError, ValueError, KeyError):
        stamp = json.loads((root / GROUP / STAMP).read_bytes())
        files = {name: (root / name).read_bytes() for name in stamp["files"]}
        whole = all(zlib.crc32(content) == stamp["files"][name] for name, content in files.items())
        if whole and _has_only_own_codecs(files) and stamp["study"] == study_hash(manifest):
            return files, tuple(stamp["journal"])
    return None


def _has_only_own_codecs(files: dict[str, bytes]) -> bool:
    """zarr would use whichever codec the metadata name, and one of its codecs unpickles."""
    named = set()

    def note(entry: dict[str, Any]) -> dict[str, Any]:
        named.add(str(entry.get("id", "blosc")))
        return entry

    for name, content in files.items():
        if name.rpartition("/")[2] in (".zarray", _CONSOLIDATED):
            json.loads(content, object_hook=note)
    return named <= {"blosc", "zstd", "vlen-utf8"}


def open_summary(files: dict[str, bytes]) -> "xr.Dataset":
    import xarray as xr
    from zarr.buffer import default_buffer_prototype
    from zarr.storage import MemoryStore

    buffer = default_buffer_prototype().buffer
    store = MemoryStore({name: buffer.from_bytes(content) for name, content in files.items()})
    cube: xr.Dataset = xr.open_zarr(store, zarr_format=2, chunks=None)
    for variable in cube.data_vars.values():  # copies in this thread reuse the memory that a run has freed
        variable.values = variable.to_numpy().copy()
    return cube.load().drop_encoding()


def _as_files(cube: "xr.Dataset") -> dict[str, bytes]:
    """Zarr format 2, with one chunk per variable."""
    from zarr.storage import MemoryStore

    buffers: dict[str, Any] = {}
    encoding = {name: {"chunks": variable.shape} for name, variable in cube.variables.items()}
    cube.to_zarr(MemoryStore(buffers), zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True)
    return {name: buffer.to_bytes() for name, buffer in buffers.items()}


def study_hash(manifest: Manifest) -> int:
    planned = [(scenario.id, scenario.labels, manifest.share_size(scenario)) for scenario in manifest.scenarios]
    version = [manifest.format_version] if manifest.format_version > 1 else []
    return stable_hash([planned, list(manifest.method_ids.items()), *version, *sorted(manifest.plan.labels.items())])


def journal_damage(root: Path, journal: Journal) -> str | None:
    """What is wrong with the journal, in words."""
    if journal.damaged_lines:
        return f"the journal of {root} has {count(journal.damaged_lines, 'damaged line')}"
    return f"the journal of {root} has lost lines" if journal_has_lost_lines(root, journal.position) else None


def journal_has_lost_lines(root: Path, now: Position | None = None) -> bool:
    """Whether the journal no longer starts with what the summary was derived from."""
    with suppress(OSError, ValueError, KeyError):
        length, checksum = json.loads((root / GROUP / STAMP).read_bytes())["journal"]
        stamped = (length, checksum)
        return stamped != now and read_journal(root / GROUP / JOURNAL, length).position != stamped
    return False
