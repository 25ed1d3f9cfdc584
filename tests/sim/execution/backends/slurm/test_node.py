from pathlib import Path

import pytest

from tests.slurm_tools import SUBMIT, ends_undisturbed, jobs, needs_slurm, progress, slurm
from tests.tools import wait_for

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]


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


def test_waiting_workers_leave_with_a_driver_that_is_cancelled_in_the_queue(submit):
    Path("slow").touch()
    job, _ = submit(SUBMIT)
    progress()
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: job in jobs("--states=PENDING"))
    slurm("scancel", job)
    assert wait_for(lambda: not jobs(), 40)
