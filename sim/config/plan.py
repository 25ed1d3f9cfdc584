"""A plan: the settings of a study, the keys it sweeps, and how much of it to run."""

import itertools
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from estimators.common import checks, platforms
from estimators.errors import InputError
from sim.config import trees, variants
from sim.config.schema import MAX_REPLICATES, MAX_SCENARIOS, Settings, checked_settings
from sim.config.search import FIRST_REPLICATES, Solve, Worst, search_from
from sim.config.shards import Shard
from sim.config.trees import Tree, label_of

#: The name of the design in the list `unchecked`.
DESIGN = "design"
#: The key of a design that decides the random numbers of its samples, in place of its other keys.
STREAM = "_stream_"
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
    #: One target for the study's main measures, or a dict with a target for each measure.
    target_mcse: float | dict[str, float] | None
    config_folders: list[str]
    #: Seconds that one call of a method may take.
    replicate_timeout: float | None = None
    #: What does not have to give the same result twice: methods, "design", or outputs written as "METHOD.OUTPUT".
    unchecked: list[str] = field(default_factory=list)
    #: The contents of each method's YAML file. `--redo` uses them to distinguish an edit from an override.
    method_files: dict[str, Tree] = field(default_factory=dict)
    #: What tables and figures show in place of a name.
    labels: dict[str, str] = field(default_factory=dict)
    #: The share of the replicates to compute, such as "3/100". None means all of them.
    shard: str | None = None
    #: For a shard of a job array: how many replicates of each scenario the whole study already had.
    already_done: list[int] = field(default_factory=list)
    #: The keys of its search, if it is one. `replicates` is then an upper limit.
    search_keys: Tree = field(default_factory=dict)
    #: The `title` and the `description`, if they are set. An empty text removes a stored one.
    texts: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        replicates = checks.whole_number(self.replicates, "replicates", 1, MAX_REPLICATES)
        object.__setattr__(self, "replicates", replicates)
        for measure, target in self.targets.items():
            checks.positive(target, "target_mcse" if measure is None else f"target_mcse.{measure}")
        if self.shard is not None:
            object.__setattr__(self, "shard", str(Shard.parse(self.shard)))
            self.refuse_target_in_shards()
        if self.search_keys and (self.targets or self.settings["study"] != "coverage"):
            raise InputError(
                "a search must be a coverage study without target_mcse. Its precision has the key `within`"
            )
        size = math.prod(len(axis) for axis in self.axes.values())
        if not 0 < size <= MAX_SCENARIOS:
            raise InputError(f"the sweep has {size:,} scenarios, but the number must be from 1 to {MAX_SCENARIOS:,}")
        for key in self.axes.keys() & self.listed_keys:
            raise InputError(
                f"{key} is set in the list of scenarios, so it cannot also be set outside that list. "
                "Add a scenario to the list instead"
            )
        if "n" in self.listed_keys and any("n" not in own for _, own in self.axes[LISTED]):
            raise InputError("if one of the scenarios sets n, all must set it")
        order = sorted(self.axes, key=lambda key: (key != "n", key))
        object.__setattr__(self, "axes", {key: _tidy(self.axes[key]) for key in order})

    @property
    def search(self) -> Solve | Worst | None:
        return search_from(self.search_keys)

    def first_goal(self, labels: dict[str, Label]) -> int | None:
        """The replicates that a search gives to a scenario in its first round. None if the study is no search."""
        search = self.search
        if search is None:
            return None
        if isinstance(search, Solve) and labels[search.key] not in search.first_values():
            return 0
        return min(FIRST_REPLICATES, self.replicates)

    def with_values(self, key: str, values: Collection[float]) -> Self:
        return replace(self, axes=self.axes | {key: [*self.axes[key], *((label_of(own), own) for own in values)]})

    def refuse_target_in_shards(self) -> None:
        if self.search_keys:
            raise InputError(
                "a search cannot be split into shards, because its next replicates depend on all the results so far. "
                "On Slurm, use cluster.mode=jobs or cluster.mode=allocation"
            )
        if self.targets:
            raise InputError(
                "target_mcse cannot be used with shards. Where to stop depends on all the replicates so far, and a "
                "shard sees only its own. Set replicates instead, or resume the merged store with target_mcse"
            )

    @property
    def targets(self) -> dict[str | None, float]:
        """`target_mcse` by measure. The target for the study's main measures has the key None."""
        given = self.target_mcse
        return dict(given.items()) if isinstance(given, dict) else {} if given is None else {None: given}

    def unchecked_outputs(self, method: str) -> list[str]:
        starts = (f"{method}.", f"{variants.family_of(method)}.")
        return [name.removeprefix(start) for name in self.unchecked for start in starts if name.startswith(start)]

    @property
    def listed_keys(self) -> list[str]:
        return list(dict.fromkeys(key for _, own in self.axes.get(LISTED, ()) for key in own))

    def listed_labels(self, key: str) -> list[Label]:
        """The label of `key` in each listed scenario. A scenario that does not set the key gets the study's value."""
        return [own[key][0] if key in own else self.axis(key)[0][0] for _, own in self.axes[LISTED]]

    @classmethod
    def from_json(cls, stored: Tree) -> Self:
        plan = cls(**stored)
        return replace(plan, config_folders=list(map(platforms.local_path, plan.config_folders)))

    def to_json(self) -> Tree:
        return trees.plain(asdict(self) | {"config_folders": list(map(platforms.portable_path, self.config_folders))})

    def scenarios(self) -> list[tuple[dict[str, Label], Settings]]:
        """The labels and checked settings of every combination of swept values."""
        found = []
        for combination in itertools.product(*self.axes.values()):
            tree, chosen = self.settings, dict(zip(self.axes, combination, strict=True))
            chosen |= chosen.pop(LISTED, ("", {}))[1]
            for key in sorted(chosen):  # sorted, so that `design` is set before keys such as `design.sd`
                tree = variants.assigned(tree, key, chosen[key][1])
            # A method may have been dropped.
            tree = tree | {"method": {name: tree["method"][name] for name in self.methods}}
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
            **{key: text for key, text in self.texts.items() if text},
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
            **self.search_keys,
            "sweep": sweep,
            "labelled": {key: dict(self.axes[key]) for key in sweep if key != "design" and self._has_own_labels(key)},
            "scenarios": dict(self.axes.get(LISTED, ())),
        }
        unswept = {
            key: value
            for key, value in self.settings.items()
            if key not in self.axes and (value is not None or key not in ("scores", "null_value", "alpha"))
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

    def with_labels_of(self, stored: Self) -> Self:
        """This plan, in which each swept number that prints like a stored one is replaced by that one."""
        axes = dict(self.axes)
        for key in stored.axes.keys() - {LISTED, "design"}:
            known = dict(stored.axes[key])
            by_print = {trees.as_printed(label): label for label in known}
            axis = []
            for label, value in self.axis(key):
                twin = label if label in known else by_print.get(trees.as_printed(label), label)
                axis.append((label, value) if twin == label else (twin, known[twin]))
            if axis != self.axis(key):
                axes[key] = axis
        if LISTED in axes and LISTED in stored.axes:
            axes[LISTED] = _with_stored_twins(axes[LISTED], stored.axes[LISTED])
        return replace(self, axes=axes)

    def including(self, stored: Self) -> Self:
        """This plan, extended with the sweep values and methods of a stored plan."""
        axes = dict(self.axes)
        if LISTED in axes and LISTED not in stored.axes:
            raise InputError(
                "the store holds a sweep over all combinations of values, so a list of scenarios cannot be added "
                "to it. Choose another store with out="
            )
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
            texts=stored.texts | self.texts,
        )

    def checking(self, methods: Collection[str]) -> Self:
        """This plan with these methods removed from `unchecked`. Use it only if their results are computed again."""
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


def listed_as_printed(scenario: Tree) -> str:
    """The settings of a listed scenario, without rounding errors."""
    return str({key: trees.as_printed(label) for key, (label, _) in scenario.items()})


def _with_stored_twins(listed: Axis, stored: Axis) -> Axis:
    """A scenario that is named after its settings is replaced by a stored one whose settings print alike."""
    names, twins = dict(stored), {listed_as_printed(own): (name, own) for name, own in stored}
    found = []
    for name, own in listed:
        is_new = "=" in str(name) and name not in names
        found.append(twins.get(listed_as_printed(own), (name, own)) if is_new else (name, own))
    return found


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
    """The entries of both dicts. They are in the order of `new` if it has all the keys of `old`."""
    return new if old.keys() <= new.keys() else {**old, **new}


def _tidy(axis: Axis) -> Axis:
    """The axis without repeated labels. It is sorted if all labels are numbers."""
    entries = dict(axis)
    if all(checks.is_number(label) for label in entries):
        return [(label, entries[label]) for label in sorted(entries)]
    return list({str(label): value for label, value in entries.items()}.items())
