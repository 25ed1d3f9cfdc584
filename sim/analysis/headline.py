"""A study's headline table, with the notes that belong under any of its tables."""

import json

import pandas as pd
import xarray as xr

from sim.analysis import selection, tables
from sim.studies.protocol import get_study


def headline(cube: xr.Dataset) -> pd.DataFrame:
    return get_study(cube.attrs["study"]).headline(cube)


def notes(cube: xr.Dataset, table: pd.DataFrame) -> list[str]:
    found = [selection.caveat(cube), tables.legend(table)]
    if "worst_point" in table:
        nominal = " and ".join(f"{value:g}" for value in sorted(set(cube.nominal.values.ravel())))
        found.append(
            f"Non-coverage (nominal {nominal}) and length are means over the grid; any_point is the share of "
            "replicates that miss anywhere."
        )
    for method in json.loads(cube.attrs["oracles"]):
        if method in cube.method.values:
            found.append(f"{method} is an oracle: it uses the true distribution.")
    if "unstudentised_count" in cube and (fallbacks := int(cube.unstudentised_count.sum())):
        found.append(f"{fallbacks:,} intervals had no scale estimate and are basic ones.")
    return [note for note in found if note]


def table_of(cube: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """A row per scenario and method; a variable of the cube brings its standard error along."""
    found = {}
    for title, variable in (columns | {"completed": cube.completed, "failed": cube.failed}).items():
        found[title] = variable.reset_coords(drop=True)
        if (mcse := cube.get(f"{variable.name}_mcse")) is not None:
            points = {dim: variable[dim].item() for dim in mcse.dims if dim not in variable.dims}
            found[f"{title}_mcse"] = mcse.reindex({dim: [x] for dim, x in points.items()}).squeeze(
                list(points), drop=True
            )
    return xr.Dataset(found).to_dataframe([*selection.scenario_dims(cube), "method"]).reset_index()
