"""`kind: dask`: workers from one of Dask's own cluster managers, such as those of dask-jobqueue."""

import inspect
import pkgutil
import time
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from distributed import Client

from estimators.errors import InputError
from sim.config.schema import ManagedConfig, seconds
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster, affordable_workers
from sim.execution.backends.interface import Work
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import LOOPBACK_HTTP, new_security, on_loop_of
from sim.store.files import log_folder
from sim.wording import describe_error

#: A worker counts as lost after this many seconds. A shorter absence may be a restart by Dask.
_GONE_SECONDS = 10.0
_RETRY_SECONDS = 30.0


def start(config: ManagedConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(ManagedCluster(resources, config, work), work, resources)


def manager_of(config: ManagedConfig) -> Any:
    try:
        return pkgutil.resolve_name(str(config._target_))
    except (ImportError, AttributeError, ValueError) as error:
        is_missing = getattr(error, "name", None) == "dask_jobqueue" or "dask_jobqueue'" in str(error)
        hint = ". Install it with `pip install dask-jobqueue`" * (is_missing and isinstance(error, ImportError))
        raise InputError(f"cannot find the cluster manager {config._target_}: {describe_error(error)}{hint}") from None


class ManagedCluster(Cluster):
    #: A job may end at any time, and covsim does not know its walltime.
    longest_block = 60.0
    patience = 300.0

    def __init__(self, stack: ExitStack, config: ManagedConfig, work: Work) -> None:
        super().__init__(stack, seconds(config.worker_timeout, "cluster.worker_timeout"))
        self._size, self._say = affordable_workers(config.workers, work.say), work.say
        (logs := log_folder(work.store)).mkdir(exist_ok=True)
        manager = manager_of(config)
        arguments = self._arguments(config, inspect.signature(manager).parameters, logs)
        try:
            self._manager = manager(**arguments)
            stack.callback(self._close)
            self.client = stack.enter_context(Client(self._manager, set_as_default=False))
        except Exception as error:
            raise InputError(f"{config._target_} could not be started: {_in_words(error)}") from None
        self._last_seen_at: dict[Any, float] = {}
        self._scaling: Any = None
        self._refusal, self._retry_due, self._has_scaled = "", 0.0, False

    def _arguments(self, config: ManagedConfig, takes: Collection[str], logs: Path) -> dict[str, Any]:
        """The manager's arguments.

        The user's values override defaults that keep the cluster private and collect its logs in one folder.
        """
        usual = {"n_workers": 0, "dashboard_address": LOOPBACK_HTTP}
        arguments: dict[str, Any] = {key: value for key, value in usual.items() if key in takes}
        if config.tls and "security" in takes and not {"security", "protocol"} & config.arguments.keys():
            arguments |= {"security": new_security(self._private_folder(logs)), "protocol": "tls://"}
        elif config.tls and "security" not in config.arguments:
            self._say(
                f"warning: the traffic of {config._target_} is not encrypted. "
                "If that is intended, set cluster.tls=false."
            )
        arguments |= config.arguments
        if "job_cls" in takes:  # it is one of dask-jobqueue's
            scheduler = {"dashboard_address": arguments.pop("dashboard_address", LOOPBACK_HTTP)}
            scheduler |= arguments.get("scheduler_options", {})
            arguments = {"log_directory": str(logs)} | arguments | {"scheduler_options": scheduler}
        return arguments

    def _close(self) -> None:
        with suppress(Exception):  # a job that was never accepted cannot be cancelled
            self._manager.close()

    def obstacle(self) -> str:
        return self._refusal

    def _why_no_workers(self) -> str:
        return f": {self._refusal}" if self._refusal else ". See the queue, and the logs of the worker jobs"

    def _replace_workers(self, connected: int, useful: int) -> None:
        """Replace the jobs that have ended.

        A manager does not do that by itself, so it is told to forget those jobs and to scale again.
        """
        if self._scaling is not None:
            if not self._scaling.done():
                return
            self._judge_scaling()
        now, plan = time.monotonic(), getattr(self._manager, "plan", ())
        for name in list(self._manager.observed):  # the processes of one job add a number to its name
            self._last_seen_at[name if name in plan else str(name).rpartition("-")[0]] = now
        lost = [name for name, seen in self._last_seen_at.items() if now - seen > _GONE_SECONDS]
        if (lost or self._refusal or not self._has_scaled) and now >= self._retry_due:
            for name in lost:
                del self._last_seen_at[name]
            for name in (name for name in lost if name in plan):
                self._say(f"The worker {name} has ended, and is replaced.")
            unheard = [name for name in plan if name not in self._last_seen_at] if self._refusal else []
            self._scaling = on_loop_of(self.client, self._scale([name for name in (*lost, *unheard) if name in plan]))

    async def _scale(self, forgotten: list[Any]) -> None:
        if forgotten:
            with suppress(Exception):  # a scheduler may refuse to cancel a job that has ended
                await _finished(self._manager.scale_down(forgotten))
        await _finished(self._manager.scale(self._size))
        await _finished(self._manager)  # this waits until the jobs are submitted

    def _judge_scaling(self) -> None:
        error, self._scaling = self._scaling.exception(), None
        self._refusal = "" if error is None else f"the workers could not be started: {_in_words(error)}"
        if error is not None and not self._has_scaled and not self.workers:
            raise ClusterError(self._refusal)
        if error is not None:
            self._say(f"covsim will try again in {_RETRY_SECONDS:g} s, because {self._refusal}")
            self._retry_due = time.monotonic() + _RETRY_SECONDS
        self._has_scaled = True


async def _finished(result: Any) -> None:
    if inspect.isawaitable(result):
        await result


def _in_words(error: BaseException) -> str:
    """The error as one line. A long text keeps its end, where a manager quotes the job scheduler's message."""
    text = " ".join(str(error.__cause__ or error).split())
    return f"{type(error).__name__}: {text if len(text) < 400 else '… ' + text[-400:]}"
