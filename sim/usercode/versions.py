"""Comparing saved files with those that a run has read, or with those of another store. Only their bytes count."""

from collections.abc import Iterator
from pathlib import Path

from sim.usercode.project import Project
from sim.usercode.saved import SavedCode, SavedProject, content_hash, file_hash


def changed_files(saved: SavedProject, live: Project) -> Iterator[str]:
    """The paths of the saved files that now have another content, or are gone. The project may have been moved."""
    read = {path: content_hash(content) for path, content in live.files.items()}
    for path, digest in saved.files.items():
        places = [path]
        if Path(path).is_relative_to(saved.folders[0]):
            places.insert(0, str(live.folders[0] / Path(path).relative_to(saved.folders[0])))
        now = next((read[place] for place in places if place in read), None)
        if now is None and digest in read.values():
            continue
        if now is None:  # a call may load it later
            now = next((file_hash(Path(place)) for place in places if Path(place).is_file()), None)
        if now != digest:
            yield path


def further_files(hashes: set[str], live: Project) -> list[str]:
    """The paths of the files that a project has read, and whose contents have none of these hashes."""
    return [path for path, content in live.files.items() if content_hash(content) not in hashes]


def unlike_files(one: SavedCode, other: SavedCode) -> tuple[set[str], set[str]]:
    """Compare the files of the code that both stores have.

    Returns the names of the files that have two versions, and the names of those that only one store has.
    """
    pairs = [(one.data, other.data)]
    for key in one.origins.keys() & other.origins.keys():
        pairs.append((one.projects[one.origins[key]].files, other.projects[other.origins[key]].files))
    changed, unmatched = set[str](), set[str]()
    for ours, theirs in ((_named(first), _named(second)) for first, second in pairs):
        our_names, their_names = {name for name, _ in ours - theirs}, {name for name, _ in theirs - ours}
        changed |= our_names & their_names
        unmatched |= our_names ^ their_names
    return changed, unmatched


def _named(files: dict[str, str]) -> set[tuple[str, str]]:
    """The folders are left out, because they differ between machines."""
    return {(Path(path).name, digest) for path, digest in files.items()}
