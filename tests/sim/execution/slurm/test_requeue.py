import os
import random
import signal
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sim
from tests.slurm_tools import (
    QUICK_STUDY,
    ROUGH_STUDY,
    SLOW,
    SUBMIT,
    drained,
    ends_undisturbed,
    jobs,
    needs_slurm,
    progress,
    slurm,
)
from tests.tools import assert_same_cube, done, edit, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]


@needs_slurm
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


@needs_slurm
def test_the_driver_watches_its_own_walltime(submit):
    started_long_ago = "cluster.setup=export COVSIM_JOB_STARTED=$(( $(date +%s) - 3500 ))"
    _, log = submit(
        f"--config-dir conf {QUICK_STUDY} out=a.zarr cluster.walltime=1h cluster.max_requeues=0", started_long_ago
    )
    assert "stopped early: walltime" in drained(log)


def preempt():
    """A job that needs all of the node n1."""
    slurm("sbatch", "--partition=urgent", "--cpus-per-task=8", "--output=/dev/null", "--wrap=true")


class Chaos:
    """Each public method is a fault."""

    def __init__(self, driver, faults, rng):
        self._driver, self._faults, self._rng = driver, faults, rng

    def _worker_job(self):
        return self._rng.choice(sorted(set(jobs("--states=RUNNING")) - {self._driver}) or ["0"])

    def _signal(self, module, number):
        processes = psutil.process_iter(["cmdline", "environ", "cwd"])
        ours = [p for p in processes if module in (p.info["cmdline"] or ()) and p.info["cwd"] == str(Path.cwd())]
        with suppress(psutil.Error, IndexError):
            self._rng.choice(ours).send_signal(number)

    def cancel_a_worker_job(self):
        slurm("scancel", self._worker_job(), check=False)

    def suspend_a_worker_job(self):
        slurm("scontrol", "suspend", self._worker_job(), check=False)

    def kill_a_worker(self):
        self._signal("sim.execution.worker", signal.SIGKILL)

    def kill_a_child(self):
        self._signal("sim.execution.child", signal.SIGKILL)

    def stale_handles(self):
        for k in range(self._rng.choice([1, 4])):
            Path(f"stale{k}").touch()

    def lose_the_lock_file(self):
        Path("a.zarr/replicates/lock.json").unlink(missing_ok=True)

    def slurm_misbehaves(self):
        command = self._rng.choice(["sbatch", "sbatch", "squeue", "scontrol", "scancel"])
        actions = ["fail", "hang", *(["limit", "hang after"] if command == "sbatch" else [])]
        self._faults.next_call(command, self._rng.choice(actions))
        self.cancel_a_worker_job()

    def walltime(self):
        self._faults.next_call("squeue", "fail", self._rng.randrange(2))
        slurm("scancel", "--batch", "--signal=USR1", self._driver, check=False)
        wait_for(lambda: self._driver not in jobs("--states=RUNNING"), 60)
        progress()

    def preemption(self):
        preempt()
        time.sleep(2)
        progress()


FAULTS = sorted(name for name in vars(Chaos) if not name.startswith("_"))


@needs_slurm
@pytest.mark.parametrize("seed", range(int(os.environ.get("COVSIM_CHAOS", 1))))
def test_chaos_leaves_the_undisturbed_cube(submit, faults, run, seed):
    rng = random.Random(seed)
    Path("slow").touch()
    queue = f"cluster.queue={rng.choice(['cancel', 'requeue'])}"
    study = "experiment=compare" if seed % 5 == 4 else ROUGH_STUDY
    words = f"{SUBMIT.replace(ROUGH_STUDY, study)} {queue} cluster.workers=3"
    job, log = submit(words, "cluster.setup=ulimit -n 256")
    progress()
    chaos = Chaos(job, faults, rng)
    for fault in rng.sample(FAULTS, 6):
        print(fault)
        getattr(chaos, fault)()
        time.sleep(rng.random())
    ends_undisturbed(log, run, study)


@needs_slurm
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


@needs_slurm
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
