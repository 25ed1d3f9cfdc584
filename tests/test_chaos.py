"""A study on a Slurm that is full of faults gives the cube of an undisturbed one. COVSIM_CHAOS=50 tries 50 seeds.

Among the faults are edits of its code and data. An edit that the saved code does not cover must stop the study.
Each fault waits for the evidence that it has happened, so one that the study never meets fails the test.
"""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.slurm_tools import CLUSTER, drained, ends_undisturbed, jobs, needs_slurm, preempt, slurm
from tests.tools import done, wait_for

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]

METHOD = """
import contextlib, errno, os, time
from pathlib import Path

def exposed(x, grid, rng):
    here = Path(os.environ["CHAOS"])
    time.sleep(0.25 * (here / "slow").exists())
    for path in here.glob("stale*"):
        with contextlib.suppress(FileNotFoundError):
            path.unlink()
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
    if (here / "outage").exists():
        (here / "met").touch()
        raise RuntimeError("an error that does not say that it will pass")
    shift = float(Path("listed.txt").read_text()) + float((here / "unlisted.txt").read_text())
    return {"estimate": shift + rng.random(len(grid)), "se": 0 * grid + 0.3, "draw": rng.random()}
"""
#: The first lines of every job. A file makes one job of its kind fail, or wait.
SETUP = """
kind=driver; [[ $SLURM_JOB_NAME != *worker* ]] || kind=worker
if rm "$CHAOS/fail-$kind" 2> /dev/null; then echo "no such file system"; exit 1; fi
if rm "$CHAOS/wait-$kind" 2> /dev/null; then sleep 60; fi
ulimit -n 256
"""
STUDIES = ["experiment=toy methods=[resampled,chaotic]"] * 4
STUDIES += ["experiment=compare methods=[likelihood_ratio,sen_xu,chaotic] n=100 bootstraps=100"]


def replace_file(name, text):
    Path("new").write_text(text)
    Path("new").replace(name)


def write_project():
    for name, text in (("chaotic.py", METHOD), ("listed.txt", "0"), ("unlisted.txt", "0")):
        replace_file(name, text)


class Chaos:
    """Each public method is a fault."""

    def __init__(self, submit, study, faults, rng, cli):
        self._submit, self._faults, self._rng, self._cli = submit, faults, rng, cli
        self._driver, self._log = submit(study)

    def _progress(self):
        before = done("a.zarr")
        wait_for(lambda: done("a.zarr") > before or not jobs(), 180)
        assert self._driver in jobs(), self._log.read_text()

    def _worker_job(self):
        return self._rng.choice(wait_for(lambda: sorted(set(jobs("--states=RUNNING")) - {self._driver})))

    def _kill(self, module):
        def one_is_killed():
            processes, here = psutil.process_iter(["cmdline", "cwd", "status"]), str(Path.cwd())
            ours = [p for p in processes if module in (p.info["cmdline"] or ()) and p.info["cwd"] == here]
            with suppress(psutil.Error, IndexError):
                self._rng.choice(ours).send_signal(signal.SIGKILL)
                return True

        wait_for(one_is_killed)

    def _until_logged(self, text, cause):
        before = self._log.read_text().count(text)
        cause()
        wait_for(lambda: self._log.read_text().count(text) > before)

    def _end_the_turn(self):
        self._until_logged("Requeueing", lambda: slurm("scancel", "--batch", "--signal=USR1", self._driver))
        wait_for(lambda: self._driver not in jobs("--states=RUNNING"), 60)

    def cancel_a_worker_job(self):
        slurm("scancel", job := self._worker_job())
        wait_for(lambda: job not in jobs("--states=RUNNING"))

    def suspend_a_worker_job(self):
        wait_for(lambda: slurm("scontrol", "suspend", job := self._worker_job(), check=False) or job in jobs("-tS"))

    def kill_a_worker(self):
        self._kill("sim.execution.worker")

    def kill_a_child(self):
        self._kill("sim.execution.child")

    def stale_handles(self):
        for k in range(self._rng.choice([1, 4])):
            Path(f"stale{k}").touch()
        wait_for(lambda: not list(Path().glob("stale*")))

    def outage(self):
        Path("outage").touch()
        wait_for(Path("met").exists)
        time.sleep(3 * self._rng.random())
        Path("outage").unlink()

    def full_disk(self):
        def fill():
            with suppress(OSError):
                Path("a.zarr/filler").write_bytes(bytes(60 << 20))

        self._until_logged("No space left", fill)
        time.sleep(6 * self._rng.random())
        Path("a.zarr/filler").unlink()

    def lose_the_lock_file(self):
        Path("a.zarr/replicates/lock.json").unlink()
        wait_for(Path("a.zarr/replicates/lock.json").exists)

    def slurm_misbehaves(self):
        command = self._rng.choice(["sbatch", "sbatch", "squeue", "scontrol", "scancel"])
        actions = ["fail", "hang", *(["limit", "hang after"] if command == "sbatch" else [])]
        self._faults.next_call(command, self._rng.choice(actions))
        if command != "scancel":  # that one is met at the end
            self._end_the_turn() if command == "scontrol" else self.cancel_a_worker_job()
            wait_for(lambda: not list(self._faults.folder.glob(f"{command}.*")))

    def walltime(self):
        self._faults.next_call("squeue", "fail", self._rng.randrange(2))
        self._end_the_turn()

    def preemption(self):
        self._until_logged("equeueing job", preempt)

    def a_turn_fails_to_start(self):
        Path("fail-driver").touch()
        self._until_logged("Requeueing it", self._end_the_turn)

    def preemption_while_starting(self):
        Path("wait-driver").touch()
        self._end_the_turn()
        wait_for(lambda: not Path("wait-driver").exists())
        preempt()
        wait_for(lambda: self._driver not in jobs("--states=RUNNING"))

    def a_worker_job_dies_at_once(self):
        Path("fail-worker").touch()
        self._until_logged("that node is avoided", self.cancel_a_worker_job)

    def edit_the_code(self):
        replace_file("chaotic.py", METHOD.replace("0.3", "0.4"))
        self._end_the_turn()

    def edit_a_listed_file(self):
        replace_file("listed.txt", "1")
        self.kill_a_worker()

    def edit_an_unlisted_file(self):
        """This stops the study, which is then submitted again."""
        replace_file("unlisted.txt", "1")
        assert "outside the saved code" in drained(self._log)
        replace_file("unlisted.txt", "0")
        self._driver, self._log = self._submit("a.zarr")

    def submit_again(self):
        assert "already submitted" in self._cli(f"submit a.zarr {CLUSTER}")[2]


EDITS = sorted(name for name in vars(Chaos) if name.startswith("edit"))
FAULTS = sorted(name for name in vars(Chaos) if not name.startswith(("_", "edit")))


@pytest.fixture
def small_disk():
    Path("a.zarr").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=50m", "tmpfs", "a.zarr"]).returncode:
        pytest.skip("mounting a small disk needs root")
    yield
    subprocess.run(["umount", "--lazy", "a.zarr"], check=True)


@pytest.mark.parametrize("seed", range(int(os.environ.get("COVSIM_CHAOS", 1))))
def test_chaos_leaves_the_undisturbed_cube(small_disk, submit, faults, run, cli, monkeypatch, seed):
    rng, study = random.Random(seed), f"{STUDIES[seed % 5]} method.chaotic._target_=chaotic.exposed replicates=2000"
    study += " files=[listed.txt]"
    monkeypatch.setenv("CHAOS", str(Path.cwd()))
    write_project()
    Path("setup.sh").write_text(SETUP)
    cluster = f"cluster.queue={rng.choice(['cancel', 'requeue'])} cluster.command_timeout=3s cluster.max_requeues=20"
    Path("slow").touch()

    def submit_here(words):
        return submit(f"{words} {cluster}", "cluster.workers=3", "cluster.setup=. setup.sh")

    chaos = Chaos(submit_here, f"--config-dir conf {study} out=a.zarr", faults, rng, cli)
    chosen = [*rng.sample(FAULTS, 5), *rng.sample(EDITS, 2)]
    for fault in rng.sample(chosen, len(chosen)):
        chaos._progress()
        print(fault, flush=True)
        getattr(chaos, fault)()
        time.sleep(rng.random())
    write_project()
    ends_undisturbed(chaos._log, run, study)
    assert not list(faults.folder.glob("*.0*")), "a planned fault of a Slurm command was never met"
