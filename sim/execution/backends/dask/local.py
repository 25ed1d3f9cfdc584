"""`cluster=local`: worker processes on this machine."""

from collections.abc import Callable
from contextlib import ExitStack

from sim.config.schema import LocalConfig
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster, affordable_workers
from sim.execution.backends.interface import Work
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import new_security
from sim.execution.worker.pool import WorkerPool, usable_cores


def start(config: LocalConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(LocalCluster(resources, config, work.say), work, resources)


class LocalCluster(Cluster):
    def __init__(self, stack: ExitStack, config: LocalConfig, say: Callable[[str], None]) -> None:
        super().__init__(stack, worker_timeout=600)
        wanted = config.workers or max(usable_cores() // (config.threads or 1), 1)
        self._size, keys = (
            affordable_workers(wanted, say, files_each=3),
            self._private_folder(None) if config.tls else None,
        )
        address = self._start_scheduler(
            new_security(keys) if keys else None, host="127.0.0.1", protocol="tls" if keys else "tcp"
        ).address
        arguments = ["--scheduler", address, "--host", "127.0.0.1", *(["--tls", str(keys)] if keys else [])]
        self._pool = WorkerPool(self._size, arguments, "local")
        self._ever_connected = False
        stack.callback(self._pool.close)

    def _replace_workers(self, connected: int, useful: int) -> None:
        self._pool.replace_dead()
        self._ever_connected |= connected > 0
        if not self._ever_connected and self._pool.started > 5 * self._size + 5:
            raise ClusterError("the workers keep dying as they start; see the errors above")
