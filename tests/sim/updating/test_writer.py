import os
import random
import resource
import shutil
import subprocess
import time
from pathlib import Path

import pytest
import xarray as xr

import sim
from tests.tools import assert_same_cube, done, finish, start, wait_for
from tests.toys import EXPOSED, RUN_EXPOSED

pytestmark = pytest.mark.slow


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


def test_a_passing_error_of_the_store_is_waited_out(run, scheduler):
    Path("slow").touch()
    driver = start(RUN_EXPOSED, *scheduler)
    wait_for(lambda: done("a.zarr"))
    folder = Path("a.zarr/replicates/scenario0")
    folder.rename("away")
    folder.touch()
    assert any("will be tried again" in line for line in driver.stdout)
    folder.unlink()
    Path("away").rename(folder)
    Path("slow").unlink()
    finish(driver)
    assert_same_cube("a.zarr", run(EXPOSED, "clean.zarr"))
