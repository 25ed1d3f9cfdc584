"""The summary cube, built from the sums."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sim.config.plan import LISTED
from sim.store.counts import Counts
from sim.store.manifest import Manifest, StoredScenario
from sim.store.sums import StudySums
from sim.studies.protocol import Dims, Variable

PROCEDURE = "procedure"


class Frame:
    """The cube's coordinates, and where each scenario lies in them.

    Scenarios can differ in their own coordinates, as when the grid is swept; the cube has their union.
    """

    def __init__(self, manifest: Manifest) -> None:
        self.axes = tuple(manifest.plan.axes)
        self.coords: dict[str, list[Any]] = {
            **{key: [label for label, _ in axis] for key, axis in manifest.plan.axes.items()},
            "method": manifest.plan.methods,
        }
        own: dict[str, list[Any]] = {}
        for scenario in manifest.scenarios:
            for dim, values in scenario.layout.coords.items():
                own.setdefault(dim, []).extend(values)
        self.coords |= {dim: _union(values) for dim, values in own.items()}
        self._places = {dim: {value: k for k, value in enumerate(values)} for dim, values in self.coords.items()}

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def position(self, scenario: StoredScenario) -> tuple[int, ...]:
        return tuple(self._places[key][scenario.labels[key]] for key in self.axes)

    def inner(self, scenario: StoredScenario, dims: Dims) -> tuple[np.ndarray, ...]:
        """An index that puts a scenario's own array among the cube's coordinates."""
        return np.ix_(*([self._places[dim][value] for value in scenario.layout.coords[dim]] for dim in dims))


def build_cube(manifest: Manifest, counts: Counts, sums: StudySums) -> xr.Dataset:
    frame, study = Frame(manifest), manifest.study
    arrays: dict[str, tuple[Dims, np.ndarray]] = {}

    def place(scenario: StoredScenario, variables: dict[str, Variable], method: int | None) -> None:
        outer, position = frame.axes, frame.position(scenario)
        if method is not None:
            outer, position = (*outer, "method"), (*position, method)
        for name, (dims, values) in variables.items():
            if name not in arrays:
                whole = np.asarray(values).dtype.kind == "i"
                arrays[name] = (outer + dims, np.full(frame.shape(outer + dims), 0 if whole else np.nan))
            arrays[name][1][position + frame.inner(scenario, dims)] = values

    for scenario in manifest.scenarios:
        averages = {name: sums.averages(scenario.id, name) for name in manifest.method_ids}
        constants = study.constants(list(averages.values()), scenario.layout)
        place(scenario, {"planned": ((), manifest.planned(scenario)), **constants}, None)
        for k, (name, cell) in enumerate(counts.cells(scenario.id).items()):
            conduct: dict[str, Variable] = {
                "completed": ((), cell.completed),
                "failed": ((), cell.failed),
                "warned": ((), cell.warned),
                "cpu_seconds": ((), cell.seconds_each),
            }
            place(scenario, conduct | study.reduce(averages[name], scenario.layout), k)
    for _, values in arrays.values():
        if values.dtype.kind == "f":
            values[np.isnan(values)] = np.nan  # one bit pattern, however the NaN arose
    coords: dict[str, Any] = {dim: np.array(values) for dim, values in frame.coords.items()}
    coords |= {key: (LISTED, np.array(manifest.plan.listed_labels(key))) for key in manifest.plan.listed_keys}
    return with_procedure(xr.Dataset(arrays, coords, _attributes(manifest, counts)))


def with_procedure(cube: xr.Dataset) -> xr.Dataset:
    """A second name for the methods, because `method` is a keyword of xarray's own `sel`."""
    return cube.assign_coords({PROCEDURE: ("method", cube.method.values.copy())})


def _attributes(manifest: Manifest, counts: Counts) -> dict[str, Any]:
    """Nested values are JSON text, which NetCDF can hold too."""
    estimands = {key: label for scenario in manifest.scenarios for key, label in scenario.layout.estimands.items()}
    revisions = {name: identity["revision"] for name, identity in manifest.scenarios[0].method_identities.items()}
    return {
        "format_version": manifest.format_version,
        "experiment": manifest.plan.experiment,
        "study": manifest.plan.settings["study"],
        "config": json.dumps(manifest.plan.composed()),
        "estimands": json.dumps(estimands),
        "sweep": json.dumps(list(manifest.plan.axes)),
        "oracles": json.dumps(manifest.oracles),
        "revisions": json.dumps(revisions),
        "failures": json.dumps(counts.failures()),
        "warnings": json.dumps(counts.warnings()),
        "versions": json.dumps(manifest.runs[-1]["versions"] if manifest.runs else {}),
        "runs": json.dumps(manifest.runs),
    }


def _union(values: Iterable[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return distinct if isinstance(distinct[0], str) else sorted(distinct)
