"""Workers from Slurm: as jobs of their own, or as tasks within the driver's allocation."""

import math
import os
import socket
import subprocess
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from distributed import Security
from distributed.scheduler import WorkerState

from estimators.errors import InputError
from sim.config.schema import SlurmConfig, seconds
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster, affordable_workers
from sim.execution.backends.interface import Work
from sim.execution.backends.slurm.commands import Slurm, require
from sim.execution.backends.slurm.notice import Notice
from sim.execution.backends.slurm.script import (
    allocation_tasks,
    cpus_for,
    pool_command,
    slurm_for,
    worker_scripts,
    workers_name,
)
from sim.execution.backends.slurm.turn import Turn
from sim.execution.backends.slurm.worker_jobs import WorkerJobs
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import new_security
from sim.store.files import log_folder

_BARREN_STEPS = 3

Say = Callable[[str], None]


def start(config: SlurmConfig, work: Work, resources: ExitStack) -> DaskBackend:
    config = replace(config, workers=affordable_workers(config.workers, work.say))
    kind = AllocationCluster if config.mode == "allocation" else JobsCluster
    return DaskBackend(kind(resources, config, work.store, work.say), work, resources)


def _job_of(worker: WorkerState) -> str:
    return str(worker.name).split("-")[0]


class _SlurmCluster(Cluster):
    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, say: Say) -> None:
        super().__init__(stack, seconds(config.worker_timeout, "cluster.worker_timeout"))
        self._config, self._store, self._say = config, store, say
        self.patience = 10 * seconds(config.command_timeout, "cluster.command_timeout")
        self._logs = log_folder(store)
        self._logs.mkdir(exist_ok=True)
        self._arguments = ["--interface", config.interface] if config.interface else []
        security = self._make_certificate() if config.tls else None
        address = {"interface": config.interface} if config.interface else {"host": config.host or socket.gethostname()}
        self._scheduler = self._start_scheduler(security, protocol="tls" if security else "tcp", **address)
        self._turn = Turn.of_this_job()
        owner = self._turn.first_job if self._turn else uuid.uuid4().hex[:8]
        self._slurm = slurm_for(config, say)
        self._notice = Notice(self._turn.job if self._turn else None, self._slurm.cluster, workers_name(store, owner))
        replace(self._notice, arguments=[*self._arguments, "--scheduler", self._scheduler.address]).post(self._logs)
        stack.callback(self._take_down_notice)

    def _take_down_notice(self) -> None:
        if not self.is_needed_again:  # otherwise the notice already names the job of the next turn
            with suppress(OSError):
                Notice.remove(self._logs)

    def _make_certificate(self) -> Security:
        folder = self._private_folder(self._logs)
        self._arguments += ["--tls", str(folder)]
        return new_security(folder)


class JobsCluster(_SlurmCluster):
    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, say: Say) -> None:
        require("sbatch")
        super().__init__(stack, config, store, say)
        self.longest_block = seconds(config.walltime, "cluster.walltime") / 20
        name = self._notice.workers_name
        # This shell cancels the worker jobs, including pending ones, if the driver dies, even by kill -9. It notices
        # the death by reading end-of-file.
        guard = ["sh", "-c", 'trap "" TERM INT HUP USR1; read -r _ || "$@"', "-"]
        cancel = self._slurm.command("scancel", "--me", f"--name={name}")
        watchdog = subprocess.Popen([*guard, *cancel], stdin=subprocess.PIPE, start_new_session=True)
        stack.callback(watchdog.communicate, b"\n")
        self._jobs = WorkerJobs(
            self._slurm,
            config.for_workers(),
            name,
            lambda processes: worker_scripts(config, store, name, processes),
            is_proven=bool(self._turn and self._turn.number),
        )
        stack.callback(self._end_jobs)

    def _replace_workers(self, connected: int, useful: int) -> None:
        if self._jobs.failure is not None:
            raise self._jobs.failure
        self._jobs.arrived |= {_job_of(worker) for worker in list(self._scheduler.workers.values())}
        self._jobs.wanted, self._jobs.connected = useful, connected

    def dismiss(self, worker: str, node: str) -> None:
        if state := self._scheduler.workers.get(worker):
            self._jobs.unfit = self._jobs.unfit | {_job_of(state): node}

    def obstacle(self) -> str:
        return self._jobs.refusal and f"Slurm refuses the worker jobs: {self._jobs.refusal}"

    def _why_no_workers(self) -> str:
        states = ", ".join(sorted(set(map(str, self._jobs.jobs.values())))) or self._jobs.refusal or "not in the queue"
        return (
            f": the worker jobs are {states}. Their logs are in {self._logs}. "
            "To wait longer, raise cluster.worker_timeout"
        )

    def _end_jobs(self) -> None:
        self._jobs.stop()
        if not self.is_needed_again:
            Slurm(self._say, self._slurm.cluster, timeout=10).cancel(f"--name={self._notice.workers_name}")


class AllocationCluster(_SlurmCluster):
    """Workers within the driver's allocation.

    They all run in one job step, in which each task restarts its own workers.
    """

    def __init__(self, stack: ExitStack, config: SlurmConfig, store: Path, say: Say) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError("cluster.mode=allocation works only inside a Slurm job. Use `covsim submit`")
        require("srun")
        super().__init__(stack, config, store, say)
        self._step = self._start_step()
        self._barren, self._restart_due = 0, math.inf
        stack.callback(self._end_step)

    def _start_step(self) -> subprocess.Popen[bytes]:
        size = [
            f"--ntasks={allocation_tasks(self._config)}",
            f"--cpus-per-task={cpus_for(self._config, self._config.cores)}",
        ]
        srun = ["srun", *size, "--overlap", "--no-kill", "--kill-on-bad-exit=0", "--wait=0", "--export=ALL"]
        # A step gets its job's memory automatically. Settings inherited from an enclosing job would conflict with that.
        inherited = ("SLURM_MEM_PER_", "SLURM_CPU_BIND")
        environment = {key: value for key, value in os.environ.items() if not key.startswith(inherited)}
        command = [*srun, *pool_command(self._store, self._config.cores)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment)

    def _replace_workers(self, connected: int, useful: int) -> None:
        if connected:
            self._barren = 0
        if time.monotonic() >= self._restart_due:
            self._step, self._restart_due = self._start_step(), math.inf
        elif self._step.poll() is not None and self._restart_due == math.inf:
            if self._barren > _BARREN_STEPS:
                raise ClusterError("srun keeps ending before any worker reaches the driver; see the errors above")
            pause, self._barren = 2**self._barren, self._barren + 1
            self._restart_due = time.monotonic() + pause
            self._say(f"srun ended with status {self._step.returncode}, and will be started again in {pause} s.")

    def _end_step(self) -> None:
        self._step.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._step.wait(10)
