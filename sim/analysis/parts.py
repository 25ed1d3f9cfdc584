"""The parts of a cube, such as its scenarios, as NumPy arrays.

xarray and Dask take milliseconds for each selection, which adds up to minutes over thousands of scenarios.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import dask
import numpy as np
import xarray as xr

from estimators.common.types import Floats
from sim.config.plan import LISTED
from sim.config.schema import SCIENCE_KEYS
from sim.store.reader import without_dask
from sim.studies.protocol import ALPHA

_PIECE = 2048
_NAN = np.full((1, 1, 1), np.nan)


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
        return self[name] if name in self else default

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

    def read(self, names: Sequence[str], **slices: slice) -> list[Floats]:
        """These variables with the axes (method, replicate, point), any of which may have length 1.

        A variable that the cube does not have is NaN.
        """
        found = {name: self._selected(name, {**self.place, **slices}) for name in names if name in self}
        lazy = {name: own for name, own in found.items() if dask.is_dask_collection(own)}
        if lazy:
            found |= dask.compute(lazy, scheduler="synchronous")[0]  # type: ignore[attr-defined,no-untyped-call]
        return [_with_three_axes(found[name], self.dims(name)) if name in found else _NAN for name in names]

    def listed_settings(self) -> dict[str, Any]:
        """The values that the listed settings have in this scenario."""
        along = (str(name) for name, own in self.arrays.items() if own.dims == (LISTED,) and name in self.cube.coords)
        return {key: self[key].item() for key in along if key.split(".")[0] in SCIENCE_KEYS}

    def _selected(self, name: str, place: Mapping[str, int | slice]) -> Any:
        dims, values = self.arrays[name]
        return values[tuple(place.get(dim, slice(None)) for dim in dims)]


def _to_index(variable: xr.Variable) -> Any:
    """The values of single replicates may not fit in memory, so they are read only after a selection."""
    if variable.chunks:
        return without_dask(variable.data)
    return variable if "replicate" in variable.dims else variable.values


def _with_three_axes(values: Any, dims: list[str]) -> Floats:
    for dim in ("replicate", "method"):
        if dim not in dims:
            values, dims = np.asarray(values)[None], [dim, *dims]
    order = sorted(range(len(dims)), key=lambda k: (dims[k] != "method", dims[k] != "replicate", dims[k] == "t"))
    ordered: Floats = np.asarray(values).transpose(order)
    return ordered.reshape(*ordered.shape[:2], -1)
