"""The latest stacks that this process has computed. A block that ends within a stack leaves the rest for the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Kept = TypeVar("Kept")

_MOST_VALUES, _FEWEST_ENTRIES = 1 << 21, 2
_entries: dict[Hashable, tuple[Any, int]] = {}


def kept(key: Hashable, compute: Callable[[], Kept], values: Callable[[Kept], int]) -> Kept:
    """`values` says about how many numbers the computed thing holds."""
    if key in _entries:
        _entries[key] = _entries.pop(key)
    else:
        found = compute()
        _entries[key] = found, max(values(found), 1 << 12)
        while len(_entries) > _FEWEST_ENTRIES and sum(size for _, size in _entries.values()) > _MOST_VALUES:
            del _entries[next(iter(_entries))]
    return _entries[key][0]  # type: ignore[no-any-return]


def forget() -> None:
    """Call this before a call that must really be made again."""
    _entries.clear()
