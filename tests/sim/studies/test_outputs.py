import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube, edit
from tests.toys import NORMAL, normal, wald

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated")


def plenty(x, grid):
    rare = {"rare": x.max()} if x[0] > 2 else {}
    steps = {"iterations": int(10 * abs(x[1])), "converged": x[2] > -1, "fit": {"loss": x[3]}}
    return {"estimate": x[0] * grid, "width": x[1] * grid} | steps | rare


def other(x, grid):
    return {"estimate": x[0] * grid, "iterations": x[1] + grid, "own": 1}


STUDY = {"design": NORMAL, "n": 4, "grid": [1, 2, 3], "methods": [plenty, other]}


@pytest.mark.slow
def test_outputs_of_any_shape_are_kept_whenever_they_appear(run, run_on_workers, cli):
    cube = run("replicates=200", **STUDY).compute()
    one, first = cube.sel(procedure="plenty", n=4), cube.estimate.sel(procedure="plenty", n=4, t=1).values
    assert (cube.converged.dims, cube.width.dims, cube.iterations.dims[-1]) == (("n", "method"), cube.bias.dims, "t")
    assert_array_equal(one.replicate_iterations.sel(t=3), np.floor(10 * abs(one.replicate_width.sel(t=1))))
    assert (first[:8] <= 2).all() and one.replicates_with_rare == (first > 2).sum() > 0
    for name in ("width", "iterations", "converged", "fit_loss", "rare", "own"):
        values = cube[f"replicate_{name}"]
        assert_allclose(cube[name], values.mean("replicate"))
        assert_allclose(cube[f"{name}_mcse"], values.std("replicate", ddof=1) / values.count("replicate") ** 0.5)
    assert all("long_name" in variable.attrs for variable in xr.open_zarr("a.zarr").variables.values())

    table = sim.summarise(cube, measures=["iterations"], versus="other", between=[2, 3])
    paired = cube.replicate_iterations.sel(t=[2, 3]).mean("t").diff("method").values
    assert table[["value", "mcse"]].values[0] == pytest.approx([-paired.mean(), paired.std(ddof=1) / 200**0.5])
    assert "Some replicates have no rare" in cli("summary a.zarr")[1]
    assert "rare" not in (spread := sim.table(cube, measures="width", columns="t")) and "t = 3" in spread
    assert sim.table(cube, measures=["bias", "rare"]).splitlines()[1].split()[-2] == "200"
    rows = pd.read_csv(sim.export("a.zarr", "r.csv", replicates=True)).query("method == 'plenty'")
    assert_allclose(rows[["width", "converged"]].mean(), [one.width.mean(), one.converged])
    assert "converged" in xr.open_dataset(sim.export("a.zarr", "r.nc", replicates=True))
    again = sim.replay("a.zarr", int(first.argmax())).methods["plenty"]
    assert again.matches and again.arrays["rare"] >= first.max()

    run_on_workers("replicates=37", "b.zarr", **STUDY | {"methods": [plenty]})
    run("replicates=99", "c.zarr", **STUDY)
    sim.merge("b.zarr", "c.zarr", out="d.zarr")
    assert_same_cube(run("replicates=200", "d.zarr", **STUDY), cube)
    assert "own" not in run("replicates=200", "d.zarr", drop="other", **STUDY)


def test_outputs_by_estimand(run):
    def nested(x):
        return {"a": {"estimate": x[0], "steps": 1}, "b": {"estimate": x[1], "steps": 2}, "whole": 5}

    def labelled(x):
        return {"estimate": pd.Series({"a": x[0], "b": x[1]}), "steps": pd.Series({"b": 4, "a": 3}), "whole": 6}

    cube = run("n=3 replicates=4", design={"_target_": normal, "truth": {"a": 0, "b": 0}}, methods=[nested, labelled])
    assert (cube.steps.values.tolist(), cube.whole.values.tolist()) == ([[[1, 2], [3, 4]]], [[5, 6]])
    assert sim.summarise(cube, measures="steps").value.tolist() == [1, 3, 2, 4]


def test_a_name_of_the_cube_is_left_out(run):
    def method(x):
        return wald(x) | {"bias": 9, "n": 1, "replicates": 2, "false_rejection": 1, "bandwidth": 2, "bandwidth_flag": 3}

    with pytest.warns(UserWarning, match="left out") as caught:
        cube = run("n=9 replicates=8", design=NORMAL, methods=[method])
    assert [str(warning.message).split()[2] for warning in caught] == ["bias", "n", "replicates"]
    assert abs(cube.bias) < 1 and cube.bandwidth == 2
    assert sim.table(cube, measures=["bandwidth", "bandwidth_flag"]).split()[6:12] == [
        "9",
        "method",
        "2",
        "(0)",
        "3",
        "(0)",
    ]


def test_a_result_without_an_estimate_keeps_its_outputs(run):
    def method(x):
        return {"estimate": x[0] if x[0] > 0 else np.nan, "converged": x[0] > 0}

    scores = {"high": lambda result: result["estimate"] > 0}
    cube = run("n=3 replicates=50", design=NORMAL, methods=[method], scores=scores)
    assert (cube.converged.item(), cube.high.item()) == (cube.completed.item() / 50, 1) and cube.failed > 10


def test_a_timing_need_not_repeat_but_other_outputs_must(run, resume):
    timed = {"timed": lambda x: wald(x) | {"seconds": time.perf_counter_ns() % 10**6}}
    with pytest.warns(UserWarning, match="its seconds has another value each time"):
        run("n=5 replicates=4", design=NORMAL, methods=timed)
    assert resume("replicates=8").replicates_with_seconds == 8 and sim.replay("a.zarr", 1).methods["timed"].matches
    with pytest.raises(sim.InputError, match="gave another result"):
        run("n=5", "b.zarr", design=normal, methods={"lucky": lambda x: {"p": np.random.default_rng().random()}})


def test_an_edit_that_changes_only_an_output_is_refused(run):
    Path("own.py").write_text("def method(x):\n    return {'estimate': x[0], 'steps': 1 + (x[0] > 1.5)}\n")
    study = {"design": NORMAL, "n": 3, "methods": {"own": {"_target_": "own.method"}}}
    run("replicates=64", **study)
    edit("1 + (", "1 + 2 * (", "own.py")
    with pytest.raises(sim.InputError, match=r"differs in steps.*redo=.'own'"):
        run("replicates=70", **study)


@pytest.mark.slow
@pytest.mark.parametrize(("measure", "target"), [("size", 0.05), ("bias", 0.03), ("rmse", 0.02), ("coverage", 0.02)])
def test_target_mcse_stops_at_the_first_checkpoint_where_the_measure_meets_it(run, measure, target):
    methods = {"own": lambda x: wald(x) | {"size": x[0]}, "without": lambda x: {"other": 1}}
    cube = run(f"n=4 replicates=2000 target_mcse.{measure}={target}", design=NORMAL, methods=methods)
    sizes = range(100, cube.planned.item() + 1, 100)
    errors = [sim.summarise(cube.isel(replicate=slice(size)), measures=measure).mcse[0] for size in sizes]
    assert len(errors) > 1 and errors[-1] <= target < min(errors[:-1])


def test_a_target_that_means_nothing_is_refused(run):
    for words, message in {
        "target_mcse.fpd=0.1": "unknown measure.*fdp",
        "target_mcse=0.1": "must name a measure",
    }.items():
        with pytest.raises(sim.InputError, match=message):
            run(f"n=4 {words}", design=normal, methods={"own": lambda x: {"fdp": x[0]}})
    assert not Path("a.zarr").exists()
