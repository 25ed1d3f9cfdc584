"""One config that gives a family of methods.

Each value of the key `variants` gives a method with a name like trimmed:trim=0.1. Each name in the key `_returns_`
gives a method with a name like meta:hksj, whose own `_returns_` is that one name.
"""

import itertools
import re
from collections.abc import Iterable
from typing import Any

from estimators.errors import InputError
from sim.config import trees
from sim.config.trees import Tree, label_of

RETURNS = "_returns_"
#: The `_target_` of the general bootstrap. Its `intervals` are what it returns.
BOOTSTRAP = "sim.bootstrap"


def family_of(method: str) -> str:
    """The method that a variant was made from. Any other method is its own family."""
    return method.partition(":")[0]


def without_settings(method: str) -> str:
    return re.sub(r":[^:=]+=[^:]*", "", method)


def settings_in(method: str) -> dict[str, str]:
    return dict(re.findall(r":([^:=]+)=([^:]*)", method))


def members(names: Iterable[str], methods: Iterable[str]) -> list[str]:
    """The names, with the name of each family replaced by the names of all its variants."""
    listed, found = list(methods), list[str]()
    for name in names:
        own = [method for method in listed if name in (method, without_settings(method))]
        found += own or [method for method in listed if family_of(method) == name] or [name]
    return list(dict.fromkeys(found))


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
    """The methods, with each family replaced by its members.

    By default all members draw the same random numbers as the original method, so they can be compared more precisely.
    """
    members: dict[str, Tree] = {}
    for name, definition in methods.items():
        members |= _by_result(name, definition)
    return _by_variant(members)


def _by_result(name: str, definition: Tree) -> dict[str, Tree]:
    own, key = dict(definition), RETURNS
    known = own.pop(RETURNS) if isinstance(own.get(RETURNS), str) else None
    if own.get("_target_") == BOOTSTRAP:
        key = "intervals"
        own[key] = own.get(key) or own.pop(RETURNS, None) or (None if known else ["percentile"])
    given = trees.as_json(own.pop(key, None))
    if given is None:
        return {name: definition}
    names = [given] if isinstance(given, str) else given
    is_plain = isinstance(names, list) and all(isinstance(one, str) and re.fullmatch("[^,:=]+", one) for one in names)
    if not (names and is_plain):
        raise InputError(f"method.{family_of(name)}.{key} must be a list of names without , : or =, not {given!r}")
    family, settings = without_settings(name).removesuffix(f":{known}"), name[len(without_settings(name)) :]
    return {f"{family}:{one}{settings}": {"stream": family} | own | {RETURNS: one} for one in names}


def _by_variant(methods: dict[str, Tree]) -> dict[str, Tree]:
    found = {}
    for name, definition in methods.items():
        variants = definition.get("variants")
        if not isinstance(variants, dict) or trees.is_from_python(variants):
            found[name] = definition
            continue
        base = {"stream": without_settings(name)} | {
            key: value for key, value in definition.items() if key != "variants"
        }
        choices = [_labelled(values, f"method.{family_of(name)}.variants.{key}") for key, values in variants.items()]
        for chosen in itertools.product(*(own.items() for own in choices)):
            own, labels = base, settings_in(name)
            for key, (label, value) in zip(variants, chosen, strict=True):
                own, labels = trees.assigned(own, key, value), labels | {key: label}
            found[without_settings(name) + "".join(f":{key}={label}" for key, label in labels.items())] = own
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
