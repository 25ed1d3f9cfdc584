"""What a study did, for its report: the aims, the designs, the estimands, the methods and the measures.

It shows only the settings that apply. All of it comes from the store's records, so no saved code is run.
"""

import inspect
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sim.analysis import selection
from sim.analysis.readable import CONDUCT
from sim.analysis.tables import Cells
from sim.config import trees, variants
from sim.config.plan import LISTED
from sim.config.trees import Tree
from sim.designs.contract import UNNAMED
from sim.store.manifest import Manifest
from sim.studies.protocol import NULL_VALUE
from sim.usercode.descriptions import description_of
from sim.usercode.finder import GIVEN
from sim.wording import count, some_names

#: The keys that reach only the methods that name them, with their defaults.
_OFFERED = {"bootstraps": 1000, "kernel": None, "bandwidth": None}
_VARIED = "(varied)"
_MOST_VALUES = 30
_MEANINGS = {
    "noncoverage": "The share of intervals that miss the truth.",
    "below": "The share of intervals that lie wholly above the truth.",
    "above": "The share of intervals that lie wholly below the truth.",
    "worst_point": "The highest non-coverage at any point of the grid.",
    "any_point": "The share of replicates whose intervals miss at some point of the grid.",
    "simultaneous_noncoverage": "The share of replicates whose intervals miss at some point of the grid.",
    "bias_eliminated_coverage": "The share of intervals that contain the mean estimate.",
    "length": "The mean distance between the limits.",
    "interval_score": "The length plus a penalty for the distance of a miss (Gneiting and Raftery). Lower is better.",
    "mean_estimate": "The mean of the estimates.",
    "bias": "The mean of the estimate minus the truth.",
    "relative_bias": "The mean of the error divided by the truth.",
    "empirical_se": "The standard deviation of the estimate's errors over the replicates.",
    "mse": "The mean squared error of the estimate.",
    "model_se": "The root mean square of the standard errors that the method gives.",
    "relative_error_model_se": "By how much the model SE exceeds the empirical SE.",
    "relative_precision": "By how much the inverse variance of the estimate exceeds that of the first method.",
    "rejection": "The share of tests that reject: the size if the null hypothesis holds, and otherwise the power.",
}


class Entry(NamedTuple):
    """A design or a method."""

    name: str
    description: str
    settings: str


@dataclass
class Outline:
    cube: xr.Dataset
    manifest: Manifest

    def __post_init__(self) -> None:
        self._plan, self._names = self.manifest.plan, selection.names(self.cube)
        self._varied = [key for key in (*self._plan.axes, *self._plan.listed_keys) if key != LISTED]
        self._methods = self._plan.methods

    def title(self) -> str:
        if self._plan.texts.get("title"):
            return self._plan.texts["title"]
        if self._plan.experiment != "study":  # that is the name of a study that has no other
            return self._plan.experiment
        families = dict.fromkeys(self._names.shown(variants.family_of(name)) for name in self._methods)
        return f"A simulation study of {_listed(list(families), 4)}"

    def description(self) -> list[str]:
        """The user's paragraphs."""
        return [own for own in re.split(r"\n\s*\n", self._plan.texts.get("description", "")) if own]

    def extent(self) -> str:
        planned = self.cube.planned.values[self.cube.planned.values > 0]
        each = " to ".join(f"{number:,}" for number in sorted({planned.min(), planned.max()})) if planned.size else "0"
        return (
            f"This {self.cube.attrs['study']} study applies {count(len(self._methods), 'method')} to simulated data. "
            f"It has {count(planned.size, 'scenario')}, with {each} replicates{'' if planned.size == 1 else ' each'}."
        )

    def designs(self) -> Iterator[Entry]:
        listed = [own["design"] for _, own in self._plan.axes.get(LISTED, ()) if "design" in own]
        if len(listed) == len(self._plan.axes.get(LISTED, [None])):  # every scenario names its own
            named = dict(listed)
        else:
            named = dict([*self._plan.axis("design"), *listed])
        for name, config in named.items():
            target = str(trees.as_json(config.get("_target_")))
            texts = self.manifest.descriptions.get(f"design {target}", [])
            if "design._target_" in self._varied:
                texts = [
                    text
                    for owner, own in self.manifest.descriptions.items()
                    if owner.startswith("design ")
                    for text in own
                ]
            own = self._without_varied(config, self._inside("design."))
            own.pop("truth", None)  # it belongs to the estimands
            shown = target.removeprefix(f"{GIVEN}design.") if name == "custom" else self._names.shown(name)
            yield Entry(shown, " ".join(texts), _in_a_line(own))

    def factors(self) -> dict[str, str]:
        """The values of the settings that define the scenarios, and the seed."""
        found = {}
        for key, axis in self._plan.axes.items():
            if key != LISTED:
                labels = [self._names.shown(label) for label, _ in axis]
                if len(labels) > _MOST_VALUES:
                    labels = [*labels[:3], "…", f"{labels[-1]} ({len(labels):,} values)"]
                found[selection.title(self.cube, key)] = ", ".join(labels)
        if "seed" not in self._varied:
            found["Seed"] = str(self._plan.settings["seed"])
        return found

    def is_factorial(self) -> bool:
        return sum(len(axis) > 1 for axis in self._plan.axes.values()) > 1 and not self._plan.search_keys

    def listed_scenarios(self) -> Cells | None:
        if LISTED not in self._plan.axes:
            return None
        columns = {self._names.shown(key): self._plan.listed_labels(key) for key in self._plan.listed_keys}
        names = [label for label, _ in self._plan.axes[LISTED]]
        if not all("=" in str(name) for name in names):  # otherwise they only repeat the settings
            columns = {"Scenario": names} | columns
        rows = [list(map(self._names.shown, row)) for row in zip(*columns.values(), strict=True)]
        return Cells(list(columns), rows, [False] * len(columns))

    def estimands(self) -> dict[str, str]:
        cube, found = self.cube, {}
        names = list(selection.estimands(cube).values())
        if selection.ESTIMAND in cube.dims:
            names = cube[selection.ESTIMAND].values.tolist()
        if names != [UNNAMED]:
            found["Estimand" if len(names) == 1 else "Estimands"] = "; ".join(map(self._names.shown, names))
        for dim in ("cause", "coefficient"):
            if dim in cube.dims:
                found[f"{dim.capitalize()}s"] = some_names(map(str, cube[dim].values))
        if selection.has_grid(cube):
            points = [f"{point:g}" for point in cube.t.values]
            is_short = len(points) <= 10
            found["Grid"] = (
                f"t = {', '.join(points)}" if is_short else f"{len(points)} points from {points[0]} to {points[-1]}"
            )
        truth = "True value" if len(selection.estimands(cube)) == 1 else f"True {selection.estimands(cube)['']}"
        if truths := self.manifest.truths_in_words():
            found[truth] = "\n".join(truths)
        elif "truth" in cube and "replicate" not in cube.truth.dims:  # earlier releases did not save it in words
            found[truth] = _range(cube.truth)
        return {name: text for name, text in found.items() if text}

    def methods(self) -> Iterator[Entry]:
        for name in self._methods:
            config, inside = self._plan.settings["method"][name], self._inside_method(name)
            own = self._without_varied(config, inside)
            for key in self._taken(name):
                if self._plan.settings[key] is not None and key not in (*self._varied, *inside):
                    own[key] = trees.as_json(self._plan.settings[key])
            own = {key: value for key, value in own.items() if key not in ("stream", *variants.settings_in(name))}
            texts = self.manifest.descriptions.get(f"method {name}", [])
            function = _shipped(config)
            if not texts and function:
                texts = [description_of(function)]
            yield Entry(selection.method_label(self.cube, name), " ".join(texts), _in_a_line(own))

    def levels(self, shown: Collection[str]) -> dict[str, str]:
        """The settings by which the measures in `shown` are judged."""
        cube, found = self.cube, {}
        if {"noncoverage", "length"} & set(shown):
            found["Confidence level"] = _range(1 - cube.nominal)
        if "rejection" in shown:
            found["Significance level"] = _range(selection.significance_level(cube))
            found["Null value"] = _range(cube[NULL_VALUE]) if NULL_VALUE in cube else ""
        if self._plan.targets:
            targets = (f"{size:g} for {name}" if name else f"{size:g}" for name, size in self._plan.targets.items())
            found["Stopping rule"] = f"A scenario stops at a Monte Carlo standard error of {', '.join(targets)}."
        return {name: text for name, text in found.items() if text}

    def measures(self, shown: Collection[str]) -> dict[str, str]:
        """The meanings of the measures among these columns."""
        if self.cube.attrs["study"] != "coverage":
            names = (name for name in shown if name not in (*self.cube.coords, *CONDUCT) and not name.endswith("_mcse"))
            return {"Measures": "\n".join(selection.title(self.cube, name) for name in names)}
        meanings = _MEANINGS | dict.fromkeys(selection.outputs(self.cube), "The mean of this output or score.")
        return {selection.title(self.cube, name): text for name, text in meanings.items() if name in shown}

    def config(self) -> Tree:
        """The config without the values that a sweep replaces, and without the keys that no code is given."""
        config = json.loads(self.cube.attrs["config"])
        if config.get("design"):
            config["design"] = self._without_varied(config["design"], self._inside("design."))
        for name, own in config.get("designs", {}).items():
            config["designs"][name] = self._without_varied(own, self._inside("design."))
        if "designs" in config:
            config.pop("design", None)
        for name, own in config["method"].items():
            config["method"][name] = self._without_varied(own, self._inside_method(name))
        config["method"] = {name: own for name, own in config["method"].items() if own}
        unused = _OFFERED.keys() - {key for name in self._methods for key in self._taken(name)}
        unused -= {key for key in unused if f"${{{key}" in self.cube.attrs["config"]}
        return {
            key: value
            for key, value in config.items()
            if value not in (None, {}) and key not in (*unused, *self._plan.listed_keys, *self._plan.texts)
        }

    def _inside(self, prefix: str) -> list[str]:
        return [key.removeprefix(prefix) for key in self._varied if key.startswith(prefix)]

    def _inside_method(self, name: str) -> list[str]:
        owners = {name, variants.without_settings(name), variants.family_of(name)}
        return [key for owner in owners for key in self._inside(f"method.{owner}.")]

    @staticmethod
    def _without_varied(config: Tree, keys: list[str]) -> Tree:
        own = trees.as_json(config)
        for key in keys:
            own = trees.assigned(own, key, _VARIED)
        return dict(_cleaned(own))

    def _taken(self, name: str) -> list[str]:
        """The study's keys that this method is given.

        An earlier release did not save that. A user's method is then assumed to take the keys that were changed.
        """
        config, arguments = self._plan.settings["method"][name], self.manifest.method_arguments.get(name)
        function = _shipped(config)
        if arguments is None and function:
            arguments = list(inspect.signature(function).parameters)
        if arguments is None and config.get("_target_") == variants.BOOTSTRAP:
            arguments = ["bootstraps"]
        if arguments is None:
            arguments = [key for key, default in _OFFERED.items() if self._plan.settings[key] != default]
        return [key for key in _OFFERED if key in arguments and config.get(key) is None]


def _shipped(config: Tree) -> Any:
    """The function of a shipped method, or else None. Nothing else that a store names is imported."""
    from sim.methods import competing_risks, cox, current_status

    module, _, name = str(config.get("_target_")).rpartition(".")
    modules = {own.__name__: own for own in (competing_risks, cox, current_status)}
    function = getattr(modules.get(module), name, None)
    return function if inspect.isfunction(function) else None


def _cleaned(tree: Any) -> Any:
    """The tree without the keys that are varied or unset, and without the internal names of Python objects."""
    if not isinstance(tree, dict):
        return tree
    kept = {key: _cleaned(own) for key, own in tree.items() if own not in (None, _VARIED)}
    if str(kept.get("_target_")).startswith(GIVEN):
        del kept["_target_"]
    return {key: own for key, own in kept.items() if own != {}}


def _in_a_line(settings: Tree) -> str:
    """covsim's own keys, such as `_target_`, are left to the config."""
    return ", ".join(f"{key} = {_in_short(own)}" for key, own in settings.items() if not key.startswith("_"))


def _in_short(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value.get('_target_', '')}({_in_a_line(value)})"
    if isinstance(value, list):
        return f"[{some_names(map(_in_short, value), 12)}]"
    text = str(trees.label_of(value))
    return text if len(text) <= 80 else f"{text[:60]}…"


def _range(variable: xr.DataArray) -> str:
    values = [f"{value:g}" for value in np.unique(variable) if not np.isnan(value)]
    return ", ".join(values) if len(values) <= 6 else f"from {values[0]} to {values[-1]}"


def _listed(names: list[str], most: int) -> str:
    if len(names) == 1 or len(names) > most:
        return some_names(names, most)
    return f"{', '.join(names[:-1])} and {names[-1]}"
