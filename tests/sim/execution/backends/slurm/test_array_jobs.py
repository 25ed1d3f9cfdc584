import json
from pathlib import Path

import pytest

import sim
from tests.slurm_tools import CLUSTER, drained, jobs, needs_slurm, slurm
from tests.tools import assert_same_cube, edit, wait_for

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]

#: Shard 2 waits while the file `wait` exists. Shard 3 meets a bad node once.
SETUP = """
echo "$SLURM_ARRAY_TASK_ID" >> started
while [ "$SLURM_ARRAY_TASK_ID" = 2 ] && [ -e wait ]; do sleep 0.1; done
[ "$SLURM_ARRAY_TASK_ID" != 3 ] || [ "$SLURM_RESTART_COUNT" ] || exit 1
"""


def test_an_array_is_merged_continued_and_extended(submit, run, cli):
    study, array = "experiment=toy methods=[fussy] n=10,20 replicates=50", "cluster.mode=array cluster.shards=3"
    Path("setup.sh").write_text(SETUP)
    Path("wait").touch()
    tasks, log = submit(f"--config-dir conf {study} out=a.zarr {array}", "cluster.setup=. setup.sh")
    wait_for(lambda: sim.status("a.zarr")["shards"]["unfinished"] == [2])
    assert "running, 68 of 100" in (status := cli("status a.zarr")[1]) and "2 of 3 are finished" in status
    assert "already submitted" in cli(f"submit a.zarr {CLUSTER} {array}")[2]
    status, _, errors = cli(f"run --config-dir conf {study} out=a.zarr cluster=serial")
    assert (status, f"{tasks}`. The results that its shards have saved are kept" in errors) == (2, True)
    slurm("scancel", f"{tasks}_2")
    assert "stopped, 68 of 100" in drained(log)
    assert int((sim.load("a.zarr").completed + sim.load("a.zarr").failed).sum()) == 68
    assert sorted(Path("started").read_text().split()) == ["1", "2", "3", "3"]

    Path("wait").unlink()
    Path("started").unlink()
    Path("mine.py").rename("away.py")
    assert "finished, 100 of 100" in drained(submit(f"a.zarr {array}", "cluster.setup=. setup.sh")[1])
    assert Path("started").read_text().split() == ["2"] and not Path("a.zarr.shards").exists()
    Path("away.py").rename("mine.py")

    more = "methods=[fussy,usual] replicates=60"
    assert "finished" in drained(submit(f"a.zarr {more} cluster.mode=array cluster.shards=1")[1])
    assert_same_cube("a.zarr", run(f"{study} {more}", "clean.zarr"))
    assert not jobs()


def test_a_shard_that_sees_other_data_stops_and_a_cancelled_merge_loses_nothing(submit, run):
    study = "experiment=toy methods=[usual] replicates=50"
    edit("Z = 1.96", "Z = float(Path('z.txt').read_text())")
    Path("z.txt").write_text("1.96")
    Path("setup.sh").write_text('[ "$SLURM_ARRAY_TASK_ID" = 1 ] || while [ -e wait ]; do sleep 0.1; done\n')
    Path("wait").touch()
    array = "cluster.mode=array cluster.shards=2"
    tasks, log = submit(f"--config-dir conf {study} out=a.zarr {array}", "cluster.setup=. setup.sh")
    wait_for(lambda: sim.status("a.zarr")["shards"]["unfinished"] == [2])
    slurm("scancel", log.stem.removeprefix("merge-"))
    Path("z.txt").write_text("2")
    Path("wait").unlink()
    wait_for(lambda: not jobs())
    assert "something outside the saved code has changed" in log.with_name("shard-2.log").read_text()
    Path("z.txt").write_text("1.96")
    cube = run(study)
    gathered, last = json.loads(cube.attrs["runs"])[-2:]
    assert ("outside the saved code" in gathered["outcome"], gathered["slurm_job"]) == (True, tasks)
    assert (gathered["replicates"] + last["replicates"], Path("a.zarr.shards").exists()) == (50, False)
    assert_same_cube(cube, run(study, "clean.zarr"))
