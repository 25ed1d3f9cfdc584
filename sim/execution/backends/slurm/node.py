"""The program of a worker job. It runs a pool of workers, and reconnects them after each requeue of the driver."""

import argparse
import os
import random
import re
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from sim.execution.backends.slurm.commands import Slurm, SlurmError
from sim.execution.backends.slurm.notice import Notice
from sim.execution.worker.pool import SCHEDULER_GONE, WorkerPool

#: How long workers wait idle for a driver that is queued. Slurm takes two minutes to restart a job.
_PATIENCE_SECONDS = 600.0
_LOOK_SECONDS = 1.0
#: Slurm's reasons for a pending job. With these, an idle worker job may be using what the driver waits for.
_CROWDED_OUT = re.compile("Resources|Limit|Max|Grp")


def _say(message: str) -> None:
    print(f"covsim: {message}", file=sys.stderr, flush=True)


def _current(logs: Path, known: Notice | None) -> Notice | None:
    with suppress(OSError):  # after a temporary read error, the known notice is kept
        return Notice.read(logs)
    return known


def _serve(logs: Path, notice: Notice, processes: int) -> None:
    """Run a pool of workers until the driver ends or cannot be reached."""
    name = f"{os.environ.get('SLURM_JOB_ID', os.getpid())}-{os.environ.get('SLURM_PROCID', 0)}-{time.time():.0f}"
    deaths, look_due = 0.0, 0.0
    with closing(WorkerPool(processes, notice.arguments or [], name)) as pool:
        while True:
            statuses = pool.replace_dead()
            if SCHEDULER_GONE in statuses:
                return
            deaths = 0.99 * deaths + len(statuses)
            if deaths > 10 * processes + 10:
                sys.exit("covsim: the workers keep dying; see the errors above")
            if time.monotonic() > look_due:
                look_due = time.monotonic() + 5 * _LOOK_SECONDS
                if _current(logs, notice) != notice:
                    return
            time.sleep(0.2)


def _next_driver(logs: Path, last: Notice | None) -> Notice | None:
    """Wait for a driver that accepts workers, and return its notice. None means that this job should end."""
    began, pause, crowded = time.monotonic(), 2.0, 0
    ask_due = began + pause
    notice: Notice | None = last or Notice(None, None, "")
    while time.monotonic() - began < _PATIENCE_SECONDS:
        notice = _current(logs, notice)
        if notice is None:
            return None
        if notice.arguments and notice != last:
            return notice
        if time.monotonic() > ask_due and notice.workers_name:
            pause = min(1.5 * pause, 30.0)
            ask_due = time.monotonic() + pause * random.uniform(1, 1.3)
            if notice.job is None:
                return notice if notice.arguments else None
            slurm = Slurm(_say, notice.cluster)
            with suppress(SlurmError):
                driver = slurm.jobs(f"--jobs={notice.job}", retries=0).get(notice.job)
                if driver is None or (driver.has_ended and driver.state != "COMPLETING"):
                    if _current(logs, notice) != notice:  # the driver has named a successor job
                        continue
                    _say("the driver's job has ended, so its worker jobs are cancelled")
                    slurm.cancel(f"--name={notice.workers_name}")
                    return None
                if driver.state == "RUNNING" and notice.arguments:
                    return notice  # the driver has dropped these workers, for example after a suspension
                crowded = crowded + 1 if driver.state == "PENDING" and _CROWDED_OUT.search(driver.reason) else 0
                if crowded > 1:
                    _say(f"this worker job ends to make room for the driver, which is {driver}")
                    return None
        time.sleep(_LOOK_SECONDS / 4)
    return None


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--processes", type=int, required=True)
    parser.add_argument("--logs", type=Path, required=True)
    options = parser.parse_args()
    last, misses = None, 0
    while (notice := _next_driver(options.logs, last)) is not None:
        began = time.monotonic()
        _serve(options.logs, notice, options.processes)
        # Workers give up on a driver that they cannot reach after a minute.
        misses = misses + 1 if _current(options.logs, notice) == notice and time.monotonic() - began < 90 else 0
        if misses > 1:
            sys.exit("covsim: the workers cannot reach the driver")
        last = notice
