"""Which code of a request differs from the code that has computed a store's results."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from sim.config.plan import DESIGN
from sim.usercode.finder import GIVEN
from sim.usercode.sources import DATA, PYTHON_VERSION, Sources
from sim.usercode.versions import changed_files, further_files
from sim.wording import some_names


@dataclass
class Edit:
    """How the code of one method differs. Under the name DESIGN, it concerns all that the methods have in common."""

    #: The names of the files that have changed. If there are none, the project only reads further files.
    files: set[str] = field(default_factory=set)
    #: Any other evidence, in words.
    other: str | None = None
    #: The keys of `Sources` with which the study can go on as it was saved. None if it cannot.
    keys: set[str] | None = field(default_factory=set)

    @property
    def evidence(self) -> str | None:
        return some_names(sorted(self.files)) or self.other


def edits_of_files(sources: Sources, methods: Collection[str], proven: Collection[str]) -> dict[str, Edit]:
    """The edits of the saved files, by DESIGN or by the name of a method that has results."""
    saved, edits = sources.saved, dict[str, Edit]()
    has_new_code = not sources.origins.keys() <= saved.origins.keys()
    for key, project in sources.origins.items():
        if project.is_sealed or key not in saved.origins:
            continue
        entry = saved.projects[saved.origins[key]]
        changed = list(changed_files(entry, project))
        if not has_new_code:
            changed += further_files(saved.hashes(), project)
        if changed or further_files(set(entry.files.values()), project):
            for name in {owner_of(user, methods) for user in sources.users[key]} & {DESIGN, *proven}:
                edits.setdefault(name, Edit()).files.update(Path(path).name for path in changed)
    for name, edit in edits.items():
        edit.keys = saved_keys(sources, name, methods)
    changed = [name for name, digest in saved.data.items() if sources.data_hashes[name] != digest]
    if changed and proven:
        edit = edits.setdefault(DESIGN, Edit())
        edit.files.update(changed)
        edit.keys = None if edit.keys is None else {*edit.keys, DATA}
    return edits


def saved_keys(sources: Sources, name: str, methods: Collection[str]) -> set[str] | None:
    """The keys of a method's or the design's code. None if the store lacks a version of it that can run here."""
    keys = {key for key in sources.origins if name in {owner_of(user, methods) for user in sources.users[key]}}
    saved = sources.saved
    if name == DESIGN and saved.origins:  # a new truth, or a new value of a swept key
        keys &= saved.origins.keys()
    for key in keys:
        if key not in saved.origins or (GIVEN in key and saved.projects[saved.origins[key]].python != PYTHON_VERSION):
            return None
    return keys


def owner_of(key: str, methods: Collection[str]) -> str:
    """The method that a key of the config or an owner of code belongs to. Anything else counts as DESIGN."""
    own = (name for name in methods if key == f"method {name}" or key.startswith(f"method.{name}."))
    return max(own, key=len, default=DESIGN)
