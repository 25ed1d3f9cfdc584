from pathlib import Path

import pytest

import sim
from tests.slurm_tools import (
    QUICK_STUDY,
    ROUGH_STUDY,
    SLOW,
    SMALL,
    SUBMIT,
    drained,
    ends_undisturbed,
    jobs,
    preempt,
    progress,
    slurm,
)
from tests.tools import assert_same_cube, done, edit, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]


def test_the_driver_requeues_itself_a_bounded_number_of_times(submit, run):
    job, log = submit(f"--config-dir conf {QUICK_STUDY} replicates=3000 out=a.zarr cluster.max_requeues=1", SLOW)
    wait_for(lambda: done("a.zarr") > 5)
    slurm("scancel", "--batch", "--signal=TERM", job)  # as pre-emption with a grace time does
    wait_for(lambda: "Requeueing" in log.read_text())
    before = done("a.zarr")
    wait_for(lambda: done("a.zarr") > before)
    slurm("scancel", "--batch", "--signal=USR1", job)  # the walltime warning
    text = drained(log)
    assert (text.count("Requeueing"), "Not requeueing" in text, "Continue with: covsim submit" in text) == (
        1,
        True,
        True,
    )
    assert sim.status("a.zarr")["last_outcome"] == "walltime"
    assert_same_cube(run(f"{QUICK_STUDY} replicates=3000"), run(f"{QUICK_STUDY} replicates=3000", "clean.zarr"))


def test_the_driver_watches_its_own_walltime(submit):
    started_long_ago = "cluster.setup=export COVSIM_JOB_STARTED=$(( $(date +%s) - 3500 ))"
    _, log = submit(
        f"--config-dir conf {QUICK_STUDY} out=a.zarr cluster.walltime=1h cluster.max_requeues=0", started_long_ago
    )
    assert "stopped early: walltime" in drained(log)


def test_preemption_that_cancels_and_an_sbatch_that_blocks(submit, faults, run):
    Path("slow").touch()
    job, log = submit(f"{SUBMIT} cluster.queue=cancel", "cluster.command_timeout=60s")
    wait_for(lambda: "2 workers" in str(log.exists() and log.read_text()) or sim.status("a.zarr")["workers"] == 2)
    faults.next_call("sbatch", "hang")
    slurm("scancel", min(set(jobs()) - {job}))
    wait_for(lambda: not list(faults.folder.glob("sbatch.*")))
    before = done("a.zarr")
    wait_for(lambda: done("a.zarr") > before + 20, 20)
    faults.next_call("sbatch", "limit")
    preempt()
    wait_for(lambda: "QOSMaxSubmitJobPerUserLimit" in log.read_text())
    assert f"Requeueing job {job} (1 of" in ends_undisturbed(log, run)


def test_a_later_turn_reads_nothing_from_the_project(submit, run):
    run(ROUGH_STUDY, "clean.zarr")
    Path("slow").touch()
    job, log = submit(SUBMIT)
    edit("n: 10", "n: 10\nlevel: 0.9", "conf/experiment/toy.yaml")
    edit("def usual", "def unfinished(")
    progress()
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "Requeueing" in log.read_text())
    Path("slow").unlink()
    assert "continues with the saved code" in drained(log)
    assert_same_cube("a.zarr", "clean.zarr")


def test_a_driver_that_is_preempted_while_it_starts_is_requeued_but_a_cancelled_one_is_not(submit):
    Path("wait").touch()
    setup = "cluster.setup=touch started; while [ -e wait ]; do sleep 0.1; done"
    job, log = submit(f"{SMALL} cluster.queue=cancel", setup)
    wait_for(Path("started").exists)
    Path("started").unlink()
    preempt()
    wait_for(lambda: Path("started").exists() or not jobs())
    slurm("scancel", job)
    assert drained(log).count("Requeueing it") == 1
    assert sim.status("a.zarr")["done"] == 0
