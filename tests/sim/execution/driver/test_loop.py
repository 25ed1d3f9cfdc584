import os
import signal
from contextlib import suppress

import psutil
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sim
from tests.tools import assert_same_cube, contents, done, finish, start, wait_for
from tests.toys import TOY

STUDY = "experiment=toy n=10,20 replicates=400"
RUN = f"run --config-dir conf {STUDY} out=a.zarr cluster.workers=2"


def slowly(words=RUN, pause=0.03):
    return start(words, env=os.environ | {"PAUSE": str(pause)})


def are_gone(processes):
    with suppress(psutil.NoSuchProcess):
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    return False


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 3), (signal.SIGTERM, 3), (signal.SIGKILL, -9)])
def test_a_signal_then_the_same_command(run, number, status):
    driver = slowly()
    wait_for(lambda: done("a.zarr") > 20)
    workers = psutil.Process(driver.pid).children()
    driver.send_signal(number)
    output = finish(driver, status)
    wait_for(lambda: are_gone(workers), 10)
    found = sim.status("a.zarr")
    assert (len(workers), found["state"]) == (2, "stopped")
    assert all(0 < entry["done"] < 400 for entry in found["scenarios"])  # they are interleaved
    if status == 3:
        assert "covsim resume a.zarr" in output
        assert xr.open_zarr("a.zarr").completed[:, 0].sum() == found["done"]
    assert_same_cube(run(STUDY), run(STUDY, "clean.zarr"))


@pytest.mark.slow
def test_during_a_run(run, cli):
    """A second writer is refused, readers are safe, nothing listens beyond loopback, and a worker may die."""
    driver = slowly(pause=0.06)
    wait_for(lambda: done("a.zarr") > 20)
    status, _, errors = cli("resume a.zarr")
    assert (status, f"running driver (process {driver.pid}" in errors) == (2, True)
    assert sim.status("a.zarr")["state"] == "running"
    wait_for(lambda: sim.status("a.zarr")["seconds_left"])
    partial = sim.load("a.zarr")
    assert (partial.completed == partial.lower.isel(t=0).count("replicate")).all()
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
    listening = [
        c.laddr.ip
        for process in family
        for c in psutil.net_connections()
        if c.pid == process.pid and c.status == "LISTEN"
    ]
    assert set(listening) == {"127.0.0.1"}
    family[1].kill()
    output = finish(driver)
    assert "left, non-coverage 0." in output
    assert "\x1b" not in output
    assert_same_cube("a.zarr", run(STUDY, "clean.zarr"))


@pytest.mark.slow
def test_time_limit(run):
    assert "time limit" in finish(slowly(f"{RUN} time_limit=6s", pause=0.3), 3)
    assert_same_cube(run(STUDY), run(STUDY, "clean.zarr"))


@pytest.mark.slow
def test_numbers_depend_on_neither_workers_nor_company(run):
    common = "replicates=24 bootstraps=40 grid.points=9"
    together = run(f"{common} n=60,90 level=0.9,0.95 methods=[robust,sen_xu,naive_bootstrap,likelihood_ratio]")
    finish(start(f"run {common} n=90 methods=[naive_bootstrap,sen_xu] cluster.workers=1 out=b.zarr"))
    assert_same_cube(
        "b.zarr", together.sel(n=[90], level=0.95, drop=True).sel({"method": ["naive_bootstrap", "sen_xu"]})
    )
    assert_array_equal(*(together.estimate.sel({"method": name}) for name in ("sen_xu", "likelihood_ratio")))
    assert (run(f"{common} n=90 methods=[sen_xu] seed=2", "c.zarr").bias != sim.load("b.zarr").bias).all()


@pytest.mark.slow
def test_a_finished_study_is_left_alone(run, cli):
    run(TOY)
    before = contents("a.zarr")
    assert "Nothing was left" in cli(f"run --config-dir conf {TOY} replicates=50 out=a.zarr")[1]
    assert contents("a.zarr") == before


def test_failures_are_data(run, cli):
    cube = run(f"{TOY} methods=[fussy,usual]")
    failed = cube.replicate_failed.sel(n=10).values
    assert cube.failed.values.tolist() == [[failed[0].sum(), 0]]
    assert 5 < failed[0].sum() < 30
    assert_array_equal(cube.lower[0, 0].values[failed[0] == 0], cube.lower[0, 1].values[failed[0] == 0])
    assert cube.lower[0, 0].isnull().all("t").values.tolist() == (failed[0] == 1).tolist()
    assert sim.status("a.zarr")["failures"] == [
        {
            "scenario": {"n": 10},
            "method": "fussy",
            "reason": "ArithmeticError: <b>too large</b>",
            "count": failed[0].sum(),
        }
    ]
    assert "results failed" in cli("summary a.zarr")[1]
    assert "too large" in cli("status a.zarr")[1]


def test_if_everything_fails_the_run_stops_and_can_be_corrected(run):
    with pytest.raises(sim.InputError, match=r"every replicate.*too large"):
        run(f"{TOY} methods=[fussy] method.fussy.limit=-99 replicates=1000000")
    assert sim.status("a.zarr")["done"] < 10_000
    assert run(f"{TOY} methods=[fussy] method.fussy.limit=99").completed.item() == 100
