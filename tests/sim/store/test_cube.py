import json
import subprocess
import sys

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import ROOT
from tests.toys import TOY


def test_procedure_selects_a_method_in_new_and_old_stores(run, cli):
    cube, old = run("experiment=toy"), sim.load(ROOT / "tests/fixtures/format1.zarr")
    for whole in (cube, xr.open_zarr("a.zarr"), old):
        name = whole.method.values[-1]
        xr.testing.assert_identical(whole.sel(procedure=name).bias, whole.sel({"method": name}).bias)
        assert whole.sel(procedure=[name]).method.values.tolist() == [name]
    one = cube.sel(procedure="resampled", n=10)
    assert set(sim.summarise(one).method) == {"resampled"}
    assert sim.plot(one).lines
    assert cli("summary a.zarr procedure=usual") == cli("summary a.zarr method=usual")


def test_xarray_alone_opens_the_cube_without_a_warning(run):
    run("n=50,100 level=0.9,0.95 methods=[sen_xu,likelihood_ratio] replicates=20 bootstraps=30")
    code = (
        "import sys, xarray; cube = xarray.open_zarr('a.zarr').load(); assert 'sim' not in sys.modules\n"
        "print(cube.noncoverage.dims, cube.sel(n=50, t=0.3, level=0.9).sel({'method': 'sen_xu'}).completed.item())"
    )
    shown = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-W", "error::RuntimeWarning", "-c", code],
        capture_output=True,
        text=True,
    )
    assert (shown.stdout, shown.stderr) == ("('n', 'level', 'method', 't') 20\n", "")
    cube = xr.open_zarr("a.zarr")
    for name in ("completed", "failed", "noncoverage_count", "below_count", "above_count"):
        assert cube[name].dtype == np.int64
    assert {"truth", *(f"{name}_mcse" for name in ("noncoverage", "length", "bias", "mse"))} <= set(cube)
    assert cube.attrs["format_version"] == 4
    assert json.loads(cube.attrs["config"])["bootstraps"] == 30
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__
    assert [entry["outcome"] for entry in json.loads(cube.attrs["runs"])] == ["finished"]


def test_the_summary_is_that_of_the_replicates(run):
    cube = run(f"{TOY} methods=[fussy,resampled]").compute()
    known, error = cube.lower.notnull(), cube.estimate - cube.truth
    assert_array_equal(cube.below_count, (cube.truth < cube.lower).sum("replicate").transpose(*cube.length.dims))
    assert_array_equal(cube.noncoverage_count, cube.below_count + cube.above_count)
    assert_array_equal(cube.completed, known.sum("replicate").isel(t=0))
    assert_allclose(cube.noncoverage_mcse, np.sqrt(cube.noncoverage * (1 - cube.noncoverage) / cube.completed))
    for name, values in {"length": cube.upper - cube.lower, "bias": error, "mse": error**2}.items():
        assert_allclose(cube[name], values.mean("replicate"))
        assert_allclose(cube[f"{name}_mcse"], values.std("replicate", ddof=1) / np.sqrt(known.sum("replicate")))
