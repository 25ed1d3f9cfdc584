"""`cluster=local`: worker processes on this machine."""

from collections.abc import Callable
from contextlib import ExitStack

from sim.config.schema import LocalConfig
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster, affordable_workers
from sim.execution.backends.interface import Work
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.pool import WorkerPool, usable_cores


def start(config: LocalConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(LocalCluster(resources, config, work.say), work, resources)


class LocalCluster(Cluster):
    def __init__(self, stack: ExitStack, config: LocalConfig, say: Callable[[str], None]) -> None:
        super().__init__(stack, worker_timeout=600)
        self._size = affordable_workers(config.workers or usable_cores(), say, files_each=3)
        address = self._start_scheduler(host="127.0.0.1", protocol="tcp").address
        self._pool = WorkerPool(self._size, ["--scheduler", address, "--host", "127.0.0.1"], "local")
        self._ever_connected = False
        stack.callback(self._pool.close)

    def _replace_workers(self, connected: int, useful: int) -> None:
        self._pool.replace_dead()
        self._ever_connected |= connected > 0
        if not self._ever_connected and self._pool.started > 5 * self._size + 5:
            raise ClusterError("the workers keep dying as they start; see the errors above")
