"""Exports for other software: tidy CSV or Parquet, and NetCDF."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from estimators.common import platforms
from estimators.errors import InputError
from sim.analysis import reading_notes, selection
from sim.analysis.calibration import Null, calibration_notes
from sim.analysis.measures import with_measures
from sim.analysis.outputs import check_output, replacing
from sim.analysis.tables import spreadsheet_safe
from sim.not_applicable import is_not_applicable
from sim.store.cube import Frame, along_dims, with_long_names
from sim.store.manifest import StoredScenario
from sim.store.reader import Snapshot, load
from sim.wording import names_in


def export(
    store: str | Path,
    out: str | Path,
    *,
    replicates: bool = False,
    measures: Sequence[str] = (),
    null: Null | None = None,
) -> Path:
    """Write a study's results for other software.

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    out : str or Path
        A file that ends in .csv, .parquet or .nc.
    replicates : bool
        Write every replicate's values, not the summary. They are streamed, so memory does not grow with their number.
    measures : list of str, optional
        Measures to add to the summary at every grid point, such as "calibrated_length" or "median_bias".
    null : dict, optional
        The settings of the null scenario for "adjusted_power", as for `summarise`.

    Returns
    -------
    Path
        The path of the file.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> sim.export("lr.zarr", "lr.csv").read_text().splitlines()[0]
    '"n","method","t","measure","value","mcse"'
    """
    path, snapshot = Path(out), Snapshot(store)
    check_output(path, (".csv", ".parquet", ".nc"), [snapshot.root])
    summary, notes = snapshot.summary(), []
    if measures or null is not None:
        if replicates:
            raise InputError("measures summarise the replicates, so they cannot be exported together with them")
        measures = names_in(measures) if isinstance(measures, str) else measures or ["adjusted_power"]
        summary = _with_further_measures(summary, store, measures, null)
        notes = calibration_notes(summary, set(map(str, summary)), "", null)
    with replacing(path) as partial:
        if path.suffix.lower() == ".nc":
            cube = load(store) if replicates else summary
            cube.attrs.pop("store", None)
            _write_netcdf(partial, cube)
        else:
            _write_tables(partial, _replicate_tables(snapshot) if replicates else iter([summary_table(summary)]))
    reading_notes.tell_terminal([*reading_notes.made_notes(summary, reading_notes.EVERYTHING), *notes])
    return path


def _with_further_measures(
    summary: xr.Dataset, store: str | Path, measures: Sequence[str], null: Null | None
) -> xr.Dataset:
    """The summary, and those of these measures that it lacks, for every estimand."""
    cube = selection.as_cube(store)
    for prefix in selection.estimands(cube):
        names = [name for name in measures if prefix + name not in summary and name not in selection.outputs(cube)]
        if names or null is not None:
            measured = with_measures(cube, names, prefix.rstrip("_"), null)
            summary = summary.assign({name: measured.variables[name] for name in measured if name not in cube})
    return with_long_names(summary)


def summary_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row per cell of each variable; a dimension that the variable lacks is empty."""
    parts = []
    for name, variable in cube.data_vars.items():
        if not str(name).endswith("_mcse"):
            part = variable.astype(float).to_dataframe("value").reset_index()
            mcse = cube.get(f"{name}_mcse")
            parts.append(part.assign(measure=name, mcse=np.nan if mcse is None else mcse.values.ravel()))
    dims = list(dict.fromkeys(dim for variable in (cube.completed, *cube.data_vars.values()) for dim in variable.dims))
    dims[1:1] = selection.listed_keys(cube)
    whole = {dim: "Int64" for dim in dims if cube[dim].dtype.kind == "i"}
    return pd.concat(parts, ignore_index=True)[[*dims, "measure", "value", "mcse"]].astype(whole)


def _write_netcdf(path: Path, cube: xr.Dataset) -> None:
    if platforms.c_libraries_can_open(path):
        cube.to_netcdf(path, engine="netcdf4", compute=False).compute(scheduler="synchronous")
    else:
        path.write_bytes(cube.compute(scheduler="synchronous").to_netcdf(engine="netcdf4"))


def _write_tables(path: Path, parts: Iterator[pd.DataFrame]) -> None:
    is_csv = path.suffix.lower() == ".csv"
    tables = (pa.Table.from_pandas(spreadsheet_safe(p) if is_csv else p, preserve_index=False) for p in parts)
    first = next(tables)
    with (pa.csv.CSVWriter if is_csv else pa.parquet.ParquetWriter)(str(path), first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _replicate_tables(snapshot: Snapshot) -> Iterator[pd.DataFrame]:
    """A row per replicate, method, estimand and point. Calls that are uncommitted or not applicable are left out."""
    manifest, frame = snapshot.manifest, Frame(snapshot.manifest)
    types = {
        dim: {"i": "Int64", "f": "float64"}.get(np.array(v).dtype.kind, "string") for dim, v in frame.coords.items()
    }
    types |= {"replicate": "Int64", "estimand": "string", "failure": "string", "warning": "string"}
    values = [name for scenario in manifest.scenarios for group in _groups(scenario).values() for name in group]
    values += snapshot.outputs
    inner = [dim for dim in frame.coords if dim not in (*frame.axes, "method")]
    columns = list(
        dict.fromkeys([*frame.axes, "method", "replicate", "estimand", *inner, *values, "failure", "warning"])
    )
    yield pd.DataFrame(columns=columns).astype({column: types.get(column, "float64") for column in columns})
    for scenario in manifest.scenarios:
        step = max(snapshot.piece_size() // 4, 1)
        for start in range(0, manifest.planned(scenario), step):
            for part in _piece(snapshot, scenario, start, min(start + step, manifest.planned(scenario))):
                yield part.reindex(columns=columns).astype(types)


def _groups(scenario: StoredScenario) -> dict[tuple[str, tuple[str, ...]], dict[str, str]]:
    """The variables and truth that share rows of the table, as {(estimand's prefix, dimensions): {column: name}}."""
    layout = scenario.layout
    groups: dict[tuple[str, tuple[str, ...]], dict[str, str]] = {}
    for name, dims in layout.variables.items():
        if dims and name not in layout.truths:
            prefix = max((p for p in layout.estimands if name.startswith(p)), key=len)
            groups.setdefault((prefix, dims), {})[name.removeprefix(prefix)] = name
    for (prefix, dims), group in groups.items():
        if layout.constants.get(f"{prefix}truth", ("none",))[0] in (dims, ()):
            group["truth"] = f"{prefix}truth"
        group |= {name: name for name, own in layout.variables.items() if not own}
    return groups


def _piece(snapshot: Snapshot, scenario: StoredScenario, start: int, stop: int) -> Iterator[pd.DataFrame]:
    layout, results = scenario.layout, snapshot.results(scenario, start, stop)
    rows = results.rows
    for call in (call for call, reason in results.failures.items() if is_not_applicable(reason)):
        results.row(call)[0] = np.nan
    replicate, method = np.nonzero(~np.isnan(rows[..., 0]))
    values = layout.unpack(rows[replicate, method])
    if scenario.id not in snapshot.with_own_truths:
        values = {name: own for name, own in values.items() if name not in layout.truths}
    calls = list(zip((start + replicate).tolist(), np.array(results.methods)[method].tolist(), strict=True))
    per_row = {
        "method": np.array(snapshot.manifest.plan.methods, dtype=object)[method],
        "replicate": start + replicate,
        "failure": np.array([results.failures.get(call, "") for call in calls], dtype=object),
        "warning": np.array(["; ".join(results.warnings.get(call, ())) for call in calls], dtype=object),
    }
    if not replicate.size:
        return
    for (prefix, dims), group in _groups(scenario).items():
        points = pd.MultiIndex.from_product([layout.coords[dim] for dim in dims], names=dims).to_frame(index=False)
        table = {name: np.repeat(column, len(points)) for name, column in per_row.items()}
        table |= {dim: np.tile(points[dim].to_numpy(), replicate.size) for dim in dims}
        for column, name in group.items():
            block = values[name].reshape(replicate.size, -1) if name in values else layout.constant(name).ravel()
            table[column] = np.broadcast_to(block, (replicate.size, len(points))).ravel()
        if not prefix:
            for name in results.outputs.keys() & snapshot.outputs.keys():
                table[name] = along_dims(results.outputs[name][replicate, method], dims, layout).ravel()
        yield pd.DataFrame({**scenario.labels, "estimand": layout.estimands[prefix], **table})
