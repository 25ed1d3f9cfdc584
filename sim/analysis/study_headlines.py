"""The headline tables of the bandwidth and consistency studies, and the columns that every headline has."""

import pandas as pd
import xarray as xr

from sim.analysis import selection


def bandwidth_headline(cube: xr.Dataset) -> pd.DataFrame:
    names = ("h_best", "mse_best", "h_par", "h_smo", "mse_at_h_par", "mse_at_h_smo")
    return table_of(cube, {name: cube[name] for name in names})


def consistency_headline(cube: xr.Dataset) -> pd.DataFrame:
    columns = {
        "P(β error > 0.2)": cube.coefficient_exceedance.reindex(epsilon=[0.2]).squeeze("epsilon"),
        "P(F error > 0.05)": cube.exceedance.reindex(epsilon=[0.05]).squeeze("epsilon"),
    }
    return table_of(cube, columns | {name: cube[name] for name in ("mse", "empirical_se", "bootstrap_se")})


def plain_headline(cube: xr.Dataset) -> pd.DataFrame:
    """For any other study: its averages that are single numbers."""
    averages = [str(name) for name in cube.data_vars if f"{name}_mcse" in cube]
    return table_of(cube, {name: cube[name] for name in averages if cube[name].dims == cube.completed.dims})


def conduct(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """The columns on warnings and CPU time, if the cube has any to show."""
    columns = {"warned": cube.warned} if "warned" in cube and cube.warned.any() else {}
    if "cpu_seconds" in cube and cube.cpu_seconds.notnull().any():
        columns["cpu_ms"] = (1000 * cube.cpu_seconds).rename("cpu_ms")
    return columns


def table_of(cube: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """A row per scenario and method. A variable of the cube is followed by its Monte Carlo error, if it has one."""
    columns = columns | {"completed": cube.completed, "failed": cube.failed} | conduct(cube)
    found = {}
    for title, variable in columns.items():
        found[title] = variable.reset_coords(drop=True)
        mcse = cube.get(f"{variable.name}_mcse")
        if mcse is not None:
            point = {dim: [variable[dim].item()] for dim in mcse.dims if dim not in variable.dims}
            found[f"{title}_mcse"] = mcse.reindex(point).squeeze(list(point), drop=True).reset_coords(drop=True)
    return xr.Dataset(found).to_dataframe([*selection.scenario_dims(cube), "method"]).reset_index()
