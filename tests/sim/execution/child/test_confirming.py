import subprocess
import time
from pathlib import Path

import pytest

import sim
from tests.tools import assert_same_cube, needs_r
from tests.toys import NORMAL


def has_outage(x, folder):
    """The first rare sample starts one of half a second. The checks before the run meet no such sample."""
    began = Path(folder, "began")
    if x[0] > 2 and not began.exists():
        began.touch()
    return began.exists() and time.time() < began.stat().st_mtime + 0.5


def program(x, folder):
    if x[1] > 1.5:
        raise ArithmeticError("its own")
    subprocess.run(["false"], check=True) if has_outage(x, folder) else None
    return x.mean()


def score(sample, folder):
    return 1 / (not has_outage(sample, folder))


@pytest.mark.slow
@pytest.mark.parametrize("where", ["method", "score"])
def test_an_error_that_passes_is_not_recorded_whatever_it_says(run, run_on_workers, where):
    here = {"folder": str(Path.cwd())}
    study = {"design": NORMAL, "n": 3, "replicates": 200, "methods": {"own": {"_target_": program, **here}}}
    if where == "score":
        study |= {"methods": {"own": lambda x: x.mean()}, "scores": {"s": {"_target_": score, **here}}}
    cube = run_on_workers(**study)
    assert Path("began").exists()
    assert_same_cube(cube, run(out="b.zarr", **study))
    assert {entry["reason"] for entry in sim.status("a.zarr")["failures"]} <= {"ArithmeticError: its own"}
    assert bool(cube.failed) == (where == "method")


def test_a_serial_run_stops_for_it(run):
    methods = {"own": {"_target_": program, "folder": str(Path.cwd())}}
    with pytest.warns(UserWarning, match="stopped early .this machine had trouble: CalledProcessError"):
        run("n=3 replicates=200", design=NORMAL, methods=methods)
    assert "CalledProcessError" not in str(sim.status("a.zarr")["failures"])


@pytest.mark.slow
@needs_r
def test_r_that_runs_out_of_something_is_started_again(run):
    Path("leak.R").write_text("kept <- list()\nleak <- function(x) { kept <<- c(kept, list(file())); mean(x) }\n")
    assert run("n=3 replicates=400", design=NORMAL, methods=["leak.R::leak"]).completed == 400


@pytest.mark.slow
def test_confirming_a_failure_does_not_count_towards_its_time_limit(run_on_workers):
    def slow(x):
        time.sleep(0.25)
        return 1 / int(x[0] > 0)

    run_on_workers("n=3 replicates=6 replicate_timeout=0.6s", design=NORMAL, methods=[slow])
    assert [entry["reason"] for entry in sim.status("a.zarr")["failures"]] == ["ZeroDivisionError: division by zero"]
