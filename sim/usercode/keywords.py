"""Turning the keyword arguments of `sim.run`, which may hold any Python objects, into overrides of the config."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from sim.config import trees
from sim.config.overrides import Override
from sim.config.sweeps import Inline, sweep_overrides
from sim.usercode.finder import GIVEN
from sim.usercode.fingerprint import state_digest
from sim.usercode.values import as_config, name_of

#: For these keys, a list is a sweep. For `grid` and `bandwidth`, a list is a single value.
_SWEPT_BY_LISTS = ("n", "design", "level", "bootstraps", "seed", "kernel", "null_value", "alpha")


#: The objects that were given in Python, by their `_target_`s.
Objects = dict[str, Any]


def as_overrides(settings: dict[str, Any], objects: Objects) -> list[Override]:
    """Turn the settings into overrides.

    Objects that a config cannot hold are put into `objects`, and the overrides refer to them.
    """
    sweeps = dict(settings.pop("sweep", None) or {})
    overrides = []
    if hasattr(settings.get("null_value"), "to_dict"):  # a series by estimand
        settings["null_value"] = settings["null_value"].to_dict()
    for key, value in settings.items():
        if key == "methods":
            overrides.append(Override(key, [_methods(objects, value)]))
        elif key == "scores":
            overrides.append(Override(key, [_scores(objects, value)]))
        elif key == "scenarios":
            rows = value.to_dict("records") if hasattr(value, "to_dict") else value
            overrides.append(
                Override(key, [[_scenario(objects, row) for row in rows] if isinstance(rows, list | tuple) else rows])
            )
        elif key in _SWEPT_BY_LISTS and _is_a_list(value):
            if key in sweeps:
                raise InputError(f"{key} is swept twice: as {key}=[…] and in sweep")
            sweeps[key] = value
        elif key == "method" and isinstance(value, Mapping):
            overrides += _method_settings(objects, value)
        else:
            overrides.append(Override(key, [_setting(objects, key, value)]))
    return [*overrides, *sweep_overrides({key: _swept(objects, key, values) for key, values in sweeps.items()})]


def _is_a_list(value: Any) -> bool:
    return not isinstance(value, Mapping) and not hasattr(value, "truth") and isinstance(trees.plain(value), list)


def _setting(objects: Objects, key: str, value: Any) -> Any:
    """The config value for one setting. covsim's own keys become plain values.

    Values for a design or a method reach it unchanged.
    """
    root, *inner = key.split(".")
    if key == "design":
        return _design(objects, value)
    if root == "method" and len(inner) < 2 and isinstance(value, Mapping):
        return {name: _setting(objects, f"{key}.{name}", item) for name, item in value.items()}
    if root == "method" and inner[1:2] == ["variants"]:
        return as_config(_with_lists(value), objects)
    if (root in ("design", "method", "scores") and inner) or (key == "bandwidth" and value is not None):
        return as_config(value, objects)
    if key == "files" and isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(str, value))
    return str(value) if isinstance(value, Path) else trees.plain(value)


def _swept(objects: Objects, key: str, values: Any) -> list[Any] | dict[Any, Any]:
    if isinstance(values, Mapping):
        labels = [label if isinstance(label, str) else trees.plain(label) for label in values]
        labels = [label if type(label) in (int, float) else str(label) for label in labels]
        if key == "design":
            designs = (
                _design(objects, design, str(label)) for label, design in zip(labels, values.values(), strict=True)
            )
            return dict(zip(labels, (getattr(design, "definition", design) for design in designs), strict=True))
        return dict(zip(labels, (_setting(objects, key, value) for value in values.values()), strict=True))
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"sweep needs a list of values for {key}, or a dict of values by their labels")
    is_of_numbers = getattr(values, "ndim", None) == 1
    found = [_setting(objects, key, value) for value in (values.tolist() if is_of_numbers else values)]  # type: ignore[attr-defined]
    if key == "design" and len({getattr(design, "name", design) for design in found}) < len(found):
        raise InputError("the swept designs need distinct names: give them as a dict, sweep={'design': {'a': …}}")
    return found


def _scenario(objects: Objects, given: Any) -> Any:
    """The settings of one listed scenario.

    A dict under `design` without a `_target_` only changes settings of the study's design.
    """
    if not isinstance(given, Mapping):
        return given
    found: dict[str, Any] = {}
    for key, value in given.items():
        if key == "design" and isinstance(value, Mapping) and "_target_" not in value:
            found |= {f"design.{name}": _setting(objects, f"design.{name}", item) for name, item in value.items()}
        else:
            found[key] = _setting(objects, key, value)
    return found


def _method_settings(objects: Objects, given: Mapping[str, Any]) -> list[Override]:
    for name, own in given.items():
        if not isinstance(own, Mapping):
            raise InputError(f"method.{name} must be a dict of settings; give functions as methods={{'{name}': …}}")
    settings = _setting(objects, "method", given)
    return [Override(f"method.{name}.{key}", [value]) for name, own in settings.items() for key, value in own.items()]


def _methods(objects: Objects, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        listed = trees.plain(given) if hasattr(given, "tolist") else given
        listed = listed if isinstance(listed, list | tuple) else [listed]
        named = [(_method_name(entry), entry) for entry in listed]
    if len(dict(named)) < len(named):
        raise InputError("two methods have the same name; pass methods={'a': first, 'b': second}")
    return [_method(objects, name, entry) for name, entry in named]


def _method_name(entry: Any) -> str:
    target = entry.get("_target_") if isinstance(entry, Mapping) else entry
    if not isinstance(target, str):
        return name_of(target)
    return target.rpartition(".")[2].rpartition("::")[2] if target is not entry or "::" in target else target


def _method(objects: Objects, name: str, entry: Any) -> Any:
    if isinstance(entry, str) and "::" not in entry:  # the name of a file in conf/method
        return entry
    definition = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
    if not isinstance(definition.get("_target_"), str | None):
        definition["_target_"] = _register(objects, f"method.{name}", definition["_target_"])
    if isinstance(definition.get("variants"), Mapping):
        definition["variants"] = _with_lists(definition["variants"])
    return Inline(name.rpartition("::")[2], as_config(definition, objects))


def _with_lists(variants: Any) -> Any:
    """Turn the values of each key of `variants` into a list.

    They may be any sequence, and the items are not changed.
    """
    if isinstance(variants, Mapping):
        return {
            key: {str(k): v for k, v in own.items()} if isinstance(own, Mapping) else _with_lists(own)
            for key, own in variants.items()
        }
    is_of_numbers = getattr(variants, "ndim", None) == 1
    return variants.tolist() if is_of_numbers else list(variants) if isinstance(variants, tuple | range) else variants


def _scores(objects: Objects, given: Any) -> Any:
    if callable(given) or isinstance(given, list | tuple):
        listed = [given] if callable(given) else given
        given = {_method_name(entry): entry for entry in listed}
        if len(given) < len(listed):
            raise InputError("two scores have the same name; pass scores={'a': first, 'b': second}")
    if not isinstance(given, Mapping):
        return given
    found = {}
    for name, entry in given.items():
        definition = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
        if not isinstance(definition.get("_target_"), str | None):
            definition["_target_"] = _register(objects, f"score.{name}", definition["_target_"])
        found[str(name)] = as_config(definition, objects)
    return found


def _design(objects: Objects, given: Any, label: str | None = None) -> Any:
    if isinstance(given, str):
        return given
    definition = dict(given) if isinstance(given, dict) else {"_target_": given}
    target, truth = definition.pop("_target_", None), definition.get("truth")
    name = definition.pop("name", None) or label or ("custom" if isinstance(target, str | None) else name_of(target))
    if isinstance(truth, Mapping) and callable(truth.get("_target_")):
        definition["truth"] = {**truth, "_target_": _register(objects, f"truth.{name}", truth["_target_"])}
    elif callable(truth):
        definition["truth"] = {"_target_": _register(objects, f"truth.{name}", truth)}
    if target is not None:
        definition = {
            "_target_": target if isinstance(target, str) else _register(objects, f"design.{name}", target),
            **definition,
        }
    return Inline(name, as_config(definition, objects))


def _register(objects: Objects, name: str, thing: Any) -> str:
    known = objects.setdefault(GIVEN + name, thing)
    if known is not thing and state_digest(known) != state_digest(thing):
        raise InputError(
            f"two different objects are named {name.partition('.')[2]}; give each a `name`, "
            "or label them as sweep={'design': {'a': …}}"
        )
    return GIVEN + name
