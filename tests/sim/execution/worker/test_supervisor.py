import os
import resource
import signal
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import sim
from sim.config.trees import stable_hash
from tests.tools import NAMES, assert_same_cube, done, edit, finish, start, wait_for
from tests.toys import RUN_EXPOSED, rows, scenario


@pytest.mark.slow
def test_large_blocks_on_workers_replay_and_record_only_seeded_deaths(run_on_workers):
    def rarely(x):
        if x[0, 0] > 3.5 and np.random.random() < 0.5:
            os._exit(1)
        return x[0], x[0] + (np.random.random() if x[0, 1] > 3.5 else 1)

    def unharmed(x):
        dies = x[0, 0] > 3.5 and np.random.random() < 0.5
        return x[0], x[0] + (np.nan if dies else np.random.random() if x[0, 1] > 3.5 else 1)

    cube = run_on_workers("experiment=toy replicates=20000", methods={"method": rarely}).squeeze()
    study = scenario("experiment=toy methods=[usual]", method=unharmed)
    study.methods["method"] = replace(study.methods["method"], stream=stable_hash("method"))
    expected = study.layout.unpack(rows(study, 20000))["upper"]
    assert cube.failed == np.isnan(expected[:, 0]).sum() > 0
    assert_array_equal(cube.upper, expected)


@pytest.mark.slow
def test_a_replicate_that_kills_workers_is_recorded_and_the_rest_go_on(run):
    finish(start("run --config-dir conf experiment=toy methods=[deadly,resampled] replicates=60 out=a.zarr"))
    expected = run("experiment=toy methods=[fussy,resampled] method.fussy.limit=2 replicates=60", "b.zarr")
    assert 0 < expected.failed[0, 0] < 5
    assert_same_cube(sim.load("a.zarr").drop_vars(NAMES), expected.drop_vars(NAMES))
    assert sim.status("a.zarr")["failures"][0]["reason"] == "it killed its worker process"
    assert (
        "killed its worker"
        in sim.replay("a.zarr", int(expected.replicate_failed[0, 0].values.argmax())).methods["deadly"].verdict
    )


def slow_calls():
    """A hang can be in the very first block, so nothing need be committed yet."""
    with suppress(sim.InputError):
        return sim.status("a.zarr")["slow"]


@pytest.mark.slow
def test_a_hang_in_compiled_code_is_named_and_then_timed_out(run, scheduler, cli):
    study = "experiment=toy methods=[stuck,resampled]"
    expected = run("experiment=toy methods=[fussy,resampled] method.fussy.limit=2", "b.zarr")
    hanging = np.flatnonzero(expected.replicate_failed[0, 0]).tolist()
    driver = start(f"run --config-dir conf {study} out=a.zarr", *scheduler)
    slow = wait_for(slow_calls)[0]
    assert (slow["method"], slow["replicate"] in hanging, slow["scenario"]) == ("stuck", True, {"n": 10})
    driver.terminate()
    line = f"method stuck has been on replicate {slow['replicate']} of n=10"
    assert line in finish(driver, 3)
    assert line in cli("status a.zarr")[1]
    cube = sim.resume("a.zarr", *scheduler, replicate_timeout="0.7s", progress=False)  # on the same workers
    assert_same_cube(cube.drop_vars(NAMES), expected.drop_vars(NAMES))
    reason = "timed out: it ran for longer than replicate_timeout=0.7s"
    assert [(f["reason"], f["count"]) for f in sim.status("a.zarr")["failures"]] == [(reason, len(hanging))]
    assert "timed out" in sim.replay("a.zarr", hanging[0]).methods["stuck"].verdict


@pytest.mark.slow
def test_loading_and_suspension_do_not_count_towards_the_timeout():
    Path("heavy.py").write_text("import time\ntime.sleep(1.5)\n")
    edit('    """Slow while', '    import heavy\n    """Slow while')
    Path("slow").touch()
    driver = start(f"{RUN_EXPOSED} replicates=100 replicate_timeout=1s cluster.workers=1")
    wait_for(lambda: done("a.zarr"))
    for action, pause in ((psutil.Process.suspend, 2), (psutil.Process.resume, 0)):
        for process in psutil.Process(driver.pid).children(recursive=True):
            action(process)
        time.sleep(pause)
    finish(driver)
    assert sim.status("a.zarr")["failed"] == 0


@pytest.mark.slow
def test_a_killed_driver_leaves_no_hanging_process():
    driver = start("run --config-dir conf experiment=toy methods=[stuck] out=a.zarr cluster.workers=1")
    wait_for(slow_calls)
    processes = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    finish(driver, -signal.SIGKILL)  # its pipe closes when the last of them has ended
    assert len(processes) == 3  # the worker, its child and the keeper


@pytest.mark.slow
def test_each_way_to_die_in_a_call_is_that_calls_failure(run_on_workers):
    def dying(x):
        if x[0, 0] > 2:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.abort() if x[0, 1] > 0 else os._exit(7)
        if x[0, 0] < -2:
            np.empty(1 << 50)
        return x[0], x[0] + 1

    cube = run_on_workers("experiment=toy replicates=60", methods={"dying": dying, "first": lambda x: (x[0], x[0])})
    first = cube.lower.values[0, 1, :, 0]
    assert cube.replicate_failed.values[0].tolist() == [(abs(first) > 2).tolist(), [0] * 60]
    reasons = {failure["reason"][:11] for failure in sim.status("a.zarr")["failures"]}
    assert reasons == {"it killed i", "MemoryError"}
