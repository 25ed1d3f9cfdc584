"""From what bridge.R says of a return value to the Python value that has the same numbers and the same labels."""

from typing import Any

from estimators.common.types import Floats

#: Names by which c(estimate = coef(fit)) can have made estimate.x.
_PARTS = ("estimate", "lower", "upper", "se", "df", "pvalue", "p.value", "std.error", "conf.low", "conf.high")


def in_python(described: Any) -> Any:
    """A named list is a dict, a named vector a pandas series, and a matrix with names a data frame."""
    if described is None:
        return None
    if isinstance(described[0], str):
        return f"an object of the R class {described[0]}"
    names, rows, shape, values = described
    if isinstance(values, list):
        parts = [in_python(value) for value in values]
        return dict(zip(names, parts, strict=True)) if names else tuple(parts)
    if shape.size:
        matrix = values.reshape(shape.astype(int), order="F")
        return _table(matrix, rows, names) if rows or names else matrix
    pairs = [_part_and_label(name) for name in names]
    if not any(part in _PARTS for part, _ in pairs):
        return _labelled(values, names)
    found = {}
    for part in dict.fromkeys(part for part, _ in pairs):
        places = [k for k, (own, _) in enumerate(pairs) if own == part]
        found[part] = _labelled(values[places], [pairs[k][1] for k in places])
    return found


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
