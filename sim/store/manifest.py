"""The manifest: which study a store holds, and the rule for what may be added to it."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from estimators.errors import InputError
from sim.config import trees
from sim.config.plan import Label, Plan
from sim.config.trees import Tree
from sim.studies.protocol import Layout, Study, get_study

if TYPE_CHECKING:
    from sim.studies.scenario import Scenario

FORMAT_VERSION = 1

#: Everything but the summary lies in this group, below the root.
GROUP = "replicates"
MANIFEST, JOURNAL, LOCK, STAMP = "study.json", "journal.txt", "lock.json", "summary.json"


@dataclass
class StoredScenario:
    id: int
    labels: dict[str, Label]
    identity: Tree
    method_identities: dict[str, Tree]
    layout: Layout
    #: Where `target_mcse` was met.
    stopped_at: int | None = None


@dataclass
class Manifest:
    plan: Plan
    scenarios: list[StoredScenario]
    method_ids: dict[str, int]
    #: Ids are never reused, so a block of a replaced method cannot be mistaken for its successor's.
    next_method_id: int = 0
    #: Methods that are given the design, and so can know the truth.
    oracles: list[str] = field(default_factory=list)
    runs: list[Tree] = field(default_factory=list)

    @property
    def study(self) -> Study:
        return get_study(self.plan.settings["study"])

    @property
    def method_names(self) -> dict[int, str]:
        return {method: name for name, method in self.method_ids.items()}

    def planned(self, scenario: StoredScenario) -> int:
        return scenario.stopped_at or self.plan.replicates

    def to_json(self) -> Tree:
        return {
            "format_version": FORMAT_VERSION,
            **vars(self),
            "plan": self.plan.to_json(),
            "scenarios": [vars(scenario) | {"layout": scenario.layout.to_json()} for scenario in self.scenarios],
        }

    @classmethod
    def read(cls, root: Path) -> Self:
        path = root / GROUP / MANIFEST
        if not root.exists():
            raise InputError(f"there is no store at {root}")
        _refuse_newer(root, root / ".zattrs")
        _refuse_newer(root, path)
        try:
            stored = json.loads(path.read_bytes())
            del stored["format_version"]
            scenarios = [StoredScenario(**s | {"layout": Layout.from_json(s["layout"])}) for s in stored["scenarios"]]
            return cls(**stored | {"plan": Plan.from_json(stored["plan"]), "scenarios": scenarios})
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{root} is not a covsim store: it has no {GROUP}/{MANIFEST}") from None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged; restore it from a copy") from None

    @classmethod
    def describe(
        cls, plan: Plan, scenarios: Sequence["Scenario"], stored: Self | None = None, proven: Collection[str] = ()
    ) -> Self:
        """The manifest of a plan, which must hold all that the stored one did.

        Only the `proven` methods, those with a completed replicate, are held to their definitions.
        One that has only ever failed may be corrected, and then starts again.
        """
        entries = [
            StoredScenario(-1, s.labels, s.identity(), {m: s.method_identity(m) for m in plan.methods}, s.layout)
            for s in scenarios
        ]
        oracles = [name for name, method in scenarios[0].methods.items() if "design" in method.arguments]
        manifest = cls(plan, entries, {}, oracles=oracles)
        if stored is not None:
            manifest._inherit(stored, proven)
        free = max((scenario.id for scenario in entries), default=-1) + 1
        for scenario in entries:
            if scenario.id < 0:
                scenario.id, free = free, free + 1
        for name in plan.methods:
            if name not in manifest.method_ids:
                manifest.method_ids[name] = manifest.next_method_id
                manifest.next_method_id += 1
        manifest.method_ids = {name: manifest.method_ids[name] for name in plan.methods}
        return manifest

    def _inherit(self, stored: Self, proven: Collection[str]) -> None:
        self.next_method_id, self.runs, self.method_ids = (stored.next_method_id, stored.runs, dict(stored.method_ids))
        unchanged = all(getattr(stored.plan, k) == getattr(self.plan, k) for k in ("target_mcse", "methods"))
        by_labels: dict[tuple[str, ...], list[StoredScenario]] = {}
        for scenario in self.scenarios:
            by_labels.setdefault(tuple(str(scenario.labels[key]) for key in stored.plan.axes), []).append(scenario)
        for old in stored.scenarios:
            candidates = by_labels.get(tuple(map(str, old.labels.values())), self.scenarios)
            changes, match = min(((_changes(old, new, proven), new) for new in candidates), key=lambda c: len(c[0]))
            if changes:
                raise InputError(_refusal(changes))
            match.id, match.stopped_at = old.id, old.stopped_at if unchanged else None
            for name, identity in old.method_identities.items():
                if trees.differences(identity, match.method_identities[name]):
                    self.method_ids.pop(name, None)


def _changes(old: StoredScenario, new: StoredScenario, proven: Collection[str]) -> list[tuple[str, Any, Any]]:
    changes = trees.differences(old.identity, new.identity)
    for name in proven:
        changes += trees.differences(old.method_identities[name], new.method_identities[name], f"method.{name}")
    if not changes and (old.layout.coords, old.layout.variables) != (new.layout.coords, new.layout.variables):
        changes.append(("grid", old.layout.coords, new.layout.coords))
    for name in () if changes else old.layout.constants:  # as when a design reads its truth from a file
        before, now = old.layout.constant(name), new.layout.constant(name)
        if not np.allclose(before, now, rtol=1e-9, atol=1e-14):
            changes.append((name, before.tolist(), now.tolist()))
    return changes


def _refusal(changes: list[tuple[str, Any, Any]]) -> str:
    def shown(value: Any) -> str:
        text = "unset" if value is None else value if isinstance(value, str) else json.dumps(value)
        return text if len(text) < 120 else text[:117] + "…"

    listed = "; ".join(f"{key} is {shown(old)} in the store but {shown(new)} now" for key, old, new in changes[:4])
    code = " The code has changed, and a store never mixes revisions." if "revision is" in listed else ""
    return (
        f"the store holds a different study: {listed}.{code} Only replicates, sweep values and methods "
        "can be added; give another out= for a new study"
    )


def _refuse_newer(root: Path, path: Path) -> None:
    try:
        version = json.loads(path.read_bytes())["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format version {version}, but this covsim reads up to version "
            f"{FORMAT_VERSION}; upgrade covsim"
        )
