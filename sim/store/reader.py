"""Reading a store. It takes no lock and writes nothing, so it is safe during a run."""

from __future__ import annotations

import itertools
import json
import time
import uuid
import warnings
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from estimators.common.types import Flags, Floats
from estimators.errors import InputError
from sim.not_applicable import is_not_applicable
from sim.store.chunks import DamagedChunkError, read_chunk
from sim.store.counts import Counts
from sim.store.cube import Frame, along_dims, build_cube, with_long_names, with_procedure
from sim.store.journal import Journal, Marker, read_journal
from sim.store.lock import live_writer
from sim.store.manifest import GROUP, JOURNAL, LOCK, Manifest, StoredScenario
from sim.store.results import Results
from sim.store.summary import journal_damage, open_summary, read_summary_files
from sim.store.sums import StudySums
from sim.studies.outputs import PER_REPLICATE

_PIECE_VALUES = 1 << 21
_MOST_LOOKS = 20
#: While a driver runs, its summary can be older than the journal. It is still used if rebuilding it would read more
#: than this many values.
_REBUILD_VALUES = 1 << 24
#: The lazy variables that are still in use, by their names in Dask's graphs.
_LOADED: WeakValueDictionary[str, _LazyVariable] = WeakValueDictionary()
#: How the names of Dask's steps begin if they change no value. Any other step only makes tables read the replicates.
_SELECTING = ("original-", "getitem-", "broadcast_to-", "transpose-")


@dataclass(frozen=True, eq=False)
class _View:
    """Parts of a store that were read one after another. A live driver may have changed it in between."""

    manifest: Manifest
    markers: list[Marker]
    #: The files of the stored summary, if it was computed from exactly these markers.
    summary_files: dict[str, bytes] | None

    @property
    def fits_manifest(self) -> bool:
        known, replicates = {scenario.id for scenario in self.manifest.scenarios}, self.manifest.plan.replicates
        return all(marker.block.scenario in known and marker.block.stop <= replicates for marker in self.markers)

    @property
    def is_costly_to_summarise(self) -> bool:
        width = max(scenario.layout.width for scenario in self.manifest.scenarios)
        rows = sum(marker.block.size * len(marker.block.methods) for marker in self.markers)
        return self.summary_files is None and width * rows > _REBUILD_VALUES


def _look(root: Path, with_summary: bool) -> tuple[_View, Journal, bool]:
    """Read the store once.

    Returns a view, the whole journal, and whether the view is good enough. If it is not, reading again may give a
    better one.
    """
    manifest = Manifest.read(root)
    files, summarised = (read_summary_files(root, manifest) if with_summary else None) or (None, None)
    journal = read_journal(root / GROUP / JOURNAL)
    latest = _View(manifest, journal.markers, files if summarised == journal.position else None)
    if not latest.fits_manifest:  # the driver is extending the store
        return latest, journal, False
    if not (with_summary and latest.is_costly_to_summarise) or live_writer(root / GROUP / LOCK) is None:
        return latest, journal, True
    if summarised is not None:
        earlier = read_journal(root / GROUP / JOURNAL, limit=summarised[0])
        if earlier.position == summarised:
            return _View(manifest, earlier.markers, files), journal, True
    return latest, journal, False  # the driver is replacing the summary


class Snapshot:
    """A store as it was at one position of its journal."""

    def __init__(self, root: str | Path, with_summary: bool = True) -> None:
        self.root = Path(root).expanduser().absolute()
        self._folder = self.root / GROUP
        for attempt in range(_MOST_LOOKS):
            view, journal, will_do = _look(self.root, with_summary)
            if will_do:
                break
            time.sleep(0.02 * attempt)
        if damage := journal_damage(self.root, journal):
            message = f"{damage}, so some replicates are left out; `covsim resume` computes them again"
            warnings.warn(message, stacklevel=3)
        self.manifest, self.markers, self._summary_files = view.manifest, view.markers, view.summary_files
        self._by_scenario: dict[int, list[Marker]] = {scenario.id: [] for scenario in self.manifest.scenarios}
        for marker in sorted(self.markers, key=lambda marker: marker.block.start):
            self._by_scenario[marker.block.scenario].append(marker)
        widths = [own.layout.width for own in self.manifest.scenarios] + [own.width - 1 for own in self.markers]
        self._widest = max(widths)
        #: The variables of the cube that `load` has made from it, apart from those of the summary.
        self.replicate_variables: list[str] = []
        self._largest = max((marker.block.size for marker in self.markers), default=1)

    def markers_of(self, scenario: StoredScenario) -> list[Marker]:
        return self._by_scenario[scenario.id]

    def summary(self) -> xr.Dataset:
        """The stored summary. If that is out of date, for example after a crash, it is rebuilt from the blocks."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> xr.Dataset:
        if self._summary_files is not None:
            cube = with_long_names(with_procedure(open_summary(self._summary_files)))  # earlier releases wrote neither
            if "readings" not in cube.attrs:
                cube.attrs["readings"] = json.dumps(Counts(self.manifest, self.markers).readings())
            return cube
        sums = StudySums(self.manifest)
        for marker in itertools.chain(*self._by_scenario.values()):
            sums.add_stored(self._folder, marker)
        return build_cube(self.manifest, Counts(self.manifest, self.markers), sums)

    @cached_property
    def with_own_truths(self) -> set[int]:
        """The ids of the scenarios in which some replicate has a truth of its own. The summary has none for them."""
        frame, scenarios = Frame(self.manifest), self.manifest.scenarios
        return {
            scenario.id
            for scenario in scenarios
            for name in scenario.layout.truths
            if not scenario.is_placeholder and np.isnan(self._summary[name].values[frame.position(scenario)]).all()
        }

    @cached_property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The outputs that the cube has, each with its own dimensions."""
        cube = self._summary
        return {
            name: tuple(map(str, cube[name].dims[cube.completed.ndim :]))
            for name in json.loads(cube.attrs.get("outputs", "[]"))
        }

    def results(self, scenario: StoredScenario, start: int, stop: int) -> Results:
        """The results of all methods in these replicates. The rows are NaN where nothing is committed."""
        found = Results.empty(start, stop, tuple(self.manifest.method_ids.values()), scenario.layout.width)
        markers = self._by_scenario[scenario.id]
        first, last = (
            bisect_right(markers, edge, key=lambda marker: marker.block.start)
            for edge in (start - self._largest, stop - 1)
        )
        for marker in markers[first:last]:
            if marker.block.stop > start and set(marker.block.methods) & set(found.methods):
                found.fill(Results.decode(marker, self._chunk(marker), scenario.layout.width))
        return found

    def with_warnings(self, scenario: StoredScenario, start: int, stop: int) -> Flags:
        """For each method and replicate, whether warnings were recorded. The blocks of format 1 have none."""
        methods = list(self.manifest.method_ids.values())
        is_recorded = np.ones((len(methods), stop - start), bool)
        for block in (marker.block for marker in self._by_scenario[scenario.id] if not marker.width):
            is_recorded[np.isin(methods, block.methods), max(block.start - start, 0) : max(block.stop - start, 0)] = 0
        return is_recorded

    def _chunk(self, marker: Marker) -> bytes:
        try:
            return read_chunk(self._folder, marker)
        except DamagedChunkError:
            if marker in read_journal(self._folder / JOURNAL).markers:
                raise
        raise InputError(
            f"these results of {self.root} have been replaced or removed since they were loaded, as by a redo. "
            "Load the store again"
        )

    def piece_size(self) -> int:
        """A number of replicates that easily fits in memory. It is a power of two."""
        width = self._widest * len(self.manifest.method_ids)
        return 1 << max((_PIECE_VALUES // width).bit_length() - 1, 0)


def load(store: str | Path) -> xr.Dataset:
    """The summary cube together with every replicate's values.

    The variables with a `replicate` dimension load lazily. They are NaN where a replicate failed or is
    not committed yet; `replicate_failed` is 0, 1 or NaN accordingly. `replicate_warned` is 1 if the call
    gave a warning. If each replicate has a truth of its own, `truth` is among them.

    Parameters
    ----------
    store : str or Path
        The folder of a study.

    Returns
    -------
    xarray.Dataset
        docs/cube.md lists its variables. Select a method with `.sel(procedure=…)`.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> cube = sim.load("lr.zarr").sel(n=1000, procedure="likelihood_ratio", t=1.0)
    >>> round(float((cube.upper - cube.lower).mean("replicate")), 2)
    0.16
    """
    snapshot = Snapshot(store)
    manifest, frame = snapshot.manifest, Frame(snapshot.manifest)
    replicates = max(map(manifest.planned, manifest.scenarios))
    variables = {name: dims for scenario in manifest.scenarios for name, dims in scenario.layout.variables.items()}
    truths = {name for scenario in manifest.scenarios for name in scenario.layout.truths}
    own_truths = truths if snapshot.with_own_truths else set()
    variables = {name: dims for name, dims in variables.items() if name not in truths - own_truths}
    variables |= {PER_REPLICATE + name: dims for name, dims in snapshot.outputs.items()}
    lazy, piece, token = {}, snapshot.piece_size(), uuid.uuid4().hex
    for name, dims in {"replicate_failed": (), "replicate_warned": (), **variables}.items():
        array = _LazyVariable(snapshot, frame, name, dims, replicates)
        pieces = (1,) * len(frame.axes) + (-1, piece) + (-1,) * len(dims)
        key = f"covsim-{token}-{name}"
        _LOADED[key] = array
        values = dask.array.from_array(array, pieces, name=key, fancy=False, meta=np.empty((0,) * array.ndim))
        lazy[name] = xr.Variable((*frame.axes, "method", "replicate", *dims), values)
    snapshot.replicate_variables = list(lazy)
    for name in own_truths:
        lazy[name] = lazy[name].isel(method=0)
    cube = snapshot.summary().assign(lazy).assign_coords(replicate=pd.RangeIndex(replicates))
    return with_long_names(cube).assign_attrs(store=str(snapshot.root))


def summary_behind(cube: xr.Dataset) -> xr.Dataset | None:
    """The summary of the store that a cube was loaded from. None if replicates have been changed or left out since."""
    first = _source(cube, "replicate_failed")
    if first is None or not cube.get_index("replicate").equals(pd.RangeIndex(first.replicates)):
        return None
    for name in first.snapshot.replicate_variables:
        source = _source(cube, name)
        if source is None or source.snapshot is not first.snapshot:
            return None
    return first.snapshot.summary().drop_vars(first.snapshot.replicate_variables, errors="ignore")


def _source(cube: xr.Dataset, name: str) -> _LazyVariable | None:
    """What `load` gave under this name, if Dask has been asked to do nothing with it but select."""
    if name not in cube or "replicate" not in cube[name].dims:
        return None
    steps = getattr(cube[name].__dask_graph__(), "layers", ())
    others = [step for step in steps if not step.startswith(_SELECTING)]
    source = _LOADED.get(others[0]) if len(others) == 1 else None
    return source if source is not None and source.name == name else None


def without_dask(values: Any) -> Any:
    """An array that gives the same values for integers and slices. If it is as `load` gave it, Dask is left out."""
    return _LOADED.get(values.name, values) if isinstance(values, dask.array.Array) else values


@lru_cache(maxsize=4)
def _cached_results(snapshot: Snapshot, scenario: int, start: int, stop: int) -> Results:
    """The results of a range of replicates.

    They are cached, because all variables come from the same chunks and are usually read together.
    """
    return snapshot.results(snapshot.manifest.scenarios[scenario], start, stop)


@lru_cache(maxsize=1)
def _cached_variables(snapshot: Snapshot, scenario: int, start: int, stop: int) -> dict[str, Floats]:
    rows = _cached_results(snapshot, scenario, start, stop).rows.swapaxes(0, 1)
    return snapshot.manifest.scenarios[scenario].layout.unpack(rows)


class _LazyVariable:
    """One per-replicate variable, in the form `dask.array.from_array` reads."""

    dtype = np.dtype(np.float64)

    def __init__(self, snapshot: Snapshot, frame: Frame, name: str, dims: tuple[str, ...], replicates: int) -> None:
        self.snapshot, self._frame, self.name, self._dims = snapshot, frame, name, dims
        self._scenarios = {frame.position(scenario): k for k, scenario in enumerate(snapshot.manifest.scenarios)}
        self.shape = (*frame.shape((*frame.axes, "method")), replicates, *frame.shape(dims))
        self.ndim, self.replicates = len(self.shape), replicates

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        axes = len(self._frame.axes)
        is_one_scenario = all(isinstance(part, int) for part in key[:axes])
        if is_one_scenario and all(isinstance(part, slice) for part in key[axes:]):
            methods, replicates, *inner = key[axes:]
            start, stop, step = replicates.indices(self.replicates)
            if step == 1 and start < stop and min(key[:axes], default=0) >= 0:  # the usual case, which needs no copy
                return self._values(self._scenarios[key[:axes]], start, stop)[methods, :, *inner]
        picks = [np.atleast_1d(range(size)[part]) for size, part in zip(self.shape, key, strict=True)]
        out = np.full([pick.size for pick in picks], np.nan)
        if out.size:
            for place in itertools.product(*map(range, out.shape[:axes])):
                methods, replicates, *inner = picks[axes:]
                index = self._scenarios[tuple(int(pick[k]) for pick, k in zip(picks, place, strict=False))]
                start = int(replicates.min())
                values = self._values(index, start, int(replicates.max()) + 1)
                out[place] = values[np.ix_(methods, replicates - start, *inner)]
        return out.squeeze(tuple(axis for axis, part in enumerate(key) if not isinstance(part, slice)))

    def _values(self, index: int, start: int, stop: int) -> Floats:
        scenario = self.snapshot.manifest.scenarios[index]
        results = _cached_results(self.snapshot, index, start, stop)
        rows = results.rows.swapaxes(0, 1)
        if self.name == "replicate_failed":
            failed = np.minimum(rows[..., 0], 1)
            for (replicate, method), reason in results.failures.items():
                if is_not_applicable(reason):
                    failed[results.methods.index(method), replicate - start] = np.nan
            return failed
        if self.name == "replicate_warned":
            warned = np.where(np.isnan(rows[..., 0]), np.nan, 0)
            for replicate, method in results.warnings:
                warned[results.methods.index(method), replicate - start] = 1
            is_recorded = self.snapshot.with_warnings(scenario, start, stop)
            return np.where(is_recorded, warned, np.nan)
        values: Any = np.full(rows.shape[:2] + self._frame.shape(self._dims), np.nan)
        layout = scenario.layout
        has_all_points = all(layout.coords[dim] == self._frame.coords[dim] for dim in self._dims)
        inner = ... if has_all_points else (..., *self._frame.inner(scenario, self._dims))
        if self.name in layout.constants and scenario.id not in self.snapshot.with_own_truths:
            values[inner] = layout.constant(self.name)
        elif self.name in layout.truths:  # from any method that completed the replicate
            values[inner] = np.fmax.reduce(_cached_variables(self.snapshot, index, start, stop)[self.name], axis=0)
        elif self.name in layout.variables:
            values[inner] = _cached_variables(self.snapshot, index, start, stop)[self.name]
        elif self.name.startswith(PER_REPLICATE):
            output = results.outputs.get(self.name.removeprefix(PER_REPLICATE))
            if output is not None:
                values[inner] = along_dims(output.swapaxes(0, 1), self._dims, layout)
        return values
