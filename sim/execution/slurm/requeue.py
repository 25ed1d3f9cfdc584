"""The driver as a Slurm job: its time budget, and putting itself back in the queue."""

import os
import time
from contextlib import suppress
from dataclasses import replace

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution.driver import RunResult, run_study
from sim.execution.progress import Reporter
from sim.execution.slurm.commands import SlurmError, call
from sim.execution.slurm.script import driver_seconds, warning_seconds
from sim.execution.stopping import TERMINATED, WALLTIME, StopRequest
from sim.store.manifest import Manifest


def run_as_job(request: Request, stop: StopRequest, reporter: Reporter) -> RunResult:
    config, job = request.cluster, os.environ.get("SLURM_JOB_ID")
    if job is None or not isinstance(config, SlurmConfig):
        raise InputError("this script is for sbatch, with a Slurm cluster config")
    used = time.time() - float(os.environ.get("COVSIM_JOB_STARTED", time.time()))
    if request.time_limit is not None:
        request = replace(request, time_limit=max(request.time_limit - _seconds_spent(request, job), 1e-3))
    result = run_study(request, stop, reporter, driver_seconds(config) - warning_seconds(config) - used)
    if result.outcome in (WALLTIME, TERMINATED) and _is_still_wanted(job):
        restarts = int(os.environ.get("SLURM_RESTART_COUNT", "0"))
        if restarts >= config.max_requeues:
            reporter.say(f"Not requeueing: the job has used its cluster.max_requeues={config.max_requeues}.")
            return result
        reporter.say(f"Requeueing job {job} ({restarts + 1} of at most {config.max_requeues}).")
        try:
            call("scontrol", "requeue", job)
        except SlurmError as error:
            if _is_still_wanted(job):  # else the requeue worked, and ended scontrol with the job
                reporter.say(f"Slurm refused to requeue the job: {error}")
    return result


def _seconds_spent(request: Request, job: str) -> float:
    """`time_limit` covers all of a job's turns."""
    with suppress(InputError):
        return sum(run.get("seconds", 0) for run in Manifest.read(request.out).runs if run["slurm_job"] == job)
    return 0.0


def _is_still_wanted(job: str) -> bool:
    """A pre-empted job runs on through its grace time. One that was cancelled, or that Slurm is
    requeueing itself, is already completing."""
    with suppress(SlurmError):
        return call("squeue", "--noheader", f"--jobs={job}", "--format=%T").strip() == "RUNNING"
    return False
