"""Against a real Slurm; `.ci/slurm` starts one on loopback."""

from pathlib import Path

import psutil
import pytest

import sim
from tests.conftest import wait_for
from tests.sim.conftest import assert_same_cube, done
from tests.sim.slurm_tools import drained, jobs, needs_slurm, slurm

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]

STUDY = "experiment=toy replicates=400"
SLOW = "cluster.setup=export PAUSE=0.04"


def test_dry_run_prints_the_script(cli):
    status, script, _ = cli("submit experiment=sen_xu cluster=campus cluster.account=a$b --dry-run")
    assert status == 0
    assert all(
        line in script.splitlines()
        for line in ("#SBATCH --partition=short", '#SBATCH --account="a$b"', "module load python")
    )
    assert "#SBATCH --ntasks=2" in cli("submit cluster=whole_nodes --dry-run")[1]
    assert not Path("results").exists()


def test_no_sbatch_or_no_slurm_config(cli, monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    assert cli("submit cluster=slurm")[::2] == (
        2,
        "covsim: error: sbatch was not found: run this on a Slurm login node, or use cluster=local\n",
    )
    assert "needs cluster=slurm" in cli("submit experiment=sen_xu")[2]
    assert "level must" in cli("submit cluster=slurm level=95")[2]
    assert "line break" in cli("submit cluster=slurm --dry-run", "cluster.queue=a\nrm x")[2]
    assert not Path("results").exists()


@needs_slurm
def test_a_rejected_job(cli):
    status, _, errors = cli("submit cluster=slurm cluster.queue=nowhere")
    assert (status, "Slurm rejected the job" in errors, "partition" in errors) == (2, True, True)
    assert not Path("results").exists()


@needs_slurm
def test_to_completion_with_awkward_names_then_a_resumption_in_one_allocation(submit, run):
    store = """odd 'dir' "x" $HOME `id` 5%j;/a b.zarr"""
    Path("sim.py").write_text("raise SystemExit('the wrong module')")
    _, log = submit(f"--config-dir conf {STUDY}", f"out={store}")
    assert sim.status(store)["planned"] == 400
    assert "Saved in" in drained(log)
    assert_same_cube(store, run(STUDY, "clean.zarr"))
    assert not list(log.parent.glob("tls-*"))
    Path("odd").symlink_to(Path(store).parent)
    Path("odd/a b.zarr").rename("b.zarr")
    _, log = submit("b.zarr replicates=500 cluster.mode=allocation")
    assert "worker job" not in drained(log)
    assert_same_cube("b.zarr", run(f"{STUDY} replicates=500", "clean.zarr"))


@needs_slurm
def test_a_cancelled_worker_job_is_replaced_and_traffic_is_encrypted(submit, run):
    job, log = submit(f"--config-dir conf {STUDY} replicates=600 out=a.zarr", SLOW)
    wait_for(lambda: done("a.zarr") > 5)
    workers = [
        p for p in psutil.process_iter(["cmdline"]) if {"sim.execution.worker", "--tls"} <= set(p.info["cmdline"] or ())
    ]
    assert workers
    assert all(any(word.startswith("tls://") for word in p.info["cmdline"]) for p in workers)
    assert [path.stat().st_mode & 0o077 for path in log.parent.glob("tls-*")] == [0]
    slurm("scancel", *set(jobs()) - {job})
    assert drained(log).count("Submitted worker job") == 4
    assert_same_cube("a.zarr", run(f"{STUDY} replicates=600", "clean.zarr"))


@needs_slurm
def test_the_driver_requeues_itself_a_bounded_number_of_times(submit, run):
    job, log = submit(f"--config-dir conf {STUDY} replicates=3000 out=a.zarr cluster.max_requeues=1", SLOW)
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
    assert_same_cube(run(f"{STUDY} replicates=3000"), run(f"{STUDY} replicates=3000", "clean.zarr"))


@needs_slurm
def test_the_driver_watches_its_own_walltime(submit):
    started_long_ago = "cluster.setup=export COVSIM_JOB_STARTED=$(( $(date +%s) - 3500 ))"
    _, log = submit(
        f"--config-dir conf {STUDY} out=a.zarr cluster.walltime=1h cluster.max_requeues=0", started_long_ago
    )
    assert "stopped early: walltime" in drained(log)


@needs_slurm
@pytest.mark.parametrize("how", [(), ("--batch", "--signal=KILL")])
def test_no_worker_job_outlives_a_cancelled_or_killed_driver(submit, how):
    # Each job takes a whole node and there are two, so some are still pending.
    job, log = submit(
        f"--config-dir conf {STUDY} replicates=9000 out=a.zarr",
        SLOW,
        "cluster.workers=3",
        "cluster.directives=[--mincpus=8]",
    )
    wait_for(lambda: done("a.zarr") > 5)
    assert jobs("--states=PENDING")
    slurm("scancel", *how, job)
    assert "Requeueing" not in drained(log)
    assert sim.status("a.zarr")["state"] == "stopped"


@needs_slurm
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("cluster.setup=case $SLURM_JOB_NAME in *worker*) exit 1;; esac", "ended before reaching the driver"),
        ("cluster.setup=export SBATCH_PARTITION=nowhere", "Slurm rejected a worker job"),
        ("cluster.setup=case $SLURM_JOB_NAME in *worker*) sleep 99;; esac", "no worker arrived"),
    ],
)
def test_workers_that_never_arrive(submit, setting, message):
    timeout = "3s" if "sleep" in setting else "5m"
    _, log = submit(
        f"--config-dir conf {STUDY} out=a.zarr", setting, "cluster.workers=1", f"cluster.worker_timeout={timeout}"
    )
    assert message in drained(log)
    assert message in sim.status("a.zarr")["last_outcome"]
