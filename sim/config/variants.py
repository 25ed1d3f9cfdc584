"""The key `variants` of a method's config. Each value gives one method, with a name like trimmed:trim=0.1."""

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
    """The names, with the name of each family replaced by the names of all its variants."""
    families: dict[str, list[str]] = {}
    for method in methods:
        families.setdefault(family_of(method), []).append(method)
    return list(dict.fromkeys(member for name in names for member in families.get(name, [name])))


def assigned(settings: Tree, key: str, value: Any) -> Tree:
    """Like `trees.assigned`, but method.NAME.KEY is set in every variant of NAME."""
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
    """The methods, with each one that has `variants` replaced by its variants.

    By default all variants draw the same random numbers as the original method, so they can be compared more precisely.
    """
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
    """The values by label. Commas are replaced in the labels, because commands separate methods with commas."""
    values = values["value"] if trees.is_from_python(values) else values
    if not (isinstance(values, list | dict) and values):
        raise InputError(f"{key} must be a list of values, or a dict of values by their labels")
    pairs = values.items() if isinstance(values, dict) else [(label_of(value), value) for value in values]
    found = {re.sub(r"[,:]\s*", "_", str(label)).strip("[]"): value for label, value in pairs}
    if len(found) < len(values):
        raise InputError(
            f"two values of {key} have the same label. Give each value its own label, as in {{first: …, second: …}}"
        )
    return found
