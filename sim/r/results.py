"""From what bridge.R says of a return value to the Python value that has the same numbers and the same labels."""

from functools import lru_cache
from typing import Any

import numpy as np

from estimators.common.types import Floats, Ints

#: R turns c(estimate = coef(fit)) into names such as estimate.x. These are the prefixes that are split off again.
_PARTS = ("estimate", "lower", "upper", "se", "df", "pvalue", "p.value", "std.error", "conf.low", "conf.high")


def in_python(described: Any) -> Any:
    """A named list is a dict, a named vector a pandas series, and a matrix with names a data frame."""
    if not isinstance(described, list):
        return described
    if isinstance(described[0], str):
        return f"an object of the R class {described[0]}"
    names, rows, shape, values = described
    if isinstance(values, list):
        items = [in_python(value) for value in values]
        return dict(zip(names, items, strict=True)) if names else tuple(items)
    if shape.size:
        matrix = values.reshape(shape.astype(int), order="F")
        return _table(matrix, rows, names) if rows or names else matrix
    parts = _parts_named(tuple(names))
    if not parts:
        return _labelled(values, names)
    return {part: _labelled(values[places], labels) for part, (places, labels) in parts.items()}


@lru_cache(maxsize=256)
def _parts_named(names: tuple[str, ...]) -> dict[str, tuple[Ints, list[str]]]:
    """For each part in a named vector, the places and the labels of its values. Empty if no name is that of a part."""
    pairs, found = [_part_and_label(name) for name in names], {}
    for part in dict.fromkeys(part for part, _ in pairs):
        places = [k for k, (own, _) in enumerate(pairs) if own == part]
        found[part] = np.array(places), [pairs[k][1] for k in places]
    return found if found.keys() & _PARTS else {}


def _part_and_label(name: str) -> tuple[str, str]:
    part = next((part for part in _PARTS if name.startswith(f"{part}.")), name)
    return part, name[len(part) + 1 :]


def _labelled(values: Floats, labels: list[str]) -> Any:
    if not any(labels):
        return values
    import pandas as pd

    return pd.Series(values, labels)


def _table(matrix: Floats, rows: list[str], columns: list[str]) -> Any:
    import pandas as pd

    parts = [_part_and_label(name)[0] for name in columns]
    return pd.DataFrame(matrix, rows or None, (parts if len(set(parts)) == len(parts) else columns) or None)
