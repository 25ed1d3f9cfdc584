"""`variants` in a method's config, which makes one method of each value. Their names are like trimmed:trim=0.1."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

from estimators.errors import InputError
from sim.config import trees
from sim.config.trees import Tree, label_of


def family_of(method: str) -> str:
    """The method that a variant was made from. Any other method is its own family."""
    return method.partition(":")[0] if settings_in(method) else method


def settings_in(method: str) -> dict[str, str]:
    return dict(re.findall(r":([^:=]+)=([^:]*)", method))


def members(names: Iterable[str], methods: Iterable[str]) -> list[str]:
    """The names, with all its variants in the place of a family's."""
    families: dict[str, list[str]] = {}
    for method in methods:
        families.setdefault(family_of(method), []).append(method)
    return list(dict.fromkeys(member for name in names for member in families.get(name, [name])))


def assigned(settings: Tree, key: str, value: Any) -> Tree:
    """As `trees.assigned`, but method.NAME.KEY reaches every variant of NAME."""
    parts = key.split(".", 2)
    if parts[0] != "method" or len(parts) < 3:
        return dict(trees.assigned(settings, key, value))
    methods = dict(settings["method"])
    for name in members(parts[1:2], methods):
        varied = methods.get(name, {}).get("variants")
        if parts[2] in (*settings_in(name), *(varied if isinstance(varied, dict) else ())):
            raise InputError(f"{key} cannot be set, because the method's variants differ in it")
        methods[name] = trees.assigned(methods.get(name), parts[2], value)
    return settings | {"method": methods}


def expanded(methods: dict[str, Tree]) -> dict[str, Tree]:
    """The variants of a method draw the same random numbers as it would, which sharpens their comparison."""
    found = {}
    for name, definition in methods.items():
        if not isinstance(variants := definition.get("variants"), dict) or trees.is_from_python(variants):
            found[name] = definition
            continue
        base = {"stream": family_of(name)} | {key: value for key, value in definition.items() if key != "variants"}
        choices = [_labelled(values, f"method.{family_of(name)}.variants.{key}") for key, values in variants.items()]
        for chosen in itertools.product(*(own.items() for own in choices)):
            own, labels = base, settings_in(name)
            for key, (label, value) in zip(variants, chosen, strict=True):
                own, labels = trees.assigned(own, key, value), labels | {key: label}
            found[family_of(name) + "".join(f":{key}={label}" for key, label in labels.items())] = own
    return found


def _labelled(values: Any, key: str) -> dict[str, Any]:
    """Commands take lists of methods with commas, so a label has none."""
    values = values["value"] if trees.is_from_python(values) else values
    if not (isinstance(values, list | dict) and values):
        raise InputError(f"{key} must be a list of values, or a dict of values by their labels")
    pairs = values.items() if isinstance(values, dict) else [(label_of(value), value) for value in values]
    found = {re.sub(r"[,:]\s*", "_", str(label)).strip("[]"): value for label, value in pairs}
    if len(found) < len(values):
        raise InputError(f"two values of {key} have one label. Give each its own, as in {{first: …, second: …}}")
    return found
