"""Keeping enough worker jobs in the queue. A thread does this, so that a slow Slurm does not delay any commit."""

import threading
import time
from collections.abc import Callable
from functools import cache

from sim.config.schema import SlurmConfig
from sim.execution.backends.slurm.commands import Job, Slurm, SlurmError
from sim.execution.backends.slurm.script import allocation_tasks, cpus_for, option
from sim.execution.messages.stopping import ClusterError

#: Seconds between two polls of the queue: just after a change, and when nothing has changed for a while.
_POLL_SECONDS, _CALM_POLL_SECONDS = 3.0, 30.0
_LONGEST_PAUSE_SECONDS = 60.0
_BARREN_ROUNDS, _MOST_BAD_NODES, _MOST_REFUSALS = 3, 5, 4
#: Final states that the cluster causes. They do not show that anything is wrong with the job.
_TAKEN_AWAY = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


class WorkerJobs:
    """The worker jobs of a study.

    Every job in Slurm's queue with this name counts, even if an earlier turn of the driver submitted it.
    """

    def __init__(
        self, slurm: Slurm, config: SlurmConfig, name: str, scripts: Callable[[int], list[str]], is_proven: bool
    ) -> None:
        """`is_proven` says whether an earlier turn has shown that the settings work."""
        self._slurm, self._config, self._name, self._scripts = slurm, config, name, cache(scripts)
        self._was_accepted = self._has_worked = is_proven
        #: The driver sets these: how many workers it could use, how many are connected, and the jobs whose workers have
        #: connected.
        self.wanted = self.connected = 0
        self.arrived: frozenset[str] = frozenset()
        #: The driver also sets this: the jobs whose workers fail on every block, with their nodes.
        self.unfit: dict[str, str] = {}
        #: The driver reads these three.
        self.jobs: dict[str, Job] = {}
        self.refusal = ""
        self.failure: ClusterError | None = None
        self._unjudged: set[str] = set()
        self._dismissed: set[str] = set()
        self._excluded: set[str] = set()
        self._failed_nodes: set[str] = set()
        #: Whether the queue may hold jobs that are not known here.
        self._is_blind = is_proven
        self._barren = self._refusals = self._poll_failures = 0
        self._polled = self._submit_due = -float("inf")
        #: The number of workers and the jobs' states at the last poll, and for how many polls they have not changed.
        self._standing: tuple[object, ...] = ()
        self._calm_looks = 0
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._slurm.abandoned.set()
        self._thread.join(5)

    def _keep(self) -> None:
        try:
            while not self._slurm.abandoned.is_set():
                if time.monotonic() - self._polled >= self._poll_seconds():
                    self._poll()
                lacking = min(self._config.workers, self.wanted) - self._provided()
                for key in self.unfit.keys() - self._dismissed:
                    self._dismiss(key, self.unfit[key])
                must_look = self._is_blind and self._poll_failures <= _MOST_REFUSALS
                if lacking > 0 and time.monotonic() >= self._submit_due and not must_look:
                    self._submit(min(lacking, self._config.cores))
                else:
                    self._slurm.abandoned.wait(0.1)
        except ClusterError as error:
            self.failure = error
        except Exception as error:
            self.failure = ClusterError(f"the worker jobs could not be managed: {error!r}", may_pass=True)

    def _provided(self) -> int:
        """The number of workers that the queued and running jobs provide.

        Suspended jobs do not count, so they are replaced, but only for up to `cluster.workers` workers.
        """
        size = {
            job.id: min(max(job.cpus // (self._config.threads or 1), 1), self._config.cores)
            for job in self.jobs.values()
        }
        awake = sum(size[job.id] for job in self.jobs.values() if job.state not in ("SUSPENDED", "STOPPED"))
        return max(awake, sum(size.values()) - self._config.workers)

    def _poll_seconds(self) -> float:
        if self._poll_failures:
            return min(2.0**self._poll_failures, _LONGEST_PAUSE_SECONDS)
        is_whole = self.connected >= self._provided() and not self._unjudged - self.jobs.keys()
        if not is_whole and self._standing[:1] != (self.connected,):
            return _POLL_SECONDS
        return (
            _CALM_POLL_SECONDS if is_whole else min(_POLL_SECONDS * 2 ** min(self._calm_looks, 4), _CALM_POLL_SECONDS)
        )

    def _poll(self) -> None:
        try:
            found = self._slurm.jobs(f"--name={self._name}", retries=0)
        except SlurmError as error:
            self._poll_failures += 1
            self._say(f"squeue failed, and will be tried again in {self._poll_seconds():g} s: {error}")
            return
        finally:
            self._polled = time.monotonic()
        self._poll_failures, self._is_blind, before = 0, False, self.jobs
        self.jobs = {key: job for key, job in found.items() if not job.has_ended}
        standing = (self.connected, {key: job.state for key, job in found.items()})
        self._standing, self._calm_looks = standing, self._calm_looks + 1 if standing == self._standing else 0
        for key in sorted(self.jobs.keys() - before.keys()):
            self._was_accepted = True
            self._say(f"Worker job {key} is in the queue already, {self.jobs[key]}.")
        for key in sorted(before.keys() - self.jobs.keys()):
            self._say(f"Worker job {key} has ended" + (f": {found[key]}." if key in found else "."))
        for key in sorted(self._unjudged - self.jobs.keys()):
            if key not in found or found[key].state != "COMPLETING":
                self._judge(key, found.get(key))
        pending = [key for key, job in self.jobs.items() if job.state == "PENDING"]
        if pending and self._provided() - self._config.cores >= self._config.workers:
            self._slurm.cancel(max(pending, key=int))

    def _judge(self, key: str, ended: Job | None) -> None:
        self._unjudged.discard(key)
        self._has_worked |= bool(self.arrived)
        if key in self.arrived:
            self._barren = 0
        elif ended is None or ended.state not in _TAKEN_AWAY:
            self._barren += 1
            if ended is not None and ended.nodes and ended.nodes not in self._excluded:
                self._say(
                    f"Worker job {key} ended on {ended.nodes} before it reached the driver, so that node is avoided."
                )
                self._excluded.add(ended.nodes)
                self._failed_nodes.add(ended.nodes)
        patience = _BARREN_ROUNDS * allocation_tasks(self._config)
        if self._excluded:
            patience = max(patience, _MOST_BAD_NODES)
        if self._barren >= patience:
            nodes = f", on {', '.join(sorted(self._failed_nodes)[:10])}" if self._failed_nodes else ""
            finding = (
                f"{self._barren} worker jobs in a row ended before reaching the driver{nodes}; "
                f"see worker-{key}.log, and check cluster.setup and cluster.interface"
            )
            if not self._has_worked:
                raise ClusterError(finding)
            self._say(f"{finding}. More jobs will be submitted in {_LONGEST_PAUSE_SECONDS / 2:g} s.")
            self._barren, self._submit_due = 0, time.monotonic() + _LONGEST_PAUSE_SECONDS / 2

    def _dismiss(self, key: str, node: str) -> None:
        self._say(f"Worker job {key} on {node} keeps failing, so it is cancelled. New jobs will avoid that node.")
        self._dismissed.add(key)
        self._excluded.add(node)
        self._slurm.cancel(key)

    def _submit(self, processes: int) -> None:
        theirs = option(self._config, "--exclude", "-x")
        excluded = [f"--exclude={','.join(filter(None, [theirs, *sorted(self._excluded)]))}"] if self._excluded else []
        try:
            key = self._slurm.sbatch(self._scripts(processes), f"--job-name={self._name}", *excluded)
        except SlurmError as error:
            self._is_blind |= error.will_pass
            if excluded and not error.will_pass:  # the exclusions may have left no usable node
                self._excluded.clear()
                return
            self._refusals, self.refusal = self._refusals + 1, str(error)
            # If Slurm has accepted jobs before, refusals end the run only after some minutes, and if no job is left.
            is_lasting = error.is_final and not self.jobs and self._refusals >= 2 * _MOST_REFUSALS
            is_first = not (self._was_accepted or error.will_pass)
            if is_lasting or (is_first and (error.is_final or self._refusals >= _MOST_REFUSALS)):
                raise ClusterError(
                    f"Slurm rejected a worker job: {error}. "
                    "If your site does not allow a job to submit other jobs, use cluster.mode=allocation"
                ) from None
            pause = min(2.0**self._refusals, _LONGEST_PAUSE_SECONDS)
            self._say(f"sbatch failed for a worker job, and will be tried again in {pause:g} s: {error}")
            self._slurm.abandoned.wait(min(pause, 2))
            self._poll()  # an sbatch that gave no answer may still have submitted the job
            self._submit_due = time.monotonic() + pause - 2
            return
        self._refusals, self.refusal, self._was_accepted = 0, "", True
        self.jobs = self.jobs | {key: Job(key, "PENDING", "", cpus_for(self._config, processes))}
        self._calm_looks = 0
        self._unjudged.add(key)
        self._say(f"Submitted worker job {key}.")

    def _say(self, message: str) -> None:
        if not self._slurm.abandoned.is_set():
            self._slurm.say(message)
