"""Writing files so that a crash leaves the old content or the new, never a mixture."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from estimators.common import platforms
from estimators.errors import InputError

#: The suffix of a file that is being written. A store has only one writer, so a fixed name is enough. The next write
#: replaces any file that a crash has left.
PARTIAL = ".partial"


def write_atomically(path: Path, content: bytes | Path, flush: bool = True) -> None:
    """Write or copy, flush to the disk, and rename into place. `flush_folder` makes the new name durable."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("wb") as file:
            if isinstance(content, Path):
                with content.open("rb") as origin:
                    shutil.copyfileobj(origin, file)
            else:
                file.write(content)
            if flush:
                file.flush()
                os.fsync(file.fileno())
        platforms.when_free(lambda: partial.replace(path))
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


def flush_folder(path: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems refuse this, and do not need it
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def log_folder(store: Path) -> Path:
    """The folder of a store's logs.

    It lies beside the store, so that copying a store does not copy its logs or certificate.
    """
    return store.absolute().with_name(f"{store.absolute().name}.logs")


def refuse_writing_into(source: Path, path: Path) -> None:
    if path.resolve().is_relative_to(source.resolve()):
        raise InputError(f"cannot write {path}: that would change the input {source}")
