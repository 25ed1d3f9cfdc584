import psutil
import pytest

import sim
from tests.slurm_tools import QUICK_STUDY, SLOW, SMALL, drained, jobs, slurm
from tests.tools import assert_same_cube, done, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]


def test_a_cancelled_worker_job_is_replaced_and_traffic_is_encrypted(submit, run):
    job, log = submit(f"--config-dir conf {QUICK_STUDY} replicates=600 out=a.zarr", SLOW)
    wait_for(lambda: done("a.zarr") > 5)
    workers = [
        p for p in psutil.process_iter(["cmdline"]) if {"sim.execution.worker", "--tls"} <= set(p.info["cmdline"] or ())
    ]
    assert workers
    assert all(any(word.startswith("tls://") for word in p.info["cmdline"]) for p in workers)
    assert [path.stat().st_mode & 0o077 for path in log.parent.glob("tls-*")] == [0]
    slurm("scancel", *set(jobs()) - {job})
    assert drained(log).count("Submitted worker job") == 4
    assert_same_cube("a.zarr", run(f"{QUICK_STUDY} replicates=600", "clean.zarr"))


@pytest.mark.parametrize("how", [(), ("--batch", "--signal=KILL")])
def test_no_worker_job_outlives_a_cancelled_or_killed_driver(submit, how):
    # Each job takes a whole node and there are two, so some are still pending.
    job, log = submit(
        f"--config-dir conf {QUICK_STUDY} replicates=9000 out=a.zarr",
        SLOW,
        "cluster.workers=3",
        "cluster.directives=[--mincpus=8]",
    )
    wait_for(lambda: done("a.zarr") > 5)
    assert jobs("--states=PENDING")
    slurm("scancel", *how, job)
    assert "Requeueing" not in drained(log)
    assert sim.status("a.zarr")["state"] == "stopped"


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
        f"--config-dir conf {QUICK_STUDY} out=a.zarr", setting, "cluster.workers=1", f"cluster.worker_timeout={timeout}"
    )
    assert message in drained(log)
    assert message in sim.status("a.zarr")["last_outcome"]


def test_an_allocation_submitted_from_within_another(submit, monkeypatch):
    for name, value in {
        "JOB_ID": "1",
        "MEM_PER_NODE": "1024",
        "CPUS_PER_TASK": "7",
        "CPU_BIND": "mask_cpu:0x80",
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert "Saved in" in drained(submit(f"{SMALL} cluster.mode=allocation")[1])
