"""The parts of a cube, such as its scenarios, as NumPy arrays.

xarray and Dask take milliseconds for each selection, which adds up to minutes over thousands of scenarios.
A `PartGroup` also lets NumPy handle many small scenarios in one call.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import dask.array
import numpy as np
import xarray as xr

from estimators.common.types import Floats
from sim.config.plan import LISTED
from sim.config.schema import SCIENCE_KEYS
from sim.store.reader import without_dask
from sim.studies.protocol import ALPHA

_PIECE = 2048
#: The number of values of one variable that a group may hold in memory.
_MOST_VALUES = 1 << 16


class _Array(NamedTuple):
    dims: tuple[Any, ...]
    values: Any


@dataclass(frozen=True, eq=False)
class Part:
    """A cube at one position of some of its dimensions. Its coordinates count as variables."""

    cube: xr.Dataset
    arrays: Mapping[Any, _Array]
    #: How many replicates to read at a time.
    piece_size: int
    place: Mapping[str, int]

    @classmethod
    def of(cls, cube: xr.Dataset) -> Self:
        arrays = {name: _Array(own.dims, _to_index(own)) for name, own in cube.variables.items()}
        sizes = [size for own in cube.variables.values() for size in own.chunksizes.get("replicate", ())]
        return cls(cube, arrays, max(sizes, default=_PIECE), {})

    def split(self, dims: Sequence[str]) -> Iterator[tuple[dict[str, Any], Self]]:
        """The labels and the part at every combination along `dims`."""
        labels = [self.cube[dim].values.tolist() for dim in dims]
        for place in itertools.product(*(range(len(own)) for own in labels)):
            found = {dim: own[k] for dim, own, k in zip(dims, labels, place, strict=True)}
            yield found, replace(self, place={**self.place, **dict(zip(dims, place, strict=True))})

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self._selected(name, self.place))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self.arrays else default

    def dims(self, name: str) -> list[str]:
        return [dim for dim in self.arrays[name].dims if dim not in self.place]

    @property
    def nominal(self) -> float:
        return float(self["nominal"])

    @property
    def alpha(self) -> float:
        """The significance level."""
        given = float(self.get(ALPHA, np.nan))
        return self.nominal if np.isnan(given) else given

    def listed_settings(self) -> dict[str, Any]:
        """The values that the listed settings have in this scenario."""
        if LISTED not in self.place:
            return {}
        along = (str(name) for name, own in self.arrays.items() if own.dims == (LISTED,) and name in self.cube.coords)
        return {key: self[key].item() for key in along if key.split(".")[0] in SCIENCE_KEYS}

    def read(self, names: Sequence[str], slices: Mapping[str, slice]) -> dict[str, Any]:
        """These variables together, because they usually come from the same file."""
        found = {name: self._selected(name, {**self.place, **slices}) for name in names}
        lazy = {name: own for name, own in found.items() if isinstance(own, dask.array.Array)}
        if lazy:
            found |= dask.compute(lazy, scheduler="synchronous")[0]  # type: ignore[attr-defined,no-untyped-call]
        return found

    def _selected(self, name: str, place: Mapping[str, int | slice]) -> Any:
        dims, values = self.arrays[name]
        return values[tuple(place.get(dim, slice(None)) for dim in dims)]


@dataclass(frozen=True, eq=False)
class PartGroup:
    """Parts of one cube that were split along the same dimensions. It has a *row* for each part and method."""

    parts: Sequence[Part]

    @property
    def first(self) -> Part:
        return self.parts[0]

    @property
    def methods(self) -> int:
        return 1 if "method" in self.first.place else self.first.cube.sizes["method"]

    def in_memory(self) -> Iterator[Self]:
        """Smaller groups, of which a piece of the replicates fits in memory."""
        sizes = self.first.cube.sizes
        each = self.methods * min(self.first.piece_size, sizes["replicate"]) * sizes.get("t", 1)
        step = max(_MOST_VALUES // each, 1)
        for start in range(0, len(self.parts), step):
            yield replace(self, parts=self.parts[start : start + step])

    def for_rows(self, values: Any) -> np.ndarray:
        """A value of each part, repeated for its rows."""
        return np.repeat(values, self.methods)

    def read(self, names: Sequence[str], **slices: slice) -> list[Floats]:
        """These variables with the axes (row, replicate, point). The last two may have length 1.

        A variable that the cube does not have is NaN.
        """
        first = self.first
        found = {
            name: self._summarised(name) for name in names if name in first and "replicate" not in first.dims(name)
        }
        others = [name for name in names if name in first and name not in found]
        if others:
            each = [part.read(others, slices) for part in self.parts]
            found |= {name: np.stack([np.asarray(own[name]) for own in each]) for name in others}
        chosen, arrays = slices.get("method", slice(None)), []
        for name in names:
            values = _with_four_axes(found[name], first.dims(name)) if name in found else np.full((1, 1, 1, 1), np.nan)
            if name not in others and values.shape[1] > 1:
                values = values[:, chosen]
            shape = (len(self.parts), len(range(self.methods)[chosen]), *values.shape[2:])
            arrays.append(np.broadcast_to(values, shape).reshape(shape[0] * shape[1], *shape[2:]))
        return arrays

    def _summarised(self, name: str) -> np.ndarray:
        """A variable without replicates. Its first axis is the part, and has length 1 if all parts share it."""
        dims, values = self.first.arrays[name]
        split = [dim for dim in dims if dim in self.first.place]
        if not split or len(self.parts) == 1:
            return self.first[name][None]
        ordered = np.moveaxis(np.asarray(values), [dims.index(dim) for dim in split], range(len(split)))
        return ordered[tuple([part.place[dim] for part in self.parts] for dim in split)]


def _to_index(variable: xr.Variable) -> Any:
    """The values of single replicates may not fit in memory, so they are read only after a selection."""
    if variable.chunks:
        return without_dask(variable.data)
    return variable if "replicate" in variable.dims else variable.values


def _with_four_axes(values: np.ndarray, dims: list[str]) -> Floats:
    """From the axes (part, *dims) to (part, method, replicate, point)."""
    order = sorted(range(len(dims)), key=lambda k: (dims[k] != "method", dims[k] != "replicate", dims[k] == "t"))
    sizes = dict(zip(dims, values.shape[1:], strict=True))
    shape = (len(values), sizes.pop("method", 1), sizes.pop("replicate", 1), math.prod(sizes.values()))
    return values.transpose(0, *(k + 1 for k in order)).reshape(shape)
