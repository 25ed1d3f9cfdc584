from functools import partial

import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube


def test_exports(run):
    cube = run("experiment=toy n=5,10 methods=[fussy,usual]")
    for read, name in ((partial(pd.read_csv, engine="pyarrow"), "x.csv"), (pd.read_parquet, "x.parquet")):
        rows = (
            read(sim.export("a.zarr", name, replicates=True)).set_index(["n", "method", "replicate", "t"]).sort_index()
        )
        assert_array_equal(rows.upper, cube.upper.values.ravel())
        assert rows.failure.fillna("").str.contains("too large").tolist() == rows.upper.isna().tolist()
        summary = read(sim.export("a.zarr", name)).query("measure == 'length'")
        assert_allclose(summary[["value", "mcse"]].T, [cube.length.values.ravel(), cube.length_mcse.values.ravel()])
    with xr.open_dataset(sim.export("a.zarr", "x.nc", replicates=True)) as exported:
        assert_same_cube(exported.drop_vars("method"), cube.drop_vars("method"))
