"""Replacing the jobs of a `SpecCluster` that have ended. Most of Dask's cluster managers are of that class.

Every replacement gets a new name. Some seconds after Dask has lost a worker, it cancels the job of that name, and
a replacement with the old name would still be in the queue then.
"""

import asyncio
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from distributed import SpecCluster, Status

from sim.execution.backends.dask.jobqueue import listed_jobs
from sim.execution.messages.stopping import ClusterError

#: A job counts as lost after this many seconds. A shorter absence may be a restart by Dask, or a list that lags.
GONE_SECONDS = 10.0
#: A job has failed if its workers were connected for less than this. The pause doubles with each failure in a row.
_PROVEN_SECONDS, FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 30.0, 5.0, 300.0
#: If no worker has ever connected, the run stops when every job has failed this many times.
_MOST_FAILURES = 3
_SHORTEST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 2.0, 30.0


@dataclass
class _Job:
    name: Any
    spec: dict[str, Any]
    #: When the job is to be submitted, or was.
    start: float = field(default_factory=time.monotonic)
    is_submitted: bool = True
    #: How many of the jobs that this one replaces have failed in a row.
    failures: int = 0
    first_seen: float | None = None
    last_seen: float = 0.0


class Replacer:
    """Its coroutines run on the manager's event loop, one at a time."""

    def __init__(self, manager: SpecCluster, say: Callable[[str], None]) -> None:
        self._manager, self._say = manager, say
        self._jobs = [_Job(name, spec) for name, spec in manager.worker_spec.items()]
        self._names = (f"covsim{number}" for number in itertools.count(1))
        self._has_worked = self._is_listed = False
        self._poll_due = 0.0

    async def replace_ended_jobs(self) -> bool:
        """Update the manager's plan, and return whether it has changed. Awaiting the manager then carries it out."""
        listing = await self._listing()
        if self._manager.status != Status.running:
            return False
        self._note_workers()
        plan, now = self._manager.worker_spec, time.monotonic()
        before = set(plan)
        for index, job in enumerate(self._jobs):
            if job.is_submitted and self._has_ended(job, listing):
                plan.pop(job.name, None)
                job = self._jobs[index] = self._successor(job, now)
            if not job.is_submitted and now >= job.start:
                plan[job.name], job.is_submitted, self._poll_due = job.spec, True, now
        if not self._has_worked and min((job.failures for job in self._jobs), default=0) >= _MOST_FAILURES:
            raise ClusterError(
                f"every worker job ended {_MOST_FAILURES} times in a row before reaching the driver. "
                "See the logs of the jobs, and check their set-up commands and the network interface"
            )
        return set(plan) != before

    async def _listing(self) -> dict[str, bool] | None:
        """The job scheduler's list, if it is time to ask and a job has not connected yet."""
        awaited, now = [job for job in self._jobs if job.is_submitted and job.first_seen is None], time.monotonic()
        if not awaited or now < self._poll_due:
            return None
        listing = await asyncio.to_thread(listed_jobs, getattr(self._manager, "job_cls", None))
        waited = now - max(job.start for job in awaited)
        self._poll_due = time.monotonic() + min(max(waited / 2, _SHORTEST_POLL_SECONDS), _LONGEST_POLL_SECONDS)
        # A list that has never shown one of these jobs may be that of another cluster, or have an unknown layout.
        if listing and any(self._number(job) in listing for job in self._jobs):
            self._is_listed = True
        return listing if self._is_listed else None

    def _number(self, job: _Job) -> str:
        return str(getattr(self._manager.workers.get(job.name), "job_id", None))

    def _note_workers(self) -> None:
        names = {str(name) for name in self._manager.observed}
        names |= {name.rpartition("-")[0] for name in names}  # the processes of one job add a number to its name
        for job in self._jobs:
            if str(job.name) in names:
                job.last_seen, self._has_worked = time.monotonic(), True
                job.first_seen = job.first_seen or job.last_seen

    def _has_ended(self, job: _Job, listing: dict[str, bool] | None) -> bool:
        if job.first_seen is not None:
            return time.monotonic() - job.last_seen > GONE_SECONDS
        process = self._manager.workers.get(job.name)
        if process is None or process.status in (Status.created, Status.failed, Status.closed):
            return True  # the job was refused, or the manager has seen its end
        if listing is None:
            return False
        return listing.get(self._number(job), time.monotonic() - job.start > GONE_SECONDS)

    def _successor(self, job: _Job, now: float) -> _Job:
        failures, pause = 0, 0.0
        if job.first_seen is None or job.last_seen - job.first_seen < _PROVEN_SECONDS:
            failures = job.failures + 1
            pause = min(FIRST_PAUSE_SECONDS * 2 ** min(job.failures, 10), _LONGEST_PAUSE_SECONDS)
        what = "never reached the driver" if job.first_seen is None else "has ended"
        when = f" in {pause:g} s" if pause else ""
        self._say(f"The worker job {job.name} {what}, and is replaced{when}.")
        return _Job(next(self._names), job.spec, now + pause, is_submitted=False, failures=failures)
