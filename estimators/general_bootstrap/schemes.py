"""How resamples are drawn. They come in tiles of consecutive resamples, so that memory stays bounded.

The built-in schemes draw *units*, which are rows or else whole clusters. Resample b is the same whenever it is drawn.
"""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.common.types import Ints
from estimators.errors import InputError
from estimators.general_bootstrap import _kernels, rows

_TILE_VALUES = 1 << 17


@dataclass(frozen=True)
class Resampling:
    """The user's choice of a scheme. `estimators.bootstrap` explains the fields."""

    paired: bool | None = None
    strata: Any = None
    clusters: Any = None
    block_length: int | Callable[[int], int] | None = None
    m: float | Callable[[int], int] | None = None
    resample: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        names = ("strata", "clusters", "block_length", "m", "resample")
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1 and given != ["strata", "clusters"]:
            raise InputError(
                f"{given[0]} cannot be combined with {given[-1]}. Write such a scheme as a function, `resample`"
            )
        if self.resample is not None and not callable(self.resample):
            raise InputError(f"resample must be a function of the sample and rng, not {self.resample!r}")
        if not isinstance(self.paired, bool | None):
            raise InputError(f"paired must be true or false, not {self.paired!r}")

    @cached_property
    def resample_takes(self) -> set[str]:
        return set(inspect.signature(self.resample).parameters) if self.resample else set()


class Tile(ABC):
    count: int

    @abstractmethod
    def one(self, b: int) -> Any:
        """A resample. It may be changed in place."""

    def stack(self) -> Any:
        """All the resamples, as arrays whose first axis is the resample. None if they have no such form."""
        return None


class Scheme(ABC):
    sample: Any

    @abstractmethod
    def tiles(self, key: np.uint64, resamples: int) -> Iterator[Tile]: ...

    @abstractmethod
    def inner(self, tile: Tile, b: int) -> "Scheme":
        """The scheme that resamples one of the resamples."""


def scheme_for(sample: Any, how: Resampling) -> Scheme:
    return OfUnits.of(sample, how) if how.resample is None else OfFunction(sample, how)


def derived_key(key: np.uint64, number: int) -> np.uint64:
    """The key of another stream."""
    return np.random.SeedSequence(int(key), spawn_key=(number,)).generate_state(1, np.uint64)[0]  # type: ignore[no-any-return]


def _count_values(sample: Any) -> int:
    return sum(array.size for array in rows.arrays_in(sample))


def _ranges(total: int, values_each: int) -> Iterator[tuple[int, int]]:
    size = max(_TILE_VALUES // max(values_each, 1), 1)
    return ((first, min(size, total - first)) for first in range(0, total, size))


@dataclass(eq=False)
class Group:
    """A part of the sample that is resampled independently of the others."""

    sample: Any
    size: int
    units: int
    draws: int
    block_length: int = 1
    #: The units of each stratum, if there are strata; and the rows of each unit, if those are clusters.
    strata: list[Ints] | None = None
    clusters: list[Ints] | None = None
    #: The column that labels the clusters.
    cluster_column: str | int | None = None

    @property
    def is_of_rows(self) -> bool:
        """Whether each draw is any one row."""
        return self.strata is None and self.clusters is None and self.block_length == 1

    def draw(self, key: np.uint64, first: int, count: int) -> Ints:
        """The units of each resample. Each place is filled from its own stratum."""
        if self.strata is not None:
            found = np.empty((count, self.units), np.uint32)
            for number, members in enumerate(self.strata):
                own = _kernels.indices(derived_key(key, number), first, count, len(members), len(members))
                found[:, members] = members[own]
            return found
        if self.block_length > 1:
            blocks, choices = -(-self.units // self.block_length), self.units - self.block_length + 1
            starts = _kernels.indices(key, first, count, blocks, choices)
            whole = starts[:, :, None] + np.arange(self.block_length, dtype=np.uint32)
            return np.ascontiguousarray(whole.reshape(count, -1)[:, : self.units])
        return _kernels.indices(key, first, count, self.draws, self.units)

    def of_units(self, units: Ints) -> Any:
        if self.clusters is None:
            return rows.taken(self.sample, units)
        chosen = [self.clusters[unit] for unit in units.tolist()]
        found = rows.taken(self.sample, np.concatenate(chosen))
        if self.cluster_column is None:
            return found
        # A cluster that is drawn twice must count as two.
        return rows.with_column(found, self.cluster_column, np.repeat(np.arange(len(chosen)), list(map(len, chosen))))


def _group(sample: Any, how: Resampling) -> Group:
    if isinstance(sample, list) and not all(map(np.isscalar, sample)):
        raise InputError("a list could hold groups or rows. Give independent groups as a tuple, and rows as an array")
    size = rows.count_rows(sample)
    group = Group(sample, size, size, size)
    if how.block_length is not None:
        length = how.block_length(size) if callable(how.block_length) else how.block_length
        return replace(group, block_length=checks.whole_number(length, "block_length", 1, size))
    if how.m is not None:
        m = how.m(size) if callable(how.m) else how.m
        m = max(round(m * size), 1) if checks.is_number(m) and 0 < m <= 1 else m
        return replace(group, draws=checks.whole_number(m, "m", 1, size))
    strata = None if how.strata is None else rows.labels_in(sample, how.strata, "strata")
    if how.clusters is not None:
        clusters = _members(rows.labels_in(sample, how.clusters, "clusters"))
        column = how.clusters if rows.is_a_column(how.clusters) else None
        group = replace(group, units=len(clusters), draws=len(clusters), clusters=clusters, cluster_column=column)
        if strata is not None and any(np.ptp(strata[members]) for members in clusters):
            raise InputError(
                "a cluster has rows in more than one stratum. Give the clusters of each stratum their own labels"
            )
        strata = None if strata is None else strata[[members[0] for members in clusters]]
    return group if strata is None else replace(group, strata=_members(strata))


def _members(labels: Ints) -> list[Ints]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


@dataclass(eq=False)
class OfUnits(Scheme):
    sample: Any
    groups: list[Group]
    is_grouped: bool
    #: About how many values a resample takes in memory.
    values_each: int
    #: For an inner bootstrap, the units that each group has in the outer resample.
    outer: list[Ints] | None = None

    @classmethod
    def of(cls, sample: Any, how: Resampling) -> "OfUnits":
        if not isinstance(sample, tuple) or how.paired:
            return cls(sample, [_group(sample, how)], False, _count_values(sample))
        if how.m is not None:
            raise InputError(
                "m cannot be used with independent groups. If the tuple's rows belong together, set paired"
            )
        return cls(sample, [_group(part, how) for part in sample], True, _count_values(sample))

    def tiles(self, key: np.uint64, resamples: int) -> Iterator["UnitTile"]:
        is_plain = not self.is_grouped and self.outer is None and self.groups[0].is_of_rows
        for first, count in _ranges(resamples, self.values_each):
            yield UnitTile(self, count, partial(self._drawn, key, first, count), (key, first) if is_plain else None)

    def _drawn(self, key: np.uint64, first: int, count: int) -> list[Ints]:
        keys = [derived_key(key, number) for number in range(len(self.groups))] if self.is_grouped else [key]
        units = [group.draw(own, first, count) for group, own in zip(self.groups, keys, strict=True)]
        return units if self.outer is None else [outer[own] for outer, own in zip(self.outer, units, strict=True)]

    def inner(self, tile: Tile, b: int) -> "OfUnits":
        assert isinstance(tile, UnitTile)
        return replace(self, outer=[units[b] for units in tile.units])

    def jackknife(self, number: int) -> Iterator["UnitTile"]:
        """The samples that lack one unit of a group, or one of its blocks that do not overlap."""
        group = self.groups[number]
        kept = np.arange(group.units - group.block_length, dtype=np.uint32)
        for first, count in _ranges(group.units // group.block_length, self.values_each):
            starts = (first + np.arange(count)) * group.block_length
            units: list[Ints] = [np.tile(np.arange(own.units, dtype=np.uint32), (count, 1)) for own in self.groups]
            units[number] = kept + np.uint32(group.block_length) * (kept >= starts[:, None])
            yield UnitTile(self, count, units.copy)

    def assembled(self, parts: list[Any]) -> Any:
        return rows.tuple_like(self.sample, parts) if self.is_grouped else parts[0]


@dataclass(eq=False)
class UnitTile(Tile):
    _scheme: OfUnits
    count: int
    _draw: Callable[[], list[Ints]]
    #: If its units are just `_kernels.indices`, their key and the number of its first resample.
    stream: tuple[np.uint64, int] | None = None

    @cached_property
    def units(self) -> list[Ints]:
        """For each group, the units of each resample."""
        return self._draw()

    def one(self, b: int) -> Any:
        pairs = zip(self._scheme.groups, self.units, strict=True)
        return self._scheme.assembled([group.of_units(units[b]) for group, units in pairs])

    def stack(self) -> Any:
        if any(group.clusters is not None for group in self._scheme.groups):
            return None
        pairs = zip(self._scheme.groups, self.units, strict=True)
        return self._scheme.assembled([rows.stacked(group.sample, units) for group, units in pairs])


@dataclass(frozen=True, eq=False)
class OfFunction(Scheme):
    """The user's function draws a resample. If it takes `size`, it draws that many as a stack."""

    sample: Any
    how: Resampling

    def tiles(self, key: np.uint64, resamples: int) -> Iterator[Tile]:
        values = _count_values(self.sample) or _TILE_VALUES
        rng = np.random.default_rng(int(key))
        for _, count in _ranges(resamples, values):
            if "size" in self.how.resample_takes:
                yield _StackTile(self._drawn(rng, size=count), count)
            else:
                yield _ListTile([self._attempt(rng) for _ in range(count)])

    def _drawn(self, rng: np.random.Generator, **size: int) -> Any:
        assert self.how.resample is not None
        given = {"rng": rng} if "rng" in self.how.resample_takes else {}
        return self.how.resample(own_copy(self.sample), **given, **size)

    def _attempt(self, rng: np.random.Generator) -> Any:
        try:
            return own_copy(self._drawn(rng))
        except Exception as error:
            return error

    def inner(self, tile: Tile, b: int) -> "OfFunction":
        return replace(self, sample=tile.one(b))


def own_copy(sample: Any) -> Any:
    """Users' functions may change what they get, and may reuse what they return."""
    if type(sample) is tuple:
        return tuple(map(own_copy, sample))
    return sample.copy() if type(sample) is np.ndarray else copy.deepcopy(sample)


class _ListTile(Tile):
    def __init__(self, resamples: list[Any]) -> None:
        self._resamples, self.count = resamples, len(resamples)

    def one(self, b: int) -> Any:
        if isinstance(self._resamples[b], Exception):
            raise self._resamples[b]
        return own_copy(self._resamples[b])

    def stack(self) -> Any:
        shapes = {own.shape if type(own) is np.ndarray else None for own in self._resamples}
        return np.array(self._resamples) if len(shapes) == 1 and None not in shapes else None


class _StackTile(Tile):
    def __init__(self, stack: Any, count: int) -> None:
        self._stack, self.count = stack, count
        if {len(array) for array in rows.arrays_in(stack)} != {count}:
            raise InputError(
                "`resample` takes size, so the first axis of each array that it returns must have that length"
            )

    def one(self, b: int) -> Any:
        return rows.mapped(self._stack, lambda array: np.array(np.asarray(array)[b]))

    def stack(self) -> Any:
        return rows.mapped(self._stack, np.array)
