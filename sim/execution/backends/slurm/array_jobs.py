"""What the jobs of `cluster.mode=array` run: one shard each, and then the merge. Their batch scripts requeue them."""

import os
import sys
import time
from pathlib import Path

from estimators.errors import InputError
from sim.execution.messages.stopping import AGAIN, TERMINATED, WALLTIME, StopRequest
from sim.execution.worker.pool import collect_seldom

_DONE, _FAILED, _BAD_INPUT, _STOPPED = range(4)


def _shard(store: Path, stop: StopRequest) -> int:
    from sim.config.request import Request
    from sim.config.schema import LocalConfig, seconds
    from sim.execution.backends.slurm.job_settings import saved_job_settings
    from sim.execution.driver.loop import run_study
    from sim.execution.preflight.open_store import StoreDiffersError
    from sim.execution.reporting.progress import LineReporter
    from sim.store.array import JobArray
    from sim.store.manifest import Manifest

    number, array = int(os.environ["SLURM_ARRAY_TASK_ID"]), JobArray.read(store)
    settings = None if array is None else saved_job_settings(store, os.environ["SLURM_ARRAY_JOB_ID"])
    if array is None or settings is None:
        raise InputError(f"{store} is not set up for this array; use `covsim submit`")
    (config, limit), plan, root = settings, array.opened(number).plan, array.path(number)
    if limit is not None:  # the time limit applies to all turns of the job together
        runs = (run for run in Manifest.read(root).runs if run["slurm_job"] == os.environ["SLURM_JOB_ID"])
        limit = max(limit - sum(run.get("seconds", 0) for run in runs), 1e-3)
    cluster = LocalConfig(workers=config.cores, threads=config.threads, tls=config.tls)
    request = Request(plan, root, cluster, limit, is_resume=True, was_submitted=True, wants_summary=False)
    walltime, used = seconds(config.walltime, "walltime"), time.time() - float(os.environ["COVSIM_JOB_STARTED"])
    opened = []
    try:
        result = run_study(
            request, stop, LineReporter(), walltime - min(walltime / 4, 180) - used, once_saved=lambda: opened.append(1)
        )
    except InputError as error:
        if not (opened or isinstance(error, StoreDiffersError)):
            raise
        print(f"covsim: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    print(f"Shard {plan.shard}: {result.outcome}, with {result.done:,} of {result.planned:,} replicates.")
    if result.finished:
        return _DONE
    if result.outcome in (WALLTIME, TERMINATED):
        return AGAIN
    return _FAILED if result.may_pass else _STOPPED


def _merge(store: Path) -> int:
    from sim.execution.reporting.status import status, status_lines
    from sim.updating.gathering import gather

    gather(store, print)
    found = status(store)
    found["jobs"] = []  # this job is about to end
    print(*status_lines(found), sep="\n")
    return _DONE if found["state"] == "finished" else _STOPPED


def main(role: str, store: str) -> int:
    collect_seldom()
    try:
        if role == "merge":
            return _merge(Path(store))
        with StopRequest() as stop:
            from sim.execution.backends.slurm.job_settings import end_with_shell

            end_with_shell()
            return _shard(Path(store), stop)
    # The study passed its checks when it was submitted, so it may work on another node.
    except (InputError, OSError) as error:
        print(f"covsim: error: {error}", file=sys.stderr)
        return _FAILED
