"""`kind: dask`: workers from one of Dask's own cluster managers, such as those of dask-jobqueue."""

import inspect
import pkgutil
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from distributed import Client, SpecCluster, Status

from estimators.errors import InputError
from sim.config.schema import ManagedConfig, seconds
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster, affordable_workers
from sim.execution.backends.dask.jobqueue import with_safe_paths
from sim.execution.backends.dask.replacing import Replacer
from sim.execution.backends.interface import Work
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import LOOPBACK_HTTP, new_security, on_loop_of
from sim.store.files import log_folder
from sim.wording import describe_error

_RESCALE_SECONDS = 30.0


def start(config: ManagedConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(ManagedCluster(resources, config, work), work, resources)


def manager_of(config: ManagedConfig) -> Any:
    try:
        return pkgutil.resolve_name(str(config._target_))
    except (ImportError, AttributeError, ValueError) as error:
        is_missing = getattr(error, "name", None) == "dask_jobqueue" or "dask_jobqueue'" in str(error)
        hint = ". Install it with `pip install dask-jobqueue`" if is_missing and isinstance(error, ImportError) else ""
        raise InputError(f"cannot find the cluster manager {config._target_}: {describe_error(error)}{hint}") from None


class ManagedCluster(Cluster):
    #: A job may end at any time, and covsim does not know its walltime.
    longest_block = 60.0
    patience = 300.0

    def __init__(self, stack: ExitStack, config: ManagedConfig, work: Work) -> None:
        super().__init__(stack, seconds(config.worker_timeout, "cluster.worker_timeout"))
        self._size, self._say = affordable_workers(config.workers, work.say), work.say
        logs = log_folder(work.store)
        logs.mkdir(exist_ok=True)
        manager = manager_of(config)
        arguments = self._arguments(config, manager, logs)
        try:
            self._manager = manager(**arguments)
            stack.callback(self._close)
            self.client = stack.enter_context(Client(self._manager, set_as_default=False))
        except Exception as error:
            raise InputError(f"{config._target_} could not be started: {_in_words(error)}") from None
        self._replacer: Replacer | None = None
        self._tending: Future[None] | None = None
        self._refusal, self._rescale_due, self._has_scaled = "", 0.0, False

    def _arguments(self, config: ManagedConfig, manager: Any, logs: Path) -> dict[str, Any]:
        """The manager's arguments.

        The user's values override defaults that keep the cluster private and collect its logs in one folder.
        """
        takes = inspect.signature(manager).parameters
        usual = {"n_workers": 0, "dashboard_address": LOOPBACK_HTTP}
        arguments: dict[str, Any] = {key: value for key, value in usual.items() if key in takes}
        if config.tls and "security" in takes and not {"security", "protocol"} & config.arguments.keys():
            arguments |= {"security": new_security(self._private_folder(logs)), "protocol": "tls://"}
        elif config.tls and "security" not in config.arguments:
            self._say(
                f"warning: the traffic of {config._target_} is not encrypted. "
                "If that is intended, set cluster.tls=false."
            )
        has_own_keys = "security" in arguments
        arguments |= config.arguments
        if "job_cls" in takes:  # it is one of dask-jobqueue's
            scheduler = {"dashboard_address": arguments.pop("dashboard_address", LOOPBACK_HTTP)}
            scheduler |= arguments.get("scheduler_options", {})
            arguments["scheduler_options"] = scheduler
            if job_class := arguments.get("job_cls") or getattr(manager, "job_cls", None):
                own_logs = None if "log_directory" in arguments else logs
                arguments["job_cls"] = with_safe_paths(job_class, own_logs, has_own_keys)
        return arguments

    def _close(self) -> None:
        with suppress(Exception):  # a job that was never accepted cannot be cancelled
            self._manager.close()

    def obstacle(self) -> str:
        return self._refusal

    def _why_no_workers(self) -> str:
        return f": {self._refusal}" if self._refusal else ". See the queue, and the logs of the worker jobs"

    def _replace_workers(self, connected: int, useful: int) -> None:
        if self._tending is not None:
            if not self._tending.done():
                return
            self._tending.result()
        self._tending = on_loop_of(self.client, self._tend())

    async def _tend(self) -> None:
        if self._replacer is not None:
            if await self._replacer.replace_ended_jobs():
                await self._submit()
        elif not self._has_scaled:
            await self._submit(self._size)
            if self._refusal and not self._has_jobs():
                raise ClusterError(self._refusal)
            if isinstance(self._manager, SpecCluster):
                self._replacer = Replacer(self._manager, self._say)
            self._has_scaled = True
        elif len(self.workers) < self._size and time.monotonic() >= self._rescale_due:
            await self._submit(self._size)  # any other manager keeps track of its own jobs

    async def _submit(self, size: int | None = None) -> None:
        """Scale the manager if a size is given, and wait until it has submitted its jobs."""
        self._rescale_due = time.monotonic() + _RESCALE_SECONDS
        try:
            if size is not None:
                await _finished(self._manager.scale(size))
            await _finished(self._manager)
        except Exception as error:
            self._refusal = f"the workers could not be started: {_in_words(error)}"
            if self._has_scaled or self._has_jobs():
                self._say(f"covsim will try again, because {self._refusal}")
        else:
            if self._has_jobs():
                self._refusal = ""

    def _has_jobs(self) -> bool:
        if isinstance(self._manager, SpecCluster):
            return any(job.status == Status.running for job in self._manager.workers.values())
        return bool(self.workers)


async def _finished(result: Any) -> None:
    if inspect.isawaitable(result):
        await result


def _in_words(error: BaseException) -> str:
    """The error as one line. A long text keeps its end, where a manager quotes the job scheduler's message."""
    text = " ".join(str(error.__cause__ or error).split())
    return f"{type(error).__name__}: {text if len(text) < 400 else '… ' + text[-400:]}"
