"""Passing settings that are given in Python through a config, so that they reach the user's code unchanged."""

import functools
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from estimators.errors import InputError
from sim.config import trees
from sim.config.trees import PYTHON
from sim.usercode.finder import Finder, value_target
from sim.usercode.fingerprint import frozen_law, state_digest


def as_config(value: Any, objects: dict[str, Any]) -> Any:
    """Turn a value into a tree that JSON can hold.

    Parts that JSON would change are put into `objects`, and the tree refers to them.
    """
    kind = type(value)
    if kind in (bool, int, float, str):
        return value
    if kind is list and not _contains_itself(value):
        return [as_config(item, objects) for item in value]
    if kind is dict and all(type(key) is str for key in value) and not _contains_itself(value):
        return {key: as_config(item, objects) for key, item in value.items()}
    digest = state_digest(value)
    objects[value_target(digest)] = value
    return {PYTHON: digest, "value": _nearest_json(value)}


def _contains_itself(container: list[Any] | dict[str, Any]) -> bool:
    waiting, seen = _items(container), set()
    while waiting:
        item = waiting.pop()
        if item is container:
            return True
        if id(item) not in seen:
            seen.add(id(item))
            waiting += _items(item)
    return False


def _items(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return list(value) if isinstance(value, list | tuple) else []


def _leads_in_a_circle(value: Any, within: tuple[int, ...] = ()) -> bool:
    return id(value) in within or any(_leads_in_a_circle(item, (*within, id(value))) for item in _items(value))


def as_given(tree: Any, finder: Finder, owner: str) -> Any:
    """The reverse of `as_config`."""
    if isinstance(tree, list):
        return [as_given(item, finder, owner) for item in tree]
    if not isinstance(tree, dict):
        return finder.sources.workspace.redirected(tree) if isinstance(tree, str) and tree.startswith("/") else tree
    if PYTHON not in tree:
        return {key: as_given(item, finder, f"{owner}.{key}") for key, item in tree.items()}
    value = finder.find(tree, owner)
    if not isinstance(tree["value"], list) or json.dumps(tree["value"]) == json.dumps(_nearest_json(value)):
        return value
    if type(value) not in (tuple, np.ndarray):  # an element has been set, as in design.coefficients.0=2
        raise InputError(f"an element of {owner}, a {type(value).__name__}, cannot be set; give whole values instead")
    changed = as_given(tree["value"], finder, owner)
    if isinstance(value, tuple):
        return tuple(changed)
    return np.array(changed, np.result_type(value, np.array(changed)))


def name_of(thing: Any) -> str:
    thing = thing.func if isinstance(thing, functools.partial) else thing
    name = getattr(thing, "__name__", None) or getattr(thing, "name", None)
    return name if isinstance(name, str) else type(thing).__name__


def in_short(value: Any) -> str:
    """A setting in a few characters, for a message."""
    text = f"{value:g}" if isinstance(value, float) else str(_nearest_json(value))
    return text if len(text) <= 30 else f"{text[:29]}…"


def _nearest_json(value: Any) -> Any:
    """The JSON value that best represents a value.

    It determines the random streams, so it must be the same in every process and every release.
    """
    if _leads_in_a_circle(value):
        return name_of(value)
    with suppress(TypeError, ValueError):
        return json.loads(json.dumps(trees.plain(value)))
    if isinstance(value, list | tuple):
        return [_nearest_json(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _nearest_json(item) for key, item in value.items()}
    if law := frozen_law(value):
        return _call(*law)
    if isinstance(value, functools.partial):
        return _call(name_of(value), value.args, value.keywords)
    return name_of(value)


def _call(name: str, args: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    shown = [str(_nearest_json(value)) for value in args]
    return f"{name}({', '.join([*shown, *(f'{key}={_nearest_json(value)}' for key, value in keywords.items())])})"
