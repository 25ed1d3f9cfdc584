"""Looking things up in a cube: its scenarios, its estimands, and users' selections."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from estimators.errors import InputError
from sim.analysis.parts import Part
from sim.config.display import DisplayNames
from sim.config.plan import LISTED
from sim.config.schema import SCIENCE_KEYS
from sim.config.variants import members
from sim.store.cube import PROCEDURE
from sim.studies.protocol import ALPHA, NULL_VALUE
from sim.studies.variables import TITLES
from sim.targets import ESTIMAND
from sim.wording import scenario_name, unknown

Source = xr.Dataset | str | Path
#: The attribute of a cube that has only a part of its replicates. It says in words which part. The summary's measures
#: are then not valid, and its counts, such as `failed`, are those of the whole study.
SUBSET = "subset"
#: The attribute that lists the values by which that part was chosen, if they are known.
CHOSEN_BY = "chosen_by"
_FOR_PRINT = "for_print"


def as_cube(source: Source) -> xr.Dataset:
    """A store or Dataset as a cube with all its dimensions, even after `.sel(n=500)`. Alias coordinates are dropped."""
    if not isinstance(source, xr.Dataset):
        from sim.store.reader import load

        return load(source).drop_vars(PROCEDURE)
    if "study" not in source.attrs or "completed" not in source:
        raise InputError("this is not a covsim cube; open one with sim.load")
    if "method" not in source.coords or PROCEDURE in source.dims:
        raise InputError("this cube has lost its dimension `method`; select without drop=True, and keep that name")
    cube = source.drop_vars(PROCEDURE, errors="ignore")
    if ESTIMAND in source.coords and ESTIMAND not in source.dims:  # it then labels the study's only estimand
        cube = cube.drop_vars(ESTIMAND).assign_attrs(estimands=json.dumps({"": source[ESTIMAND].item()}))
    of_all_methods = {"planned", "nominal", ALPHA}
    of_all_methods.update(prefix + name for prefix in estimands(cube) for name in ("truth", NULL_VALUE))
    for dim in (*scenario_dims(source), "method"):
        if dim in source.coords and dim not in source.dims:
            label = [source[dim].item()]
            cube = cube.drop_vars(dim)
            for name, variable in cube.data_vars.items():
                if dim != "method" or name not in of_all_methods:
                    cube[name] = variable.expand_dims({dim: label})
            if dim == LISTED:
                cube = cube.assign_coords({key: (dim, [source[key].item()]) for key in listed_keys(source)})
    return _with_subset_marked(cube)


def _with_subset_marked(cube: xr.Dataset) -> xr.Dataset:
    """Notice if replicates have been masked or selected. Undo what xarray's `where` does to the counts."""
    dims = scenario_dims(cube)
    if is_subset(cube):
        return cube
    if cube.sizes.get("replicate") == 0 or cube.completed.isnull().all():
        raise InputError("no replicate remains in this cube")
    if set(cube.completed.dims) - {*dims, "method"} or cube.completed.isnull().any():
        own_dims = dict.fromkeys(("planned", "nominal", ALPHA), dims)
        own_dims |= {name: [*dims, "method"] for name in ("completed", "failed", "not_applicable")}
        counts = {
            name: cube[name].max(set(cube[name].dims) - set(own)) for name, own in own_dims.items() if name in cube
        }
        cube = cube.assign(xr.Dataset(counts).compute(scheduler="synchronous"))
        return cube.assign_attrs({SUBSET: "The cube is masked, so only the replicates that remain are used"})
    if "replicate" in cube.coords:
        held = np.ravel(cube.replicate.values)
        if held.size < cube.planned.max() or held.max() >= held.size:
            return cube.assign_attrs({SUBSET: "Only the selected replicates are used"})
    return cube


def is_subset(cube: xr.Dataset) -> bool:
    """Whether a cube from `as_cube` has only a part of its replicates."""
    return SUBSET in cube.attrs


def significance_level(cube: xr.Dataset) -> xr.DataArray:
    return cube[ALPHA].fillna(cube.nominal) if ALPHA in cube else cube.nominal


def scenario_dims(cube: xr.Dataset) -> list[str]:
    return list(json.loads(cube.attrs["sweep"]))


def has_many_scenarios(cube: xr.Dataset) -> bool:
    """Whether there are too many scenarios to give each a panel or a few rows."""
    return cube.planned.size > 30


def is_unused(part: Part) -> bool:
    """Whether this is a scenario to which a search has given no replicates."""
    return "vary" in _config(part.cube.attrs["config"]) and not part["planned"].any()


def listed_keys(cube: xr.Dataset) -> list[str]:
    """The settings that a list of scenarios varies. They are coordinates along its dimension."""
    if LISTED not in cube.coords:
        return []
    keys = dict.fromkeys(key for own in json.loads(cube.attrs["config"])["scenarios"].values() for key in own)
    return [key for key in keys if key in cube.coords]


def listed_settings(part: xr.Dataset) -> dict[str, Any]:
    """The values that the listed settings have in one scenario."""
    along = (str(name) for name in part.coords if LISTED in part.coords and str(name).split(".")[0] in SCIENCE_KEYS)
    return {key: part[key].item() for key in along if key not in (*scenario_dims(part), "method")}


def slices(cube: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """The labels and the part of the cube at every combination along `dims`."""
    for place in itertools.product(*(range(cube.sizes[dim]) for dim in dims)):
        part = cube.isel(dict(zip(dims, place, strict=True)))
        yield {dim: part[dim].item() for dim in dims}, part


def entries(cube: xr.Dataset, attribute: str) -> Iterator[dict[str, Any]]:
    """The entries of a list in the cube's attributes that concern the selected scenarios and methods."""
    selected = {dim: set(np.ravel(cube[dim].values).tolist()) for dim in (*scenario_dims(cube), "method")}
    for entry in _entries(cube.attrs.get(attribute, "[]")):
        if all(label in selected[dim] for dim, label in (entry["scenario"] | {"method": entry["method"]}).items()):
            yield entry


@lru_cache(maxsize=4)
def _entries(text: str) -> list[dict[str, Any]]:
    return list(json.loads(text))


def estimands(cube: xr.Dataset) -> dict[str, str]:
    """Labels by the prefix of their variables; the main estimand has none."""
    return dict(json.loads(cube.attrs["estimands"]))


def of_estimands(cube: xr.Dataset, name: str) -> list[xr.DataArray]:
    """This variable of each estimand that has it."""
    return [cube[prefix + name] for prefix in estimands(cube) if prefix + name in cube]


def outputs(cube: xr.Dataset) -> list[str]:
    """The names of the outputs and scores."""
    return [name for name in json.loads(cube.attrs.get("outputs", "[]")) if name in cube]


def has_grid(cube: xr.Dataset) -> bool:
    """Whether the study has a grid. One without a grid has the single point t = 0, which is not worth showing."""
    return "t" in cube.coords and bool(cube.t.size > 1 or cube.t.any() or _config(cube.attrs["config"]).get("grid"))


def names(cube: xr.Dataset) -> DisplayNames:
    return _names(cube.attrs["config"], _FOR_PRINT in cube.attrs)


@lru_cache(maxsize=2)
def _names(config: str, is_for_print: bool) -> DisplayNames:
    return replace(DisplayNames.of(_config(config)), is_for_print=is_for_print)


def for_print(cube: xr.Dataset) -> xr.Dataset:
    """The same cube, whose tables and notes use titles such as "Worst point", and not the names that commands take."""
    return cube.assign_attrs({_FOR_PRINT: 1})


def column_name(cube: xr.Dataset, name: str) -> str:
    """What both the heading of a column and the notes call it."""
    return title(cube, name) if _FOR_PRINT in cube.attrs and name != "n" else names(cube).shown(name)


def scenario_label(cube: xr.Dataset, labels: Mapping[str, Any]) -> str:
    """A scenario, or any other place in the cube, under the names that its tables show."""
    own = names(cube)
    shown = {key: own.method(x) if key == "method" else own.labels.get(x, x) for key, x in labels.items()}
    return scenario_name({own.shown(key): label for key, label in shown.items()})


def title(cube: xr.Dataset, name: str) -> str:
    """The title of a key, a measure or an output, as a figure shows it."""
    own = names(cube)
    return own.shown(name) if name in (*own.labels, *own.short_keys, *outputs(cube)) else TITLES.get(name, name)


@lru_cache(maxsize=2)
def _config(text: str) -> dict[str, Any]:
    return dict(json.loads(text))


def focus(cube: xr.Dataset, estimand: str | None) -> tuple[xr.Dataset, str]:
    """The part of the cube that holds an estimand, and the prefix of its variables."""
    if estimand and ESTIMAND in cube.dims:
        return select(cube, {ESTIMAND: [estimand]}), ""
    choices = [prefix.rstrip("_") for prefix in estimands(cube) if prefix]
    if estimand and estimand not in choices:
        raise unknown("estimand", estimand, choices)
    return cube, f"{estimand}_" if estimand else ""


def point_completed(cube: xr.Dataset, prefix: str) -> xr.DataArray:
    """The number of replicates with an interval at each point. In store format 1, every completed one has one."""
    name = f"{prefix}point_completed"
    return cube[name] if name in cube else cube.completed.where(cube[f"{prefix}noncoverage"].notnull(), 0)


def method_label(cube: xr.Dataset, method: str) -> str:
    label = names(cube).method(method, is_for_print=True)
    return f"{label} (oracle)" if method in json.loads(cube.attrs["oracles"]) else label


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
    for name, labels in wanted.items():
        dim = name if name in choices else names(cube).key_of(name)
        labels = members(labels, cube.method.values.tolist()) if dim == "method" else labels
        if dim in listed_keys(cube):
            own = cube[dim].values.tolist()
            cube = cube.isel({LISTED: np.isin(own, [own[match_label(dim, x, own)] for x in labels])})
            continue
        if dim not in choices:
            raise unknown("dimension", dim, [*choices, *listed_keys(cube)])
        cube = cube.isel({dim: list(dict.fromkeys(match_label(dim, x, cube[dim].values.tolist()) for x in labels))})
    return cube
