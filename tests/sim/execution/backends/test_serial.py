import os
import signal
import subprocess
import sys
import traceback
import warnings
from bdb import BdbQuit
from pathlib import Path

import numpy as np
import pytest

import sim
from tests.tools import assert_same_cube, edit
from tests.toys import MEAN, TOY, student


@pytest.mark.slow
def test_it_writes_the_store_of_any_other_cluster_and_can_be_extended_there(run, run_on_workers):
    def noisy(x):
        warnings.warn("old", DeprecationWarning, stacklevel=1)
        return x[0], x[0] + np.random.random() + 1 / np.float64(x[0, 0] < 1)

    study = {"methods": ["fussy", "resampled", noisy], "n": [5, 10]}
    with warnings.catch_warnings(), np.errstate(all="raise"):  # the caller's settings do not reach a method
        warnings.simplefilter("error", RuntimeWarning)
        whole = run(TOY, "serial.zarr", **study)
    assert whole.failed.sum() > 0 < whole.warned.sum() < 100
    run(f"{TOY} replicates=37", **study)
    assert_same_cube(run_on_workers(TOY, **study), whole)


@pytest.mark.slow
def test_it_starts_neither_dask_nor_a_process():
    code = (
        "import sys, sim; started = []\n"
        "sys.addaudithook(lambda event, _: event in ('os.fork', 'os.posix_spawn') and started.append(event))\n"
        "import psutil, mine\n"
        "def method(x): started.extend(psutil.Process().children()); return mine.usual(x)\n"
        "sim.run('experiment=toy', 'cluster=serial', 'replicates=4', methods=[method], config_dir='conf')\n"
        "print(started, 'distributed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[] False\n"


def test_print_breakpoint_and_the_callers_objects_work(run, capsys, monkeypatch):
    seen, stops = [], []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(os.getpid()))

    def method(x):
        print("looking at", x[0])
        seen.append(x[0])
        breakpoint()
        return x[0]

    cube = run(design=MEAN, methods=[method], replicates=3)
    assert seen == cube.estimate.values.ravel().tolist()
    assert f"looking at {seen[2]}" in capsys.readouterr().out
    assert set(stops) == {os.getpid()}


def test_the_checks_and_a_replay_leave_the_callers_class_alone(run):
    settings = {"sd": 0.001}

    class Normal:
        truth = 0

        def sample(self, n, rng):
            return rng.normal(0, settings["sd"], n)

    run(design=Normal(), methods=[student], replicates=4)
    sim.replay("a.zarr", 1)
    settings["sd"] = 1000
    assert Normal().sample(50, np.random.default_rng(1)).std() > 100


class OwnError(OSError):
    pass


def test_on_error_raise_lets_the_exception_through_and_the_store_resumes(run, cli):
    def method(x):
        if x[0] > 1.5:
            raise OwnError("too large")
        return x[0]

    first = run(out="b.zarr", design=MEAN, methods=[method], replicates=64).replicate_failed.values.argmax()
    with pytest.raises(OwnError, match="too large") as caught:
        run("on_error=raise", design=MEAN, methods=[method], replicates=64)
    assert traceback.extract_tb(caught.tb)[-1].name == "method"
    assert caught.value.__notes__ == [f"Raised by method method in replicate {first} of n=1000."]
    assert sim.status("a.zarr")["failed"] == 0
    assert_same_cube(run(design=MEAN, methods=[method], replicates=64), "b.zarr")
    status, _, errors = cli(f"run --config-dir conf {TOY} methods=[fussy] cluster=serial on_error=raise")
    assert (status, "in fussy" in errors, "ArithmeticError: <b>too large" in errors) == (1, True, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cluster=serial replicate_timeout=5s", "does not take replicate_timeout"),
        ("on_error=raise", "needs cluster=serial"),
        ("cluster=serial on_error=stop", "unknown on_error"),
        ("cluster=serial cluster.workers=2", "unknown key 'cluster.workers'"),
    ],
)
def test_what_it_cannot_do_is_refused(cli, words, message):
    status, _, errors = cli(f"run --config-dir conf {TOY} {words}")
    assert (status, message in errors, Path("results").exists()) == (2, True, False)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, BdbQuit])
def test_ctrl_c_and_leaving_the_debugger_end_the_run_and_are_no_failure(run, stop):
    def method(x):
        if x[0] > 2.2 and stop is BdbQuit:
            raise BdbQuit
        while x[0] > 2.2:
            signal.raise_signal(signal.SIGINT)
        return x[0]

    with pytest.raises(stop):
        run(design=MEAN, methods=[method])
    found = sim.status("a.zarr")
    assert (found["state"], found["failed"]) == ("stopped", 0)


def test_a_helper_that_a_method_imports_is_read_again_for_the_next_run(run):
    Path("late.py").write_text("Z = 1\n")
    edit("    return Z *", "    from late import Z\n\n    return Z *")
    short = run(f"{TOY} methods=[usual] replicates=4").length.values
    Path("late.py").write_text("Z = 2.0\n")
    assert np.allclose(run(f"{TOY} methods=[usual] replicates=4", "b.zarr").length, 2 * short)
