"""Turning a sweep or a list of scenarios, in any of its forms, into the axes of a plan."""

from dataclasses import dataclass
from typing import Any

from estimators.common import checks
from estimators.errors import InputError
from sim.config import trees
from sim.config.overrides import Override, parse_override
from sim.config.plan import Axis, Label, listed_as_printed
from sim.config.schema import SCIENCE_KEYS
from sim.config.trees import Tree, label_of
from sim.wording import unknown


@dataclass(frozen=True)
class Inline:
    """A method, a design or a swept value that comes with its name, and is not looked up in a YAML file."""

    name: Any
    definition: Any


def sweep_overrides(sweep: Any) -> list[Override]:
    """The overrides for the key `sweep`. It maps each swept key to a list of values, or to a dict by label."""
    if not isinstance(sweep, dict) or not all(isinstance(values, list | dict) for values in sweep.values()):
        raise InputError("sweep must map keys to lists of values, as in sweep: {level: [0.9, 0.95]}")
    return [
        Override(key, [Inline(*entry) for entry in values.items()] if isinstance(values, dict) else values, swept=True)
        for key, values in sweep.items()
    ]


def sweeper_overrides(params: Tree, prefix: str = "") -> list[Override]:
    """The overrides for `hydra.sweeper.params`, in which each value is text as on the command line."""
    found = []
    for key, value in params.items():
        if key.lstrip("+") == "experiment":
            raise InputError("hydra.sweeper.params cannot choose the experiment; run each experiment by itself")
        if isinstance(value, dict):
            found += sweeper_overrides(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            found.append(parse_override(f"{prefix}{key}={value}"))
        else:
            found.append(Override(f"{prefix}{key}".lstrip("+"), [value]))
    return found


def _labelled(value: Any) -> tuple[Label, Any]:
    return (value.name, value.definition) if isinstance(value, Inline) else (label_of(value), value)


def _without_twins(values: list[Any]) -> list[Any]:
    """A number that differs from an earlier one only by rounding is replaced by that one."""
    first: dict[Any, float] = {}
    found = []
    for value in values:
        if checks.is_number(value) and first.setdefault(trees.as_printed(value), value) != value:
            value = first[trees.as_printed(value)]
        found.append(value)
    return found


def swept_axis(key: str, values: list[Any]) -> Axis:
    """The axis of a swept key. Its labels are normalised, but its values stay as they were written."""
    axis, by_label = list(map(_labelled, _without_twins(values))), dict[str, Any]()
    for label, value in axis:
        first = by_label.setdefault(str(label), value)
        if trees.differences(first, value) or ("." in key and trees.spelling(first) != trees.spelling(value)):
            raise InputError(
                f"two different values of {key} would have the label {label}. "
                f"Give each value its own label, as in sweep={{'{key}': {{'first': …, 'second': …}}}}"
            )
    return axis


def flattened_scenario(scenario: Any, prefix: str = "") -> Tree:
    """A listed scenario as a flat dict with dotted keys. `design: {sd: 2}` becomes `design.sd: 2`."""
    if not isinstance(scenario, dict) or not scenario:
        raise InputError(f"scenarios must list settings, as in [{{n: 20, design.sd: 1}}, …], not {scenario!r}")
    flat: Tree = {}
    for key, value in scenario.items():
        name = f"{prefix}{key}"
        if name != "name" and name.split(".")[0] not in set(SCIENCE_KEYS) - {"study"}:
            raise unknown("key of a scenario:", name, ["name", *(key for key in SCIENCE_KEYS if key != "study")])
        is_group = name in ("design", "method") or (name.startswith("method.") and name.count(".") == 1)
        if is_group and isinstance(value, dict) and "_target_" not in value:
            flat |= flattened_scenario(value, f"{name}.")
        elif name == "design" and not isinstance(value, str | Inline):
            raise InputError(
                "in a scenario, `design` must be the name of a design. "
                "Give its settings as separate keys, such as design.sd"
            )
        else:
            flat[name] = value
    return flat


def listed_axis(listed: list[Tree], designs: dict[str, Tree]) -> Axis:
    axis: dict[str, Tree] = {}
    printed: set[str] = set()
    for scenario in listed:
        own: Tree = {}
        for key in sorted(scenario.keys() - {"name"}, key=lambda key: (key != "n", key)):
            label, value = _labelled(scenario[key])
            own[key] = [label, designs[str(label)] if key == "design" else value]
        name = str(scenario.get("name") or " ".join(f"{key}={label}" for key, (label, _) in own.items()))
        if not scenario.get("name") and name not in axis and listed_as_printed(own) in printed:
            continue  # it differs from an earlier scenario only by rounding
        printed.add(listed_as_printed(own))
        if trees.spelling(axis.setdefault(name, own)) != trees.spelling(own):
            raise InputError(f"two different scenarios are named {name}")
    return list(axis.items())
