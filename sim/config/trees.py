"""Nested dictionaries of settings: dotted keys, comparison and stable hashes."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from estimators.common import checks
from estimators.errors import InputError

Tree = dict[str, Any]

#: Marks a value from Python that JSON would change, such as an array or a function: {PYTHON: its digest, "value": …}.
#: "value" is the closest JSON form. Labels and random streams use that form, but users' code gets the original value.
PYTHON = "_python_"


def is_from_python(value: Any) -> bool:
    return isinstance(value, dict) and PYTHON in value


def get(tree: Any, key: str) -> Any:
    """The value at a dotted key, or None."""
    for part in key.split("."):
        tree = tree["value"] if is_from_python(tree) else tree
        if isinstance(tree, list) and part.isdigit() and int(part) < len(tree):
            tree = tree[int(part)]
        elif isinstance(tree, dict):
            tree = tree.get(part)
        else:
            return None
    return tree


def assigned(tree: Any, key: str, value: Any) -> Any:
    """A copy of the tree with the value at a dotted key replaced."""
    if is_from_python(tree):
        if not isinstance(tree["value"], list):
            raise InputError(
                f"{key} cannot be set inside the object {tree['value']}. Pass a complete object for each value instead"
            )
        return tree | {"value": assigned(tree["value"], key, value)}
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
        both = all(isinstance(one, dict) and not is_from_python(one) for one in (value, base.get(key)))
        result[key] = merged(base[key], value) if both else value
    return result


def plain(value: Any) -> Any:
    """Python's own lists, dicts and numbers in place of tuples, ranges and NumPy's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def as_json(tree: Any) -> Any:
    """The tree with each value from Python replaced by its closest JSON form."""
    if isinstance(tree, dict):
        return tree["value"] if PYTHON in tree else {key: as_json(item) for key, item in tree.items()}
    return [as_json(item) for item in tree] if isinstance(tree, list) else tree


def canonical(value: Any) -> Any:
    """A normal form that is used only for labels, hashes and comparisons. 1.0 becomes 1, and null keys are removed."""
    if is_from_python(value):
        return canonical(value["value"])
    if isinstance(value, dict):
        items = {key: canonical(item) for key, item in value.items()}
        return {key: item for key, item in items.items() if item is not None}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def label_of(value: Any) -> int | float | str:
    value = canonical(value)
    if checks.is_number(value) or isinstance(value, str):
        return value  # type: ignore[no-any-return]
    return json.dumps(value)


def as_printed(label: int | float | str) -> int | float | str:
    """The label without rounding errors, such as those of 0.1 + 0.2."""
    return float(f"{label:.12g}") if isinstance(label, float) else label


def stable_hash(value: Any) -> int:
    """64 bits that are the same in every process, on every machine and in every release."""
    text = json.dumps(canonical(value), sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """(dotted key, old value, new value) wherever the trees differ."""
    if all(isinstance(one, dict) and not is_from_python(one) for one in (old, new)):
        return [
            found
            for name in {**old, **new}
            for found in differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
        ]
    one, other = canonical(old), canonical(new)
    return [] if one == other or repr(one) == repr(other) else [(key, as_json(old), as_json(new))]


def python_digests(tree: Any, key: str) -> dict[str, str]:
    """The digests of the tree's values from Python, by their dotted keys."""
    if is_from_python(tree):
        return {key: tree[PYTHON]}
    items = tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ()
    return {inner: digest for name, item in items for inner, digest in python_digests(item, f"{key}.{name}").items()}


def spelling(tree: Any) -> str:
    """A digest of what `canonical` leaves out: the types of the values, and the state of those from Python."""

    def without_nulls(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_nulls(item) for key, item in value.items() if item is not None}
        return value

    return hashlib.sha256(json.dumps(without_nulls(tree), sort_keys=True).encode()).hexdigest()[:12]
