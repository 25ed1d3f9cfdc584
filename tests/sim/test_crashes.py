"""Real drivers and workers, really killed."""

import os
import pty
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sim
from tests.conftest import wait_for
from tests.sim.conftest import COMMAND, NAMES, assert_same_cube, done, finish, start

pytestmark = pytest.mark.slow

STUDY = "experiment=toy n=10,20 replicates=400"
RUN = f"run --config-dir conf {STUDY} out=a.zarr cluster.workers=2"


def slowly(words=RUN, pause=0.03):
    return start(words, env=os.environ | {"PAUSE": str(pause)})


def are_gone(processes):
    with suppress(psutil.NoSuchProcess):
        return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    return False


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


def test_kill_at_random_moments(run, scheduler):
    """The moments follow the creation of the store, its extension, a commit, or a write of the summary."""
    kills, rng = int(os.environ.get("COVSIM_KILLS", 4)), random.Random(1)
    landed = attempt = 0
    while landed < kills:
        store, study = (
            Path(f"{attempt // 4}.zarr"),
            f"experiment=toy n={'10,20' if attempt % 4 else '10'} replicates=300",
        )
        watched = (
            store / ["replicates", "replicates/study.json", "replicates/journal.txt", "completed/0.0"][attempt % 4]
        )

        def stamp(watched=watched):
            return watched.exists() and watched.stat().st_mtime_ns

        before, driver = stamp(), start(f"run --config-dir conf {study} out={store}", *scheduler)
        while stamp() == before and driver.poll() is None:
            time.sleep(0.0005)
        time.sleep(rng.choice([0.001, 0.01, 0.1]) * rng.random())
        driver.kill()
        landed += driver.wait() == -9
        driver.stdout.close()
        attempt += 1
        assert attempt < 4 * kills + 8
        if done(store):
            partial = sim.load(store)
            assert (partial.completed == partial.replicate_failed.count("replicate")).all()
    clean = run("experiment=toy n=10,20 replicates=300", "clean.zarr")
    for number in range((attempt + 3) // 4):
        assert_same_cube(run("experiment=toy n=10,20 replicates=300", f"{number}.zarr"), clean)
        assert_same_cube(xr.open_zarr(f"{number}.zarr"), xr.open_zarr("clean.zarr"))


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


def test_time_limit(run):
    assert "time limit" in finish(slowly(f"{RUN} time_limit=6s", pause=0.3), 3)
    assert_same_cube(run(STUDY), run(STUDY, "clean.zarr"))


def test_a_full_disk(run, scheduler):
    Path("disk").mkdir()
    study = "experiment=toy replicates=6000 methods=[usual]"
    if (
        os.geteuid() != 0
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", "disk"], check=False).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    try:
        run(f"{study} replicates=8", "disk/a.zarr")
        room = shutil.disk_usage("disk").used // 1024 + 150  # kB; the whole study needs about twice that more
        subprocess.run(["mount", "-o", f"remount,size={room}k", "disk"], check=True)
        assert "No space left" in finish(start(f"run --config-dir conf {study} out=disk/a.zarr", *scheduler), 3)
        assert 8 <= sim.load("disk/a.zarr").completed.item() < 6000
        subprocess.run(["mount", "-o", "remount,size=20m", "disk"], check=True)
        assert_same_cube(run(study, "disk/a.zarr"), run(study, "clean.zarr"))
    finally:
        subprocess.run(["umount", "--lazy", "disk"], check=True)


def test_an_exceeded_quota(run, scheduler):
    study = "experiment=toy replicates=6000 methods=[usual]"
    driver = start(
        f"run --config-dir conf {study} out=a.zarr",
        *scheduler,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert "cannot write to the store" in finish(driver, 3)
    assert_same_cube(run(study), run(study, "clean.zarr"))


def test_a_terminal_gets_a_bar(scheduler):
    reader, terminal = pty.openpty()
    words = [*COMMAND, "run", "--config-dir", "conf", "experiment=toy", "replicates=3000", *scheduler]
    with subprocess.Popen(
        words, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ) as driver:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(reader, 4096):
                shown += piece
    os.close(reader)
    assert driver.returncode == 0
    assert all(part in shown.decode() for part in ("━", "3,000/3,000", "/s", "non-coverage 0."))


def test_an_unreachable_scheduler_is_named(cli):
    status, _, errors = cli("run cluster=external cluster.scheduler_file=none.json")
    assert (status, "none.json does not exist" in errors) == (2, True)
