"""A real Slurm that fails, delays, pre-empts and has rules of its own."""

import os
import random
import signal
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sim
from tests.conftest import wait_for
from tests.sim.conftest import assert_same_cube, done, edit
from tests.sim.slurm_tools import drained, jobs, needs_slurm, slurm

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]

STUDY = "experiment=toy methods=[exposed,resampled] replicates=1500"
SUBMIT = f"--config-dir conf {STUDY} out=a.zarr cluster.command_timeout=3s"
SMALL = "--config-dir conf experiment=toy out=a.zarr cluster.workers=1"


def progress():
    before = done("a.zarr")
    wait_for(lambda: done("a.zarr") > before or not jobs())


def preempt():
    """A job that needs all of the node n1."""
    slurm("sbatch", "--partition=urgent", "--cpus-per-task=8", "--output=/dev/null", "--wrap=true")


def ends_undisturbed(log, run, study=STUDY):
    Path("slow").unlink()
    text = drained(log)
    assert sim.status("a.zarr")["state"] == "finished", text
    assert_same_cube("a.zarr", run(study, "clean.zarr"))
    assert sim.status("a.zarr")["failures"] == []
    return text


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


@pytest.mark.parametrize("seed", range(int(os.environ.get("COVSIM_CHAOS", 1))))
def test_chaos_leaves_the_undisturbed_cube(submit, faults, run, seed):
    rng = random.Random(seed)
    Path("slow").touch()
    queue = f"cluster.queue={rng.choice(['cancel', 'requeue'])}"
    study = "experiment=compare" if seed % 5 == 4 else STUDY
    words = f"{SUBMIT.replace(STUDY, study)} {queue} cluster.workers=3"
    job, log = submit(words, "cluster.setup=ulimit -n 256")
    progress()
    chaos = Chaos(job, faults, rng)
    for fault in rng.sample(FAULTS, 6):
        print(fault)
        getattr(chaos, fault)()
        time.sleep(rng.random())
    ends_undisturbed(log, run, study)


def test_workers_keep_their_place_in_the_queue_and_status_says_why_they_wait(submit, faults, run, cli):
    """They also outlast a turn once they run, even if the job can only be continued by a new one."""
    Path("slow").touch()
    faults.site(
        'case "$*" in *covsim-worker*--*|*--job-name=covsim-worker*) [ $name = sbatch ] && set -- --hold "$@";; esac'
    )
    job, log = submit(SUBMIT)
    workers = wait_for(lambda: len(held := set(jobs()) - {job}) == 2 and held)
    status = cli("status a.zarr")[1]
    assert f"Driver job {job}: RUNNING" in status
    assert "2 worker jobs: PENDING (JobHeld" in status
    faults.next_call("squeue", "fail", 2)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: job in jobs("--states=PENDING"))
    assert "queued, 0 of 1,500" in cli("status a.zarr")[1]
    slurm("scontrol", "release", ",".join(workers))
    progress()
    faults.site(
        '[ "$name $1" != "scontrol requeue" ] || { echo "Requested operation is presently disabled" >&2; exit 1; }'
    )
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: job not in jobs())
    (successor,) = set(jobs()) - workers
    text = ends_undisturbed(log, run) + log.with_name(f"driver-{successor}.log").read_text()
    assert (text.count("Submitted worker job"), "squeue failed, and will be tried again" in text) == (2, True)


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


def test_a_bad_node_is_left_for_a_good_one(submit, run):
    bad = 'if os.environ.get("SLURMD_NODENAME") == "n1" and "worker" in os.environ["SLURM_JOB_NAME"]:'
    edit("def exposed(x):\n", f"def exposed(x):\n    {bad}\n        raise OSError(errno.EIO, 'bad disk')\n")
    Path("slow").touch()
    _, log = submit(f"{SUBMIT} cluster.command_timeout=6s", "cluster.workers=1")
    progress()
    assert "on n1 only has trouble" in ends_undisturbed(log, run)


def test_waiting_workers_leave_with_a_driver_that_is_cancelled_in_the_queue(submit):
    Path("slow").touch()
    job, _ = submit(SUBMIT)
    progress()
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: job in jobs("--states=PENDING"))
    slurm("scancel", job)
    assert wait_for(lambda: not jobs(), 40)


#: Memory only per CPU; another cluster; a hidden partition; and a banner from every sbatch.
STRICT_SITE = """
refuse() { echo "$name: error: $1" >&2; exit 1; }
words=() chosen=
for word in "$@"; do [ "$word" = --clusters=other ] && chosen=1 || words+=("$word"); done
set -- "${words[@]}"
if [ $name = sbatch ]; then
    script=$(grep -v "^#SBATCH --clusters=other")
    grep -q -- --mem-per-cpu <<< "$script" || refuse "this site needs --mem-per-cpu"
    reply=$($real "$@" <<< "$script") && printf 'Welcome!\\n%s;other\\n' "$reply"
    exit
fi
[ -n "$chosen" ] || refuse "Invalid job id specified"
[ $name != squeue ] || { echo "CLUSTER: other"; [[ " $* " = *" --all "* ]] || exit 0; }
"""


def test_a_strict_site(submit, faults, cli):
    faults.site(STRICT_SITE)
    faults.next_call("scontrol", "fail")
    job, log = submit(SMALL, "cluster.directives=--clusters=other")
    assert f"Driver job {job}:" in cli("status a.zarr")[1]
    text = drained(log)
    assert ("Saved in" in text, text.count("Submitted worker job"), "failed, and" in text) == (True, 2, False)


def test_an_allocation_submitted_from_within_another(submit, monkeypatch):
    for name, value in {
        "JOB_ID": "1",
        "MEM_PER_NODE": "1024",
        "CPUS_PER_TASK": "7",
        "CPU_BIND": "mask_cpu:0x80",
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert "Saved in" in drained(submit(f"{SMALL} cluster.mode=allocation")[1])


def test_an_sbatch_that_gave_no_answer_is_not_repeated_if_it_landed(submit, faults):
    (faults.folder / "sbatch.0").write_text('exec $real "$@"')  # --test-only
    faults.next_call("sbatch", "hang after")
    job, _ = submit(f"{SMALL} cluster.command_timeout=2s")
    assert jobs("--name=covsim-a") == [job]
