"""Workers from Slurm: as jobs of their own, or as tasks within the driver's allocation."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path

from dask_jobqueue.slurm import SLURMJob
from distributed import Security

from estimators.errors import InputError
from sim.config.schema import SlurmConfig, seconds
from sim.execution.clusters import Cluster
from sim.execution.dask_setup import CERTIFICATE, KEY, on_loop_of, shared_security
from sim.execution.pool import python_command
from sim.execution.progress import Reporter
from sim.execution.slurm.commands import SlurmError, call, queued_jobs, require
from sim.execution.slurm.script import allocation_tasks, log_folder, worker_script
from sim.execution.stopping import ClusterError

_POLL_SECONDS = 5.0
_JOBS_PER_TICK = 8  # the driver must keep committing while it submits
_BARREN_ROUNDS = 3


def start_slurm_cluster(stack: ExitStack, config: SlurmConfig, store: Path, reporter: Reporter) -> Cluster:
    return (AllocationCluster if config.mode == "allocation" else JobsCluster)(stack, config, store, reporter)


class _SlurmCluster(Cluster):
    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, reporter: Reporter) -> None:
        super().__init__(stack, seconds(config.worker_timeout, "cluster.worker_timeout"))
        self._config, self._store, self._reporter = config, store, reporter
        self._logs = log_folder(store)
        self._logs.mkdir(exist_ok=True)
        self._worker_arguments = ["--interface", config.interface] if config.interface else []
        security = self._make_certificate() if config.tls else None
        address = {"interface": config.interface} if config.interface else {"host": config.host or socket.gethostname()}
        self._scheduler = self._start_scheduler(security, protocol="tls" if security else "tcp", **address)
        self._worker_arguments += ["--scheduler", self._scheduler.address]

    def _pool_command(self, processes: int) -> list[str]:
        return [*python_command("sim.execution.pool"), "--processes", str(processes), *self._worker_arguments]

    def _make_certificate(self) -> Security:
        for stale in self._logs.glob("tls-*"):  # of a driver that was killed; this one holds the lock
            shutil.rmtree(stale, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix="tls-", dir=self._logs))  # open to its owner only
        self._stack.callback(shutil.rmtree, folder, ignore_errors=True)
        fresh = Security.temporary()
        for name, content in ((CERTIFICATE, fresh.tls_worker_cert), (KEY, fresh.tls_worker_key)):
            (folder / name).touch(mode=0o600)
            (folder / name).write_text(content, "ascii")
        self._worker_arguments += ["--tls", str(folder)]
        return shared_security(folder)


class _WorkerJob(SLURMJob):
    """dask-jobqueue's job with covsim's script, as its own joins arguments without quoting them."""

    def __init__(self, script: str) -> None:
        super().__init__(cores=1, memory="1GB")
        self._script = script

    def job_script(self) -> str:
        return self._script


class JobsCluster(_SlurmCluster):
    """dask-jobqueue does not resubmit a job that ends, so this watches the queue itself."""

    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, reporter: Reporter) -> None:
        require("sbatch")
        super().__init__(stack, config, store, reporter)
        self.longest_block = seconds(config.walltime, "cluster.walltime") / 20
        owner = os.environ.get("SLURM_JOB_ID") or uuid.uuid4().hex[:8]
        self._name = f"covsim-worker-{owner}-{zlib.crc32(bytes(self._logs)):08x}"  # one job can drive several stores
        self._ever_accepted = False
        self._processes: dict[str, int] = {}  # by job id
        self._states: dict[str, str] = {}
        self._arrived: set[str] = set()
        self._barren = 0
        self._poll_due = self._submit_due = 0.0
        self._refusal = ""
        self._cancel_all()  # a requeued driver's earlier workers
        # Even after kill -9: the shell reads end-of-file, and cancels the jobs, pending ones too.
        guard = ["sh", "-c", 'trap "" TERM INT HUP USR1; read -r _ || scancel --me --name="$0"', self._name]
        watchdog = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)
        stack.callback(watchdog.communicate, b"\n")
        stack.callback(self._cancel_all)

    def _replace_workers(self, connected: int, useful: int) -> None:
        self._arrived |= {str(worker.name).split("-")[0] for worker in list(self._scheduler.workers.values())}
        if connected < sum(self._processes.values()) and time.monotonic() >= self._poll_due:
            self._forget_ended_jobs()
        for _ in range(_JOBS_PER_TICK):
            lacking = min(self._config.workers, useful) - sum(self._processes.values())
            if lacking <= 0 or time.monotonic() < self._submit_due:
                break
            self._submit(min(lacking, self._config.cores))

    def _forget_ended_jobs(self) -> None:
        try:
            self._states = queued_jobs(self._name)
        except SlurmError:
            return  # a busy controller; ask again later
        finally:
            waiting = self._states and all(state.startswith("PENDING") for state in self._states.values())
            self._poll_due = time.monotonic() + _POLL_SECONDS * (3 if waiting and not self._arrived else 1)
        for job in self._processes.keys() - self._states.keys():
            del self._processes[job]
            self._barren = 0 if job in self._arrived else self._barren + 1
            self._arrived.discard(job)
            self._reporter.say(f"Worker job {job} has ended.")
            if self._barren >= _BARREN_ROUNDS * allocation_tasks(self._config) and not self._scheduler.workers:
                raise ClusterError(
                    f"{self._barren} worker jobs in a row ended before reaching the driver; "
                    f"see {self._logs / f'worker-{job}.log'}, and check cluster.setup and cluster.interface"
                )

    def _submit(self, processes: int) -> None:
        script = worker_script(self._config, self._store, self._name, processes, self._pool_command(processes))

        async def start() -> str:
            job = _WorkerJob(script)
            await job.start()
            return str(job.job_id)

        try:
            job = on_loop_of(self.client, start()).result()
        except RuntimeError as error:
            refusal = " ".join(str(error).rpartition("stderr:")[2].split())
            if not self._ever_accepted and not re.search("timed out|Unable to contact|temporarily", refusal):
                raise ClusterError(
                    f"Slurm rejected a worker job: {refusal}. "
                    "If jobs may not submit jobs here, use cluster.mode=allocation"
                ) from None
            if refusal != self._refusal:
                self._reporter.say(f"Slurm refused a worker job, and will be asked again: {refusal}")
            self._refusal, self._submit_due = refusal, time.monotonic() + 60
        else:
            self._processes[job], self._ever_accepted = processes, True
            self._reporter.say(f"Submitted worker job {job}.")

    def _why_no_workers(self) -> str:
        states = ", ".join(sorted(set(self._states.values()))) or self._refusal or "not in the queue"
        return f": the worker jobs are {states}. Their logs are in {self._logs}; cluster.worker_timeout sets the wait"

    def _cancel_all(self) -> None:
        with suppress(SlurmError):
            call("scancel", "--me", f"--name={self._name}")


class AllocationCluster(_SlurmCluster):
    """One job step holds all the workers; each task restarts its own."""

    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, reporter: Reporter) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError("cluster.mode=allocation runs inside a job: use `covsim submit`")
        require("srun")
        super().__init__(stack, config, store, reporter)
        self._step = self._start_step()
        self._barren = 0
        stack.callback(self._end_step)

    def _start_step(self) -> subprocess.Popen[bytes]:
        size = [f"--ntasks={allocation_tasks(self._config)}", f"--cpus-per-task={self._config.cores}"]
        srun = ["srun", *size, "--overlap", "--no-kill", "--kill-on-bad-exit=0", "--wait=0", "--export=ALL"]
        return subprocess.Popen([*srun, *self._pool_command(self._config.cores)], stdin=subprocess.DEVNULL)

    def _replace_workers(self, connected: int, useful: int) -> None:
        if connected:
            self._barren = 0
        if self._step.poll() is not None:
            self._barren += 1
            if self._barren >= _BARREN_ROUNDS:
                raise ClusterError("srun keeps ending before any worker reaches the driver; see the errors above")
            self._step = self._start_step()

    def _end_step(self) -> None:
        self._step.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._step.wait(10)
