"""The config groups: the shipped YAML files, and the user's own files, which take priority."""

import re
from collections.abc import Sequence
from pathlib import Path

from estimators.errors import InputError
from sim import shipped
from sim.config.yaml_numbers import with_plain_numbers
from sim.text_files import decode, read_bytes

GROUPS = ("experiment", "design", "method", "cluster")


def config_folders(given: Sequence[str | Path]) -> list[str]:
    """The user's config folders, checked and absolute."""
    for folder in map(Path, given):
        if not folder.is_dir():
            raise InputError(f"the config folder {folder} does not exist")
        if not any((folder / group).is_dir() for group in GROUPS):
            raise InputError(f"the config folder {folder} has none of the subfolders {', '.join(GROUPS)}")
    return [str(Path(folder).resolve()) for folder in given]


def options(group: str, folders: Sequence[str] = ()) -> dict[str, Path]:
    """The files of a group by name. A user's file wins over a shipped one."""
    places = [shipped.CONF / group, *([shipped.SLURM / "sites"] if group == "cluster" else [])]
    found = {}
    for place in (*places, *(Path(folder) / group for folder in reversed(folders))):
        for path in sorted(place.glob("*")):
            if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith("."):
                found[path.stem] = path
    return dict(sorted(found.items()))


def yaml_text(path: Path) -> str:
    text = decode(read_bytes(path), str(path)).replace("\xa0", " ")
    return with_plain_numbers(text, is_of_names=path.parent.name in ("cluster", "sites"))


def description(path: Path) -> str:
    """The file's first comment."""
    comments = re.findall(r"(?m)^#[ \t]*(?!\s|@package)(.+)$", yaml_text(path))
    return comments[0].strip() if comments else ""
