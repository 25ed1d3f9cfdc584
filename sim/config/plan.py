"""A plan: the settings of a study, the keys it sweeps, and how much of it to run."""

import itertools
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from estimators.common import checks
from estimators.errors import InputError
from sim.config import trees, variants
from sim.config.schema import MAX_REPLICATES, MAX_SCENARIOS, Settings, checked_settings
from sim.config.shards import Shard
from sim.config.trees import Tree, label_of

#: What `unchecked` calls the design.
DESIGN = "design"
#: The axis of a list of scenarios. Each of its values maps keys to their (label, value).
LISTED = "scenario"

Label = int | float | str
#: The values of a swept key, each under the label it has in the cube.
Axis = list[tuple[Label, Any]]


@dataclass(frozen=True)
class Plan:
    experiment: str
    #: The keys of `Settings`, interpolations unresolved; `method` holds each method's definition.
    settings: Tree
    design_name: str
    axes: dict[str, Axis]
    methods: list[str]
    replicates: int
    #: For the study's main measures, or by measure.
    target_mcse: float | dict[str, float] | None
    config_folders: list[str]
    #: Seconds that one call of a method may take.
    replicate_timeout: float | None = None
    #: Methods, and perhaps "design" or an output as "METHOD.OUTPUT", that need not give the same result twice.
    unchecked: list[str] = field(default_factory=list)
    #: What each method's YAML file said, so that `--redo` can tell an edit of the file from an override.
    method_files: dict[str, Tree] = field(default_factory=dict)
    #: What tables and figures show in place of a name.
    labels: dict[str, str] = field(default_factory=dict)
    #: As "3/100", if it is to compute only that share of the replicates.
    shard: str | None = None
    #: For a shard of a job array: by scenario, the replicates that the whole study had already.
    already_done: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        replicates = checks.whole_number(self.replicates, "replicates", 1, MAX_REPLICATES)
        object.__setattr__(self, "replicates", replicates)
        for measure, target in self.targets.items():
            checks.positive(target, "target_mcse" + f".{measure}" * (measure is not None))
        if self.shard is not None:
            object.__setattr__(self, "shard", str(Shard.parse(self.shard)))
            self.refuse_target_in_shards()
        size = math.prod(len(axis) for axis in self.axes.values())
        if not 0 < size <= MAX_SCENARIOS:
            raise InputError(f"the sweep has {size:,} scenarios; it needs from 1 to {MAX_SCENARIOS:,}")
        for key in self.axes.keys() & self.listed_keys:
            raise InputError(f"{key} is set in the list of scenarios, so it cannot be set beside it; add to the list")
        if "n" in self.listed_keys and any("n" not in own for _, own in self.axes[LISTED]):
            raise InputError("if one of the scenarios sets n, all must")
        order = sorted(self.axes, key=lambda key: (key != "n", key))
        object.__setattr__(self, "axes", {key: _tidy(self.axes[key]) for key in order})

    def refuse_target_in_shards(self) -> None:
        if self.targets:
            raise InputError(
                "target_mcse cannot be used with shards. Where to stop depends on all the replicates so far, and a "
                "shard sees only its own. Set replicates instead, or resume the merged store with target_mcse"
            )

    @property
    def targets(self) -> dict[str | None, float]:
        """`target_mcse` by measure; that for the study's main measures is under None."""
        given = self.target_mcse
        return dict(given.items()) if isinstance(given, dict) else {} if given is None else {None: given}

    def unchecked_outputs(self, method: str) -> list[str]:
        starts = (f"{method}.", f"{variants.family_of(method)}.")
        return [name.removeprefix(start) for name in self.unchecked for start in starts if name.startswith(start)]

    @property
    def listed_keys(self) -> list[str]:
        return list(dict.fromkeys(key for _, own in self.axes.get(LISTED, ()) for key in own))

    def listed_labels(self, key: str) -> list[Label]:
        """Of each listed scenario; one that leaves the key out has the study's own value."""
        return [own[key][0] if key in own else self.axis(key)[0][0] for _, own in self.axes[LISTED]]

    @classmethod
    def from_json(cls, stored: Tree) -> Self:
        return cls(**stored)

    def to_json(self) -> Tree:
        return trees.plain(asdict(self))

    def scenarios(self) -> list[tuple[dict[str, Label], Settings]]:
        """The labels and checked settings of every combination of swept values."""
        found = []
        for combination in itertools.product(*self.axes.values()):
            tree, chosen = self.settings, dict(zip(self.axes, combination, strict=True))
            chosen |= chosen.pop(LISTED, ("", {}))[1]
            for key in sorted(chosen):  # a design comes before the keys that reach into it
                tree = variants.assigned(tree, key, chosen[key][1])
            tree = tree | {"method": {name: tree["method"][name] for name in self.methods}}  # one may have been dropped
            labels = {key: label for key, (label, _) in zip(self.axes, combination, strict=True)}
            found.append((labels, checked_settings(resolved(tree))))
        return found

    def composed(self) -> Tree:
        """The plan as one config."""
        sweep = {key: [label for label, _ in axis] for key, axis in self.axes.items() if key not in ("n", LISTED)}
        designs = {"designs": dict(self.axes["design"])} if "design" in sweep else {}  # type: ignore[arg-type]
        sizes = [size for _, size in self.axes.get("n", [(0, None)])]
        always = {
            "experiment": self.experiment,
            "methods": self.methods,
            "n": sizes if len(sizes) > 1 else sizes[0],
            "replicates": self.replicates,
            "target_mcse": self.target_mcse,
        }
        optional = {
            "replicate_timeout": self.replicate_timeout,
            "unchecked": self.unchecked,
            "shard": self.shard,
            "labels": self.labels,
            "sweep": sweep,
            "labelled": {key: dict(self.axes[key]) for key in sweep if key != "design" and self._has_own_labels(key)},
            "scenarios": dict(self.axes.get(LISTED, ())),
        }
        unswept = {
            key: value for key, value in self.settings.items() if key not in self.axes and (value or key != "scores")
        }
        return dict(trees.as_json(always | {key: own for key, own in optional.items() if own} | unswept | designs))

    def _has_own_labels(self, key: str) -> bool:
        return any(str(label) != str(label_of(value)) for label, value in self.axes[key])

    def axis(self, key: str) -> Axis:
        """The values of a key, swept or not."""
        value = trees.get(self.settings, key)
        if key.count(".") > 1 and key.startswith("method."):
            _, family, rest = key.split(".", 2)
            value = trees.get(self.settings["method"].get(variants.members([family], self.methods)[0]), rest)
        if key == LISTED:
            return self.axes.get(key, [])
        return self.axes.get(key) or [(self.design_name if key == "design" else label_of(value), value)]

    def including(self, stored: Self) -> Self:
        """This plan, widened by the sweep values and methods of a stored one."""
        axes = dict(self.axes)
        if LISTED in axes and LISTED not in stored.axes:
            raise InputError("the store is a full sweep, so a list of scenarios cannot extend it; give another out=")
        for key, old in stored.axes.items():
            axes[key] = list(_union(dict(old), dict(self.axis(key))).items())
        definitions = _union(
            {name: stored.settings["method"][name] for name in stored.methods},
            {name: self.settings["method"][name] for name in self.methods},
        )
        return replace(
            self,
            settings={**self.settings, "method": definitions},
            axes=axes,
            methods=list(definitions),
            config_folders=list(dict.fromkeys([*self.config_folders, *stored.config_folders])),
            unchecked=list(dict.fromkeys([*self.unchecked, *stored.unchecked])),
            method_files=stored.method_files | self.method_files,
            labels=stored.labels | self.labels,
        )

    def checking(self, methods: Collection[str]) -> Self:
        """A method's results stay unchecked until they are computed afresh."""
        return replace(self, unchecked=[name for name in self.unchecked if name not in methods])

    def without(self, methods: Collection[str]) -> Self:
        kept = [name for name in self.methods if name not in methods]
        return replace(
            self,
            settings={**self.settings, "method": {name: self.settings["method"][name] for name in kept}},
            methods=kept,
            unchecked=[name for name in self.unchecked if not f"{name}.".startswith(tuple(f"{m}." for m in methods))],
            method_files={name: tree for name, tree in self.method_files.items() if name not in methods},
        )


def resolved(tree: Tree) -> Tree:
    """The tree with its `${…}` interpolations filled in."""
    if "${" not in repr(tree) and "???" not in repr(tree):
        return tree
    from omegaconf import OmegaConf  # workers never need it
    from omegaconf.errors import OmegaConfBaseException

    try:
        return OmegaConf.to_container(OmegaConf.create(tree), resolve=True, throw_on_missing=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def _union(old: dict[Any, Any], new: dict[Any, Any]) -> dict[Any, Any]:
    """Both sets of entries; in the new order if that lists them all."""
    return new if old.keys() <= new.keys() else {**old, **new}


def _tidy(axis: Axis) -> Axis:
    """Without repeats, and ascending if all labels are numbers."""
    entries = dict(axis)
    if all(checks.is_number(label) for label in entries):
        return [(label, entries[label]) for label in sorted(entries)]
    return list({str(label): value for label, value in entries.items()}.items())
