"""The copy of users' code in a store: a folder of files that are named by the hashes of their contents.

Nothing here runs or unpickles them.
"""

import json
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

from estimators.errors import InputError
from sim.store.files import flush_folder, write_atomically
from sim.store.manifest import CODE, GROUP, Manifest
from sim.usercode.finder import Finder
from sim.usercode.saved import Contents, SavedCode, file_hash
from sim.usercode.sources import CodeRequest, Sources

#: A file in that folder, with the composed config and the index of the code. The manifest also holds both.
CONFIG = "config.json"


def saved_file(root: Path, digest: str) -> Path:
    """The path of a saved file, whose content has been verified."""
    path = root / GROUP / CODE / digest
    with suppress(FileNotFoundError):
        if re.fullmatch("[0-9a-f]{64}", digest) and file_hash(path) == digest:
            return path
    raise InputError(
        f"a file of the code that is saved in {root} is missing or damaged. "
        "To repair it, run the study again from its project"
    )


def read_saved(root: Path, digest: str) -> bytes:
    return saved_file(root, digest).read_bytes()


def finder_for(root: Path, saved: SavedCode, request: CodeRequest) -> Finder:
    return Finder(Sources(request, saved, partial(saved_file, root.absolute())))


def write_contents(root: Path, contents: Contents) -> None:
    """Write the files of the saved code. This must be done before the manifest refers to them."""
    folder = root / GROUP / CODE
    folder.mkdir(exist_ok=True)
    for digest, content in contents.items():
        path = folder / digest
        if path.is_file() and file_hash(path) == digest:
            continue
        write_atomically(path, content)
        if isinstance(content, Path) and file_hash(path) != digest:
            path.unlink()
            raise InputError(f"{content} has changed while the study was starting. Start it again")
    if contents:
        flush_folder(folder)


def tidy(root: Path, manifest: Manifest) -> None:
    """Update CONFIG, and remove the files that the manifest no longer names. Call this after writing the manifest."""
    folder, wanted = root / GROUP / CODE, {*manifest.code.hashes(), CONFIG}
    config = {"plan": manifest.plan.to_json(), "code": manifest.code.to_json()}
    write_atomically(folder / CONFIG, json.dumps(config).encode(), flush=False)
    for path in folder.iterdir():
        if path.name not in wanted:
            path.unlink()
