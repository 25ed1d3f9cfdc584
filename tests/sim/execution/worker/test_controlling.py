import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.execution.backends.dask import dispatch
from sim.usercode.large_data import LargeData
from tests.tools import assert_same_cube, done
from tests.toys import NORMAL, normal

CHANGED = "something outside the saved code has changed"


def reading(x, folder, as_output=False):
    """Each call counts itself, and the file `change` says after which call the data have changed."""
    calls = Path(folder, "calls")
    with calls.open("a") as file:
        file.write(".")
    shift = float(calls.stat().st_size > int(Path(folder, "change").read_text()))
    return {"estimate": x.mean(), "shift": shift} if as_output else x.mean() + shift


def study(change, **more):
    Path("change").write_text(str(change))
    methods = {"own": {"_target_": reading, "folder": str(Path.cwd()), **more}}
    return {"design": NORMAL, "methods": methods, "n": 3, "replicates": 3000}


@pytest.mark.parametrize("as_output", [False, True])
@pytest.mark.parametrize("where", ["run", pytest.param("run_on_workers", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_nothing_counts_after_data_have_changed(request, run, where, as_output):
    with pytest.warns(UserWarning, match=f"stopped early .{CHANGED}.*replicate \\d+ of n=3 differs"):
        request.getfixturevalue(where)(**study(2500, as_output=as_output))
    assert (sim.status("a.zarr")["state"], 0 < done("a.zarr") < 2500) == ("stopped", True)
    undone = study(10**9, as_output=as_output)
    assert_same_cube(run(**undone), run(out="b.zarr", **undone))


@pytest.mark.slow
def test_unchecked_code_has_no_controls(run):
    assert run("unchecked=own", **study(2500)).completed == 3000
    assert Path("calls").stat().st_size <= 3000 + 16


@pytest.mark.parametrize("shard", [None, "1/20"])
@pytest.mark.slow
def test_controls_take_few_calls(run, shard):
    run(**study(10**9) | {"replicates": 20_000 if shard else 1000, "shard": shard})
    assert 0 < Path("calls").stat().st_size - 16 - done("a.zarr") < 0.03 * done("a.zarr")


def test_a_change_that_concerns_one_stored_scenario_is_seen(run, monkeypatch):
    def method(x, n):
        return x.mean() + (float(Path("shift").read_text()) if n == 5 else 0)

    monkeypatch.setattr("sim.execution.preflight.resume_check._BUDGET_SECONDS", 0)
    Path("shift").write_text("0")
    run(design=NORMAL, methods=[method], n=[3, 5, 7], replicates=200)
    Path("shift").write_text("1")
    with pytest.warns(UserWarning, match=f"{CHANGED}.*of n=5"):
        cube = run(design=NORMAL, methods=[method], n=[3, 5, 7], replicates=456)
    assert abs(cube.bias.sel(n=5)) < 0.2


@pytest.mark.slow
def test_a_timing_that_seldom_differs_stops_nothing(run):
    def timed(x):
        calls = Path("calls")
        calls.write_text(str(number := int(calls.read_text()) + 1))
        return {"estimate": x.mean(), "seconds": float(number > 100 and number % 7 == 0)}

    Path("calls").write_text("0")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert run(design=NORMAL, methods=[timed], n=3, replicates=2000).completed == 2000


@pytest.mark.slow
def test_shards_that_saw_different_data_do_not_merge(run):
    for number, change in ((1, 10**9), (2, 0)):
        run(out=f"{number}.zarr", **study(change) | {"replicates": 8, "shard": f"{number}/2"})
    with pytest.raises(sim.InputError, match=f"disagree on method own: replicate 0 .*{CHANGED}"):
        sim.merge("1.zarr", "2.zarr", out="both.zarr")
    assert json.loads(Path("1.zarr/replicates/study.json").read_text())["controls"][0]["method"] == "own"


@pytest.mark.slow
def test_large_data_reach_a_worker_that_cannot_see_the_drivers_files(run, run_on_workers, monkeypatch):
    population = np.random.default_rng(1).normal(size=50_000)
    own = {"design": {"_target_": lambda n, rng: population[-n:] + normal(n, rng), "truth": 0}, "n": [3, 4]}
    own |= {"methods": {"mean": np.mean}, "replicates": 20}
    sent, start, contents = {}, dispatch.Dispatcher.__init__, LargeData.contents

    def hide_the_files(self, work, *more):
        data = work.payloads[0].data
        sent.update(contents(data, data.sizes))
        Path(data.folder).rename("hidden")
        start(self, work, *more)

    with monkeypatch.context() as patch:
        patch.setattr(dispatch.Dispatcher, "__init__", hide_the_files)
        patch.setattr(LargeData, "contents", lambda self, names: {name: sent[name] for name in names})
        cube = run_on_workers(**own)
    assert sum(map(len, sent.values())) > population.nbytes
    assert_same_cube(cube, run(out="b.zarr", **own))
