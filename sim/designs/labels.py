"""Labels on values, such as the index of a pandas series, and the rule for matching them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from sim.targets import Labels


def is_table(values: Any) -> bool:
    return hasattr(values, "iloc") and values.ndim == 2


def split_labels(values: Any) -> tuple[Any, list[Labels | None]]:
    """The values, and the labels along each of their axes. The default index 0, 1, 2, … does not count as labels."""
    if isinstance(values, Mapping):
        return list(values.values()), [tuple(values)]
    if hasattr(values, "iloc"):
        axes = values.axes
    elif hasattr(values, "dims") and hasattr(values, "indexes"):  # xarray
        axes = [values.indexes.get(dim, range(0)) for dim in values.dims]
    else:
        return values, []
    labels = [tuple(axis) for axis in axes]
    return values, [None if own == tuple(range(len(own))) else own for own in labels]


def order_of(given: Labels, wanted: Sequence[Any]) -> list[int] | None:
    """Where each wanted label is among the given ones. None unless both are the same set, without repeats."""
    if len(given) != len(wanted):
        return None
    places = {_key(label): place for place, label in enumerate(given)}
    keys = list(map(_key, wanted))
    is_same = len(places) == len(given) and places.keys() == set(keys)
    return [places[key] for key in keys] if is_same else None


def shown(labels: Sequence[Any], most: int = 8) -> str:
    first = ", ".join(map(str, labels[:most]))
    return f"{first}, …" if len(labels) > most else first


def _key(label: Any) -> str:
    """The text by which a label is compared.

    Names in R are text, so 0.5 and "0.5" count as the same label. So do two numbers that differ only by rounding.
    """
    with suppress(TypeError, ValueError):
        return f"{float(label):.12g}"
    return str(label)
