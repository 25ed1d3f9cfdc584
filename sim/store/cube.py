"""The summary cube, built from the sums."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sim.config.display import DisplayNames
from sim.config.plan import LISTED
from sim.measures.average import Average, Dims, Variable
from sim.store.counts import Counts
from sim.store.manifest import Manifest, StoredScenario
from sim.store.sums import StudySums
from sim.studies import variables
from sim.studies.outputs import HOW_MANY, Shape
from sim.studies.protocol import Layout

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


def outputs_in_cube(manifest: Manifest, counts: Counts) -> dict[str, Dims]:
    def dims(shape: Shape) -> Dims:
        along = manifest.scenarios[0].layout.output_dims
        return tuple(dim for dim, size in zip(along, shape, strict=True) if dim and size > 1)

    return {name: dims(shape) for name, shape in counts.outputs().items() if not manifest.leaves_out(name)}


def along_dims(values: np.ndarray, dims: Dims, layout: Layout) -> np.ndarray:
    """Reshape an output, so that the dimensions `dims` replace its last two axes."""
    sizes = [len(layout.coords[dim]) if dim in dims else 1 for dim in layout.output_dims]
    return np.broadcast_to(values, (*values.shape[:-2], *sizes)).reshape(values.shape[:-2] + layout.shape(dims))


def _of_output(name: str, dims: Dims, average: Average | None, layout: Layout) -> dict[str, Variable]:
    average = average or Average(*np.zeros((4, 1, 1)))
    found = average.as_mean(name, dims) | {HOW_MANY + name: (dims, average.count.astype(np.int64))}
    return {name: (dims, along_dims(values, dims, layout)) for name, (_, values) in found.items()}


def build_cube(manifest: Manifest, counts: Counts, sums: StudySums) -> xr.Dataset:
    frame, study, outputs = Frame(manifest), manifest.study, outputs_in_cube(manifest, counts)
    has_exceptions = any(cell.not_applicable for cell in counts.all_cells())
    arrays: dict[str, tuple[Dims, np.ndarray]] = {}

    def place(scenario: StoredScenario, found: dict[str, Variable], method: int | None) -> None:
        outer, position = frame.axes, frame.position(scenario)
        if method is not None:
            outer, position = (*outer, "method"), (*position, method)
        for name, (dims, values) in found.items():
            if name not in arrays:
                whole = np.asarray(values).dtype.kind == "i"
                arrays[name] = (outer + dims, np.full(frame.shape(outer + dims), 0 if whole else np.nan))
            arrays[name][1][position + frame.inner(scenario, dims)] = values

    for scenario in manifest.scenarios:
        totals = {name: sums.totals(scenario.id, name) for name in manifest.method_ids}
        constants = study.constants([own.measures for own in totals.values()], scenario.layout)
        place(scenario, {"planned": ((), manifest.share_size(scenario)), **constants}, None)
        for k, (name, cell) in enumerate(counts.cells(scenario.id).items()):
            conduct: dict[str, Variable] = {
                "completed": ((), cell.completed),
                "failed": ((), cell.failed),
                "warned": ((), cell.warned),
                "cpu_seconds": ((), cell.seconds_each),
            }
            conduct |= {"not_applicable": ((), cell.not_applicable)} if has_exceptions else {}
            place(scenario, conduct | study.reduce(totals[name].measures, scenario.layout), k)
            for output, dims in outputs.items():
                place(scenario, _of_output(output, dims, totals[name].outputs.get(output), scenario.layout), k)
    for _, values in arrays.values():
        if values.dtype.kind == "f":
            values[np.isnan(values)] = np.nan  # one bit pattern, however the NaN arose
    coords: dict[str, Any] = {dim: np.array(values) for dim, values in frame.coords.items()}
    coords |= {key: (LISTED, np.array(manifest.plan.listed_labels(key))) for key in manifest.plan.listed_keys}
    attributes = _attributes(manifest, counts) | {"outputs": json.dumps(list(outputs))}
    return with_long_names(with_procedure(xr.Dataset(arrays, coords, attributes)))


def with_long_names(cube: xr.Dataset) -> xr.Dataset:
    """Give each variable a `long_name`, which xarray's own plots show."""
    names, estimands = DisplayNames.of(json.loads(cube.attrs["config"])), json.loads(cube.attrs["estimands"])
    outputs = json.loads(cube.attrs.get("outputs", "[]"))
    own = {name: name for name in outputs} | names.short_keys | names.labels
    for name, variable in cube.variables.items():
        variable.attrs["long_name"] = variables.long_name(str(name), estimands, own)
    return cube


def with_procedure(cube: xr.Dataset) -> xr.Dataset:
    """Add `procedure` as a second name for the methods, because `method` is a keyword of xarray's own `sel`."""
    return cube.assign_coords({PROCEDURE: ("method", cube.method.values.copy())})


def _attributes(manifest: Manifest, counts: Counts) -> dict[str, Any]:
    """The cube's attributes. Nested values are stored as JSON text, so that NetCDF can hold them too."""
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
        "not_applicable": json.dumps(counts.not_applicable()),
        "warnings": json.dumps(counts.warnings()),
        "readings": json.dumps(counts.readings()),
        "truths": json.dumps(manifest.truths_in_words()),
        "outdated_scores": json.dumps(manifest.outdated_scores),
        "versions": json.dumps(manifest.runs[-1]["versions"] if manifest.runs else {}),
        "runs": json.dumps(manifest.runs),
    }


def _union(values: Iterable[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return distinct if isinstance(distinct[0], str) else sorted(distinct)
