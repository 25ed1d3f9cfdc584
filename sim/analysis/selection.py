"""Finding one's way in a cube: its scenarios, its estimands, and users' selections."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from estimators.errors import InputError
from sim.wording import unknown

Source = xr.Dataset | str | Path


def as_cube(source: Source) -> xr.Dataset:
    """A store or Dataset as a cube that has all its dimensions, even after `.sel(n=500)`."""
    if not isinstance(source, xr.Dataset):
        from sim.store.reader import load

        return load(source)
    if "study" not in source.attrs or "completed" not in source:
        raise InputError("this is not a covsim cube; open one with sim.load")
    cube = source.copy()
    for dim in (*scenario_dims(source), "method"):
        if dim in source.coords and dim not in source.dims:
            label = [source[dim].item()]
            cube = cube.drop_vars(dim)
            for name, variable in cube.data_vars.items():
                if dim != "method" or not (name in ("planned", "nominal") or str(name).endswith("truth")):
                    cube[name] = variable.expand_dims({dim: label})
    return cube


def scenario_dims(cube: xr.Dataset) -> list[str]:
    return list(json.loads(cube.attrs["sweep"]))


def slices(cube: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """The labels and the part of the cube at every combination along `dims`."""
    for place in itertools.product(*(range(cube.sizes[dim]) for dim in dims)):
        part = cube.isel(dict(zip(dims, place, strict=True)))
        yield {dim: part[dim].item() for dim in dims}, part


def estimands(cube: xr.Dataset) -> dict[str, str]:
    """Labels by the prefix of their variables; the main estimand has none."""
    return dict(json.loads(cube.attrs["estimands"]))


def estimand_prefix(cube: xr.Dataset, name: str | None) -> str:
    names = [prefix.rstrip("_") for prefix in estimands(cube) if prefix]
    if name and name not in names:
        raise unknown("estimand", name, names)
    return f"{name}_" if name else ""


def method_label(cube: xr.Dataset, method: str) -> str:
    return f"{method} (oracle)" if method in json.loads(cube.attrs["oracles"]) else method


def require_replicates(cube: xr.Dataset) -> None:
    if "replicate" not in cube.dims:
        raise InputError("this needs the values of single replicates: open the store with sim.load")


def match_label(dim: str, wanted: Any, labels: Sequence[Any]) -> int:
    """The position of a label, which may be given as text."""
    if isinstance(labels[0], str):
        if str(wanted) in labels:
            return labels.index(str(wanted))
        raise unknown(dim, wanted, labels)
    try:
        distances = np.abs(np.array(labels) - float(wanted))
    except (TypeError, ValueError):
        raise InputError(f"{dim} must be a number, not {wanted!r}") from None
    nearest = int(distances.argmin())
    if not distances[nearest] <= 1e-9 * abs(labels[nearest]):
        raise InputError(f"the study has no {dim}={wanted}; the nearest is {labels[nearest]:g}")
    return nearest


def select(cube: xr.Dataset, wanted: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """Keep the given labels along each dimension."""
    choices = [dim for dim in cube.dims if dim != "replicate"]
    for dim, labels in wanted.items():
        if dim not in choices:
            raise unknown("dimension", dim, choices)
        cube = cube.isel({dim: list(dict.fromkeys(match_label(dim, x, cube[dim].values.tolist()) for x in labels))})
    return cube


def caveat(cube: xr.Dataset) -> str:
    """What a reader of any rate must know: that the study is incomplete, or that replicates failed."""
    done, failed = int((cube.completed + cube.failed).sum()), int(cube.failed.sum())
    planned = int(cube.planned.broadcast_like(cube.completed).sum())
    notes = (
        [f"Incomplete study: {100 * done // planned}% of the planned replicates are done."] if done < planned else []
    )
    if failed:
        notes.append(f"{failed:,} of {done:,} results failed and are left out of the rates.")
    if "failed_resample_count" in cube and (resamples := int(cube.failed_resample_count.sum())):
        notes.append(f"{resamples:,} bootstrap refits failed and were left out.")
    return " ".join(notes)
