"""The copy of users' code in a store: a folder of files that are named by the hashes of their contents.

Nothing here runs or unpickles them.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from estimators.errors import InputError
from sim.store.files import flush_folder, write_atomically
from sim.store.manifest import CODE, GROUP, Manifest
from sim.usercode.finder import Finder
from sim.usercode.saved import SavedCode, content_hash
from sim.usercode.sources import Sources, Wishes

#: A file in that folder, with the composed config and the index of the code. The manifest also holds both.
CONFIG = "config.json"


def read_saved(root: Path, digest: str) -> bytes:
    with suppress(FileNotFoundError):
        if (
            re.fullmatch("[0-9a-f]{64}", digest)
            and content_hash(content := (root / GROUP / CODE / digest).read_bytes()) == digest
        ):
            return content
    raise InputError(
        f"a file of the code that is saved in {root} is missing or damaged. "
        "To repair it, run the study again from its project"
    )


def finder_for(root: Path, saved: SavedCode, wishes: Wishes) -> Finder:
    return Finder(Sources(wishes, saved, partial(read_saved, root.absolute())))


def write_contents(root: Path, contents: Mapping[str, bytes]) -> None:
    """Write the files of the saved code. This must be done before the manifest refers to them."""
    folder = root / GROUP / CODE
    folder.mkdir(exist_ok=True)
    for digest, content in contents.items():
        if not ((folder / digest).is_file() and (folder / digest).read_bytes() == content):
            write_atomically(folder / digest, content)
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
