"""The summary cube as zarr files at the root of the store.

The cube is many files, replaced one by one. A stamp written last lists their checksums and the
journal position they were derived from, so a reader can tell a whole, current summary from any other.
"""

import json
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.common import platforms
from sim.config.trees import stable_hash
from sim.store.files import write_atomically
from sim.store.journal import Journal, Position, read_journal
from sim.store.manifest import GROUP, JOURNAL, STAMP, Manifest
from sim.wording import count

if TYPE_CHECKING:
    import xarray as xr

_CONSOLIDATED = ".zmetadata"
#: This attribute has the true names of the variables whose folders have other names.
_RENAMED = "renamed"


def write_summary(root: Path, cube: "xr.Dataset", manifest: Manifest, position: Position) -> None:
    checksums: dict[str, int] = {}

    def save(name: str, content: bytes) -> None:
        path, checksums[name] = root / name, zlib.crc32(content)
        if not (path.exists() and path.read_bytes() == content):
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, content, flush=False)  # no flush, because the stamp's checksums reveal a lost write

    cube = _with_portable_names(cube)
    _remove_other_arrays(root, set(map(str, cube.variables)))
    _as_files(cube, save)
    stamp = {"journal": position, "study": study_hash(manifest), "files": dict(sorted(checksums.items()))}
    write_atomically(root / GROUP / STAMP, json.dumps(stamp).encode())


def _with_portable_names(cube: "xr.Dataset") -> "xr.Dataset":
    """Each variable is a folder, and on Windows and macOS, T and t would be the same one. Outputs give way."""
    outputs = json.loads(cube.attrs.get("outputs", "[]"))
    names = sorted(map(str, [*cube.coords, *cube.data_vars]), key=lambda name: name.removesuffix("_mcse") in outputs)
    changed = {name: own for name, own in platforms.portable_names([GROUP, *names]).items() if own != name}
    if not changed:
        return cube
    return cube.rename(changed).assign_attrs({_RENAMED: json.dumps({own: name for name, own in changed.items()})})


def _remove_other_arrays(root: Path, names: set[str]) -> None:
    """Remove the arrays of a study that was replaced. One of them may have a name that stands for a new one's."""
    for folder in root.iterdir():
        if folder.name not in names and (folder / ".zarray").is_file():
            if folder.samefile(root / GROUP):  # an earlier release has put an output "Replicates" there
                (folder / ".zarray").unlink()
            else:
                shutil.rmtree(folder)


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
    """Whether the metadata name only the codecs that covsim uses.

    This matters for safety: zarr would use any codec that they name, and one of its codecs unpickles data.
    """
    named = set()

    def note(entry: dict[str, Any]) -> dict[str, Any]:
        named.add(str(entry.get("id", "blosc")))
        return entry

    for name, content in files.items():
        if name.rpartition("/")[2] in (".zarray", _CONSOLIDATED):
            json.loads(content, object_hook=note)
    return named <= {"blosc", "zstd", "vlen-utf8"}


def open_summary(files: dict[str, bytes]) -> "xr.Dataset":
    """Open the summary from its files. `files` is emptied meanwhile, so that a large summary is not in memory twice."""
    import xarray as xr
    from zarr.buffer import default_buffer_prototype
    from zarr.storage import MemoryStore

    buffers = {name: default_buffer_prototype().buffer.from_bytes(files.pop(name)) for name in list(files)}
    cube: xr.Dataset = xr.open_zarr(MemoryStore(buffers), zarr_format=2, chunks=None)
    for name, variable in cube.data_vars.items():
        variable.values = variable.to_numpy().copy()  # a copy in this thread reuses the memory that a run has freed
        buffers.pop(f"{name}/{'.'.join('0' * variable.ndim)}", None)
    true_names = json.loads(cube.attrs.pop(_RENAMED, "{}"))
    return cube.load().drop_encoding().rename(true_names)


def _as_files(cube: "xr.Dataset", save: Callable[[str, bytes], None]) -> None:
    """Save the cube in zarr format 2, with one chunk per variable.

    Each chunk is saved as soon as it is made, so that the chunks do not accumulate in memory.
    """
    from zarr.storage import MemoryStore

    class Metadata(dict[str, Any]):
        def __setitem__(self, name: str, buffer: Any) -> None:
            if name.rpartition("/")[2].startswith("."):
                super().__setitem__(name, buffer)
            else:
                save(name, buffer.to_bytes())

    metadata = Metadata()
    encoding = {name: {"chunks": variable.shape} for name, variable in cube.variables.items()}
    cube.to_zarr(MemoryStore(metadata), zarr_format=2, consolidated=True, encoding=encoding, write_empty_chunks=True)
    for name in sorted(metadata, key=lambda name: name == _CONSOLIDATED):  # readers start from that one
        save(name, metadata[name].to_bytes())


def study_hash(manifest: Manifest) -> int:
    planned = [(scenario.id, scenario.labels, manifest.share_size(scenario)) for scenario in manifest.scenarios]
    version = [manifest.format_version] if manifest.format_version > 1 else []
    parts = [planned, list(manifest.method_ids.items()), *version, *sorted(manifest.plan.labels.items())]
    if manifest.plan.texts:
        parts.append(manifest.plan.texts)
    if manifest.plan.search_keys:  # a search reads its question and its limit from the summary
        parts += [manifest.plan.search_keys, manifest.plan.replicates]
    return stable_hash(parts)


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
