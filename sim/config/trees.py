"""Nested dictionaries of settings: dotted keys, comparison and stable hashes."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

Tree = dict[str, Any]


def get(tree: Any, key: str) -> Any:
    """The value at a dotted key, or None."""
    for part in key.split("."):
        if isinstance(tree, list) and part.isdigit() and int(part) < len(tree):
            tree = tree[int(part)]
        elif isinstance(tree, dict):
            tree = tree.get(part)
        else:
            return None
    return tree


def assigned(tree: Any, key: str, value: Any) -> Any:
    """A copy of the tree with the value at a dotted key replaced."""
    head, _, rest = key.partition(".")
    inner = assigned(get(tree, head), rest, value) if rest else value
    if isinstance(tree, list) and head.isdigit() and int(head) < len(tree):
        return [inner if k == int(head) else item for k, item in enumerate(tree)]
    if isinstance(tree, str):  # the name of a rule, as in bandwidth=subsampling bandwidth.subsamples=50
        tree = {"rule": tree}
    return {**(tree if isinstance(tree, dict) else {}), head: inner}


def merged(base: Tree, changes: Mapping[str, Any]) -> Tree:
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return result


def plain(value: Any) -> Any:
    """Python's own lists, dicts and numbers in place of tuples, ranges and NumPy's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def canonical(value: Any) -> Any:
    """The value with spelling removed: 1.0 is 1, and a key set to null is absent."""
    if isinstance(value, dict):
        return {key: canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def stable_hash(value: Any) -> int:
    """64 bits that are the same in every process, on every machine and in every release."""
    text = json.dumps(canonical(value), sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """(dotted key, old value, new value) wherever the trees differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            found
            for name in {**old, **new}
            for found in differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
        ]
    return [] if canonical(old) == canonical(new) else [(key, old, new)]
