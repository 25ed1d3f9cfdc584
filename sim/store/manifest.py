"""The manifest: which study a store holds."""

import json
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from estimators.common import platforms
from estimators.errors import InputError
from sim.config.plan import Label, Plan
from sim.config.shards import Shard
from sim.config.trees import Tree
from sim.store import legacy
from sim.store.controls import Control
from sim.studies.protocol import Layout, Study, get_study
from sim.studies.variables import is_taken
from sim.usercode.saved import SavedCode
from sim.wording import scenario_name

FORMAT_VERSION = 4

#: Everything but the summary lies in this group, below the root.
GROUP = "replicates"
MANIFEST, SPARE_MANIFEST = "study.json", "study.spare.json"
JOURNAL, LOCK, STAMP, CODE = "journal.txt", "lock.json", "summary.json", "code"

JUDGED_BY_ONE_TRUTH = (
    "the design's truth changes with the sample, but all stored replicates were judged by one value, so "
    "their results are wrong. Redo all the methods, or give another out= to run the study again from the start"
)


class DamagedManifestError(InputError):
    """Neither copy of the manifest can be read."""


@dataclass
class StoredScenario:
    id: int
    labels: dict[str, Label]
    identity: Tree
    method_identities: dict[str, Tree]
    layout: Layout
    #: Where `target_mcse` was met.
    stopped_at: int | None = None
    #: Whether it has results for which nobody checked whether each replicate has its own truth. They come from an early
    #: release, or their truth was corrected afterwards.
    has_unchecked_truths: bool = False
    #: Whether a merge created it without results. Its truth is then unknown, because a merge does not run users'
    #: designs.
    is_placeholder: bool = False
    #: Its truth and where that came from, in words.
    truth: str = ""
    #: The number of replicates in a stack, for each vectorised method, and under "design" for a vectorised design.
    stack_sizes: dict[str, int] = field(default_factory=dict)
    #: In a search, the replicates that it has been given so far.
    goal: int | None = None


@dataclass
class Manifest:
    plan: Plan
    scenarios: list[StoredScenario]
    method_ids: dict[str, int]
    #: Ids are never reused, so the blocks of a replaced method cannot be mistaken for those of its replacement.
    next_method_id: int = 0
    #: Methods that are given the design, and so can know the truth.
    oracles: list[str] = field(default_factory=list)
    runs: list[Tree] = field(default_factory=list)
    format_version: int = FORMAT_VERSION
    #: Whether its digests of users' code are those of format 1, which covered more than later ones.
    has_old_digests: bool = False
    #: The methods that have results of format 1 or 2. If their labels do not match, they are still read by position.
    inherited_methods: list[str] = field(default_factory=list)
    code: SavedCode = field(default_factory=SavedCode)
    #: By method, the scores whose stored values come from a truth that has since been corrected.
    outdated_scores: dict[str, list[str]] = field(default_factory=dict)
    #: Whether it is a search that may have further rounds.
    is_searching: bool = False
    #: Only for a shard: replicates that all the shards of its study must reproduce.
    controls: list[Control] = field(default_factory=list)
    #: For the report, which must not run the code: the distinct texts of `Scenario.descriptions`, and the names of the
    #: arguments that each method is given. Stores of earlier releases have neither.
    descriptions: dict[str, list[str]] = field(default_factory=dict)
    method_arguments: dict[str, list[str]] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return get_study(self.plan.settings["study"])

    @property
    def method_names(self) -> dict[int, str]:
        return {method: name for name, method in self.method_ids.items()}

    @property
    def lacks_saved_code(self) -> bool:
        """Whether some of the user's code is known only by its digest, as in formats 1 and 2."""
        revisions = {scenario.identity["design revision"] for scenario in self.scenarios}
        revisions |= {own["revision"] for scenario in self.scenarios for own in scenario.method_identities.values()}
        return any(isinstance(revision, str) for revision in revisions - set(self.code.revisions.values()))

    def planned(self, scenario: StoredScenario) -> int:
        if scenario.goal is not None:
            return scenario.goal
        return scenario.stopped_at or self.plan.replicates

    def share(self, scenario: StoredScenario) -> list[tuple[int, int]]:
        """The planned replicates that this store is to compute, as (start, stop). Only a shard leaves some out."""
        plan = self.plan
        if plan.shard is None:
            return [(0, self.planned(scenario))]
        first = plan.already_done[scenario.id] if plan.already_done else 0
        return list(Shard.parse(plan.shard).stretches(first, plan.replicates))

    def share_size(self, scenario: StoredScenario) -> int:
        return sum(stop - start for start, stop in self.share(scenario))

    def truths_in_words(self) -> list[str]:
        """A line for each of the first few truths."""
        first_with: dict[str, StoredScenario] = {}
        for scenario in self.scenarios:
            if scenario.truth:
                first_with.setdefault(scenario.truth, scenario)
        if len(first_with) < 2:
            return list(first_with)
        lines = [f"{truth}, as in {scenario_name(own.labels)}" for truth, own in first_with.items()]
        return lines if len(lines) <= 4 else [*lines[:2], lines[-1], f"and {len(lines) - 3} more"]

    def leaves_out(self, output: str) -> bool:
        """Whether the cube uses this name for something else."""
        layout = self.scenarios[0].layout
        return is_taken(output, [*self.plan.axes, *self.plan.listed_keys, *layout.coords], layout.estimands)

    def to_json(self) -> Tree:
        return {
            "format_version": self.format_version,
            **vars(self),
            "plan": self.plan.to_json(),
            "code": self.code.to_json(),
            "controls": [control.to_json() for control in self.controls],
            "scenarios": [vars(scenario) | {"layout": scenario.layout.to_json()} for scenario in self.scenarios],
        }

    @classmethod
    def read(cls, root: Path) -> Self:
        if not root.exists():
            raise InputError(f"there is no store at {root}")
        main, spare = root / GROUP / MANIFEST, root / GROUP / SPARE_MANIFEST
        _refuse_newer(root, _json_or_none(root / ".zattrs"))
        for path in (main, spare):
            stored = _json_or_none(path)
            _refuse_newer(root, stored)
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                manifest = cls._from_json(stored)
                if path == spare:
                    warnings.warn(f"{main} is damaged, so its spare is used; `covsim resume` repairs it", stacklevel=2)
                return manifest
        if not any(path.exists() for path in (main, spare, root / GROUP / JOURNAL)):
            raise InputError(f"{root} is not a covsim store: it has no {GROUP}/{MANIFEST}")
        raise DamagedManifestError(f"{main} is damaged; `covsim resume {platforms.quoted(root)}` rebuilds it")

    @classmethod
    def _from_json(cls, stored: Tree) -> Self:
        for scenario in stored["scenarios"]:
            scenario.pop("sampler_revision", None)  # some stores of format 4 have this digest
        scenarios = [StoredScenario(**s | {"layout": Layout.from_json(s["layout"])}) for s in stored["scenarios"]]
        parsed: Tree = {"plan": Plan.from_json(stored["plan"]), "scenarios": scenarios}
        parsed["code"] = SavedCode.from_json(stored.get("code", {}))
        parsed["controls"] = [Control.from_json(control) for control in stored.get("controls", ())]
        for scenario in scenarios:
            scenario.has_unchecked_truths |= legacy.has_unchecked_truths(stored["format_version"], scenario.layout)
        return cls(**stored | parsed | legacy.implied_fields(stored, stored["method_ids"]))


def _json_or_none(path: Path) -> Any:
    try:
        return json.loads(platforms.when_free(path.read_bytes))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _refuse_newer(root: Path, stored: Any) -> None:
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format version {version}, but this covsim reads up to version "
            f"{FORMAT_VERSION}; upgrade covsim"
        )
