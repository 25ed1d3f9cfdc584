"""Hangs, deaths and I/O errors, on real workers: which are a method's failure, and which never are."""

import errno
import os
import resource
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import sim
from sim.execution.worker.dask_settings import quiet_dask
from sim.store import lock
from tests.conftest import wait_for
from tests.sim.conftest import NAMES, assert_same_cube, done, edit, finish, start

pytestmark = pytest.mark.slow

STUDY = "experiment=toy methods=[exposed] replicates=200"
RUN = f"run --config-dir conf {STUDY} out=a.zarr"


def family(driver, module):
    found = []
    for process in psutil.Process(driver.pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] if module in process.cmdline() else []
    return found


def slow_calls():
    """A hang can be in the very first block, so nothing need be committed yet."""
    with suppress(sim.InputError):
        return sim.status("a.zarr")["slow"]


def test_killed_workers_and_children_are_no_failure(run):
    Path("slow").touch()
    driver = start(f"{RUN} cluster.workers=1")
    wait_for(lambda: done("a.zarr"))
    for module in ["sim.execution.worker"] * 8 + ["sim.execution.child"] * 3:
        wait_for(lambda module=module: family(driver, module) and family(driver, "sim.execution.child"))
        time.sleep(1.3)
        for process in family(driver, module):
            process.kill()
    Path("slow").unlink()
    finish(driver)
    assert_same_cube("a.zarr", run(STUDY, "clean.zarr"))


def test_a_suspended_worker_does_not_hold_up_the_end(run):
    Path("slow").touch()
    driver = start(f"{RUN} cluster.workers=2")
    wait_for(lambda: done("a.zarr") > 40)
    worker = family(driver, "sim.execution.worker")[0]
    for process in (worker, *worker.children()):
        process.suspend()
    Path("slow").unlink()
    assert "which is overdue" in finish(driver)
    assert_same_cube("a.zarr", run(STUDY, "clean.zarr"))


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


def test_loading_and_suspension_do_not_count_towards_the_timeout():
    Path("heavy.py").write_text("import time\ntime.sleep(1.5)\n")
    edit('    """Slow while', '    import heavy\n    """Slow while')
    Path("slow").touch()
    driver = start(f"{RUN} replicates=100 replicate_timeout=1s cluster.workers=1")
    wait_for(lambda: done("a.zarr"))
    for action, pause in ((psutil.Process.suspend, 2), (psutil.Process.resume, 0)):
        for process in psutil.Process(driver.pid).children(recursive=True):
            action(process)
        time.sleep(pause)
    finish(driver)
    assert sim.status("a.zarr")["failed"] == 0


def test_a_killed_driver_leaves_no_hanging_process():
    driver = start("run --config-dir conf experiment=toy methods=[stuck] out=a.zarr cluster.workers=1")
    wait_for(slow_calls)
    processes = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    finish(driver, -signal.SIGKILL)  # its pipe closes when the last of them has ended
    assert len(processes) == 2


def test_each_way_to_die_in_a_call_is_that_calls_failure(run):
    def dying(x):
        if x[0, 0] > 2:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.abort() if x[0, 1] > 0 else os._exit(7)
        if x[0, 0] < -2:
            np.empty(1 << 50)
        return x[0], x[0] + 1

    cube = run("experiment=toy replicates=60", methods={"dying": dying, "first": lambda x: (x[0], x[0])})
    first = cube.lower.values[0, 1, :, 0]
    assert cube.replicate_failed.values[0].tolist() == [(abs(first) > 2).tolist(), [0] * 60]
    reasons = {failure["reason"][:11] for failure in sim.status("a.zarr")["failures"]}
    assert reasons == {"it killed i", "MemoryError"}


@pytest.mark.parametrize("error", [OSError(errno.ESTALE, "Stale file handle"), FileNotFoundError(2, "no mount")])
def test_one_bad_node_is_named_and_its_trouble_not_recorded(run, error):
    Path("nodes.py").write_text(
        "import os, time, mine\n"
        "def method(x):\n"
        "    time.sleep(0.02)\n"
        "    if os.getppid() == int(open('bad').read()):\n"
        f"        raise {'RuntimeError() from ' * (error.errno != 2)}{error!r}\n"
        "    return mine.usual(x)\n"
    )
    Path("conf/method/exposed.yaml").write_text("_target_: nodes.method\n")
    Path("bad").write_text("0")
    driver = start(f"{RUN} cluster.workers=2", env=os.environ | {"SLURMD_NODENAME": "n7"})
    Path("new").write_text(str(wait_for(lambda: family(driver, "sim.execution.worker"))[0].pid))
    Path("new").rename("bad")
    assert "on n7" in finish(driver).lower()
    assert_same_cube(sim.load("a.zarr").drop_vars(NAMES), run(f"{STUDY} methods=[usual]", "b").drop_vars(NAMES))


def test_files_that_vanish_for_a_while_are_no_failure(run, scheduler):
    edit("def exposed(x):\n", 'def exposed(x):\n    Path(__file__).with_name("data").read_text()\n')
    Path("slow").touch(), Path("data").touch()
    driver = start(RUN, *scheduler)
    wait_for(lambda: done("a.zarr"))
    Path("data").unlink()
    time.sleep(2)
    Path("slow").rename("data")
    assert "that completes elsewhere" in finish(driver)
    assert_same_cube("a.zarr", run(STUDY, "clean.zarr"))
    Path("data").unlink()
    with pytest.raises(sim.InputError, match="FileNotFoundError.*missing here"):  # noqa: RUF043
        run(STUDY)


def test_a_file_that_a_method_itself_misses_now_and_then_is_its_failure(run):
    def careless(x):
        return (x[0], x[0] + 1) if x[0, 0] < 1 else open("no such file")  # noqa: PTH123

    cube = run("experiment=toy", methods={"careless": careless, "first": lambda x: (x[0], x[0])})
    assert cube.failed[0, 0] == (cube.lower[0, 1, :, 0] >= 1).sum() > 0


def test_a_block_that_no_worker_can_compute_is_named_and_the_rest_are_kept(run):
    def unlucky(x):
        if x[0, 0] > 2.2:
            raise OSError(errno.EIO, "Input/output error")
        return x[0], x[0] + 1

    with pytest.warns(UserWarning, match=r"stopped early .the block of replicates \d+ to \d+ of n=10.*Input/output"):
        cube = run("experiment=toy replicates=60", methods=[unlucky])
    assert (cube.failed.item(), 0 < cube.completed.item() < 60) == (0, True)


def test_the_workers_fit_the_limit_on_open_files():
    def with_limit(soft, hard):
        words = f"{RUN} replicates=4 cluster.workers=4 out={hard}"
        return finish(start(words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))))

    assert "Using 1 worker, not 4" in with_limit(114, 114)
    assert "Using" not in with_limit(114, 4096)


def test_a_lock_that_cannot_be_read_is_not_lost():
    mine, limits = lock.WriterLock(Path("lock.json"), "store"), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        with pytest.raises(OSError, match="Too many open files"):
            mine.check()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    Path("lock.json").unlink()
    mine.check()
    with pytest.raises(sim.InputError, match="running driver"):
        lock.WriterLock(Path("lock.json"), "store")
    mine.release()


def test_a_passing_error_of_the_store_is_waited_out(run, scheduler):
    Path("slow").touch()
    driver = start(RUN, *scheduler)
    wait_for(lambda: done("a.zarr"))
    folder = Path("a.zarr/replicates/scenario0")
    folder.rename("away")
    folder.touch()
    time.sleep(2)
    folder.unlink()
    Path("away").rename(folder)
    Path("slow").unlink()
    assert "will be tried again" in finish(driver)
    assert_same_cube("a.zarr", run(STUDY, "clean.zarr"))


def test_workers_that_share_a_process_give_the_same_cube(run):
    def rarely_global(x):
        return x[0], x[0] + 1 + (np.random.random() if x[0, 0] > 2 else 0)

    methods = ["usual", rarely_global]
    options = {"n_workers": 3, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with quiet_dask(), LocalCluster(processes=False, protocol="tcp", **options) as light:
        words = ("experiment=toy", "cluster=external", f"cluster.address={light.scheduler_address}")
        cube = sim.run(*words, methods=methods, config_dir="conf", out="a.zarr", progress=False)
    assert_same_cube(cube, run("experiment=toy", "b.zarr", methods=methods))
