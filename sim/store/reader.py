"""Reading a store. It takes no lock and writes nothing, so it is safe during a run."""

import itertools
import time
import warnings
from bisect import bisect_right
from functools import lru_cache
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from estimators.common.types import Floats
from sim.store.chunks import read_chunk
from sim.store.cube import Frame, build_cube
from sim.store.journal import Marker, Position, read_journal
from sim.store.lock import live_writer
from sim.store.manifest import GROUP, JOURNAL, LOCK, Manifest, StoredScenario
from sim.store.results import Results
from sim.store.summary import journal_damage, open_summary, read_summary_files
from sim.store.tally import Tally
from sim.store.totals import Totals

_PIECE_VALUES = 1 << 21
#: A busy driver's summary is used if it lags the journal and rebuilding would read more than this.
_REBUILD_VALUES = 1 << 24


class Snapshot:
    """A store as it was at one position of its journal."""

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser().absolute()
        self._folder = self.root / GROUP
        self._read()
        self._by_scenario: dict[int, list[Marker]] = {scenario.id: [] for scenario in self.manifest.scenarios}
        for marker in sorted(self.markers, key=lambda marker: marker.block.start):
            self._by_scenario[marker.block.scenario].append(marker)
        self._largest = max((marker.block.size for marker in self.markers), default=1)

    def _read(self) -> None:
        for attempt in range(20):
            self.manifest = Manifest.read(self.root)
            summary = read_summary_files(self.root, self.manifest)
            journal = read_journal(self._folder / JOURNAL)
            self.markers = journal.markers
            self._files = summary[0] if summary and summary[1] == journal.position else None
            if self._fits_manifest() and (self._files or self._can_rebuild() or self._go_back_to(summary)):
                break
            time.sleep(0.02 * attempt)  # the driver is extending the store or replacing the summary
        if damage := journal_damage(self.root, journal):
            warnings.warn(
                f"{damage}, so some replicates are left out; `covsim resume` computes them again", stacklevel=4
            )

    def _fits_manifest(self) -> bool:
        known, replicates = {scenario.id for scenario in self.manifest.scenarios}, self.manifest.plan.replicates
        return all(marker.block.scenario in known and marker.block.stop <= replicates for marker in self.markers)

    def _can_rebuild(self) -> bool:
        return not self._is_costly() or live_writer(self._folder / LOCK) is None

    def _go_back_to(self, summary: tuple[dict[str, bytes], Position] | None) -> bool:
        """Take the store as it was when this summary was written."""
        if summary is None:
            return False
        self.markers, position, _ = read_journal(self._folder / JOURNAL, limit=summary[1][0])
        self._files = summary[0] if position == summary[1] else None
        return self._files is not None

    def _is_costly(self) -> bool:
        width = max(scenario.layout.width for scenario in self.manifest.scenarios)
        return width * sum(m.block.size * len(m.block.methods) for m in self.markers) > _REBUILD_VALUES

    def summary(self) -> xr.Dataset:
        """The stored summary, or one rebuilt from the blocks if a crash left it behind."""
        if self._files is not None:
            return open_summary(self._files)
        totals = Totals(self.manifest)
        for marker in self.markers:
            totals.add_stored(self._folder, marker)
        return build_cube(self.manifest, Tally(self.manifest, self.markers), totals)

    def rows(self, scenario: StoredScenario, start: int, stop: int) -> Floats:
        """Packed rows (replicate, method, column); NaN where nothing is committed."""
        return self.results(scenario, start, stop).rows

    def results(self, scenario: StoredScenario, start: int, stop: int) -> Results:
        """Those rows with their failures and warnings, for all of the store's methods."""
        found = Results.empty(start, stop, tuple(self.manifest.method_ids.values()), scenario.layout.width)
        markers = self._by_scenario[scenario.id]
        first, last = (
            bisect_right(markers, edge, key=lambda marker: marker.block.start)
            for edge in (start - self._largest, stop - 1)
        )
        for marker in markers[first:last]:
            if marker.block.stop > start and set(marker.block.methods) & set(found.methods):
                found.fill(Results.decode(marker, read_chunk(self._folder, marker), scenario.layout.width))
        return found

    def piece_size(self) -> int:
        """A number of replicates, a power of two, that is comfortable to hold at once."""
        width = max(scenario.layout.width for scenario in self.manifest.scenarios) * len(self.manifest.method_ids)
        return 1 << max((_PIECE_VALUES // width).bit_length() - 1, 0)


def load(store: str | Path) -> xr.Dataset:
    """The summary cube together with every replicate's values.

    The variables with a `replicate` dimension load lazily. They are NaN where a replicate failed or is
    not committed yet; `replicate_failed` is 0, 1 or NaN accordingly. If each replicate has a truth of
    its own, `truth` is among them.
    """
    snapshot = Snapshot(store)
    manifest, frame = snapshot.manifest, Frame(snapshot.manifest)
    replicates = max(map(manifest.planned, manifest.scenarios))
    variables = {name: dims for scenario in manifest.scenarios for name, dims in scenario.layout.variables.items()}
    lazy = {}
    for name, dims in {"replicate_failed": (), **variables}.items():
        array = _LazyVariable(snapshot, frame, name, dims, replicates)
        pieces = (1,) * len(frame.axes) + (-1, snapshot.piece_size()) + (-1,) * len(dims)
        values = dask.array.from_array(array, pieces, name=False, fancy=False, meta=np.empty((0,) * array.ndim))
        lazy[name] = xr.Variable((*frame.axes, "method", "replicate", *dims), values)
    for name in {name for scenario in manifest.scenarios for name in scenario.layout.varying}:
        lazy[name] = lazy[name].isel(method=0)
    cube = snapshot.summary().assign(lazy).assign_coords(replicate=pd.RangeIndex(replicates))
    return cube.assign_attrs(store=str(snapshot.root))


@lru_cache(maxsize=4)
def _cached_rows(snapshot: Snapshot, scenario: int, start: int, stop: int) -> Floats:
    """The variables of a piece share its chunks, and are usually wanted together."""
    return snapshot.rows(snapshot.manifest.scenarios[scenario], start, stop)


class _LazyVariable:
    """One per-replicate variable, in the form `dask.array.from_array` reads."""

    dtype = np.dtype(np.float64)

    def __init__(self, snapshot: Snapshot, frame: Frame, name: str, dims: tuple[str, ...], replicates: int) -> None:
        self._snapshot, self._frame, self._name, self._dims = snapshot, frame, name, dims
        self._scenarios = {frame.position(scenario): k for k, scenario in enumerate(snapshot.manifest.scenarios)}
        self.shape = (*frame.shape((*frame.axes, "method")), replicates, *frame.shape(dims))
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [np.atleast_1d(range(size)[part]) for size, part in zip(self.shape, key, strict=True)]
        out = np.full([pick.size for pick in picks], np.nan)
        axes = len(self._frame.axes)
        for place in itertools.product(*map(range, out.shape[:axes])) if out.size else ():
            methods, replicates, *inner = picks[axes:]
            index = self._scenarios[tuple(int(pick[k]) for pick, k in zip(picks, place, strict=False))]
            start = int(replicates.min())
            values = self._values(index, start, int(replicates.max()) + 1)
            out[place] = values[np.ix_(methods, replicates - start, *inner)]
        return out.squeeze(tuple(axis for axis, part in enumerate(key) if not isinstance(part, slice)))

    def _values(self, index: int, start: int, stop: int) -> Floats:
        scenario = self._snapshot.manifest.scenarios[index]
        rows = _cached_rows(self._snapshot, index, start, stop).swapaxes(0, 1)
        if self._name == "replicate_failed":
            return np.minimum(rows[..., 0], 1)
        values: Any = np.full(rows.shape[:2] + self._frame.shape(self._dims), np.nan)
        layout, inner = scenario.layout, (..., *self._frame.inner(scenario, self._dims))
        if self._name in layout.varying:  # from any method that completed the replicate
            values[inner] = np.fmax.reduce(layout.unpack(rows)[self._name], axis=0)
        elif self._name in layout.variables:
            values[inner] = layout.unpack(rows)[self._name]
        elif self._name in layout.constants:
            values[inner] = layout.constant(self._name)
        return values
