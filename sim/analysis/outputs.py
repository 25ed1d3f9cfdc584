"""Writing a file that a user asked for, without losing what was there if the writing fails."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from estimators.errors import InputError
from sim.store.files import refuse_writing_into

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_output(path: Path, suffixes: Collection[str] = (), sources: Collection[Path] = ()) -> None:
    """Refuse a path before any work is spent on it."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}: end its name with {', '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    for source in sources:
        refuse_writing_into(source, path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path with the same suffix, moved to `path` on success."""
    partial = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, "utf-8", newline="")
