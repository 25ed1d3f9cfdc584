import errno
import os
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sim
from tests.tools import NAMES, assert_same_cube, done, edit, finish, start, wait_for
from tests.toys import EXPOSED, RUN_EXPOSED


@pytest.mark.slow
def test_trouble_with_the_machine_is_not_recorded_as_a_failure(run_on_workers):
    def writes(x):
        raise OSError(28, "No space left on device")

    with pytest.warns(UserWarning, match="stopped early.*No space left"):
        assert run_on_workers("experiment=toy", methods=[writes]).failed.item() == 0


def family(driver, module):
    found = []
    for process in psutil.Process(driver.pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] if module in process.cmdline() else []
    return found


@pytest.mark.slow
def test_killed_workers_and_children_are_no_failure(run):
    Path("slow").touch()
    driver = start(f"{RUN_EXPOSED} cluster.workers=1")
    wait_for(lambda: done("a.zarr"))
    for module in ["sim.execution.worker"] * 8 + ["sim.execution.child"] * 3:
        wait_for(lambda module=module: family(driver, module) and family(driver, "sim.execution.child"))
        time.sleep(1.3)
        for process in family(driver, module):
            process.kill()
    Path("slow").unlink()
    finish(driver)
    assert_same_cube("a.zarr", run(EXPOSED, "clean.zarr"))


@pytest.mark.slow
def test_a_suspended_worker_does_not_hold_up_the_end(run):
    Path("slow").touch()
    driver = start(f"{RUN_EXPOSED} cluster.workers=2")
    wait_for(lambda: done("a.zarr") > 40)
    worker = family(driver, "sim.execution.worker")[0]
    for process in (worker, *worker.children()):
        process.suspend()
    Path("slow").unlink()
    assert "which is overdue" in finish(driver)
    assert_same_cube("a.zarr", run(EXPOSED, "clean.zarr"))


@pytest.mark.slow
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
    driver = start(f"{RUN_EXPOSED} cluster.workers=2", env=os.environ | {"SLURMD_NODENAME": "n7"})
    Path("new").write_text(str(wait_for(lambda: family(driver, "sim.execution.worker"))[0].pid))
    Path("new").rename("bad")
    assert "on n7" in finish(driver).lower()
    assert_same_cube(sim.load("a.zarr").drop_vars(NAMES), run(f"{EXPOSED} methods=[usual]", "b").drop_vars(NAMES))


@pytest.mark.slow
def test_files_that_vanish_for_a_while_are_no_failure(run, scheduler):
    edit("def exposed(x):\n", 'def exposed(x):\n    Path(__file__).with_name("data").read_text()\n')
    Path("slow").touch(), Path("data").touch()
    driver = start(RUN_EXPOSED, *scheduler)
    wait_for(lambda: done("a.zarr"))
    Path("data").unlink()
    time.sleep(2)
    Path("slow").rename("data")
    assert "that has completed before" in finish(driver)
    assert_same_cube("a.zarr", run(EXPOSED, "clean.zarr"))
    Path("data").unlink()
    with pytest.raises(sim.InputError, match="FileNotFoundError.*missing here"):  # noqa: RUF043
        run(EXPOSED)


@pytest.mark.slow
def test_a_file_that_a_method_itself_misses_now_and_then_is_its_failure(run_on_workers):
    def careless(x):
        return (x[0], x[0] + 1) if x[0, 0] < 1 else open("no such file")  # noqa: PTH123

    cube = run_on_workers("experiment=toy", methods={"careless": careless, "first": lambda x: (x[0], x[0])})
    assert cube.failed[0, 0] == (cube.lower[0, 1, :, 0] >= 1).sum() > 0


@pytest.mark.slow
def test_a_block_that_no_worker_can_compute_is_named_and_the_rest_are_kept(run_on_workers):
    def unlucky(x):
        if x[0, 0] > 2.2:
            raise OSError(errno.EIO, "Input/output error")
        return x[0], x[0] + 1

    with pytest.warns(UserWarning, match=r"stopped early .the block of replicates \d+ to \d+ of n=10.*Input/output"):
        cube = run_on_workers("experiment=toy replicates=60", methods=[unlucky])
    assert (cube.failed.item(), 0 < cube.completed.item() < 60) == (0, True)
