"""The base class of clusters. Each kind of cluster provides a Dask client and replaces lost workers."""

import math
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, Security, SpecCluster

from estimators.common.platforms import open_files_allowed
from sim.execution.messages.stopping import ClusterError
from sim.execution.worker.dask_settings import LOOPBACK_HTTP, quiet_dask
from sim.wording import count, describe_error, duration

#: The number of open files that the driver reserves for the store, its own commands and libraries.
_OWN_FILES = 96


def affordable_workers(wanted: int, say: Callable[[str], None], files_each: int = 2) -> int:
    """How many of the wanted workers the driver can serve, given that each one needs open files in the driver.

    The limit on open files is raised first, if that is allowed.
    """
    open_files_allowed(4 * wanted + 1024)
    most = max((open_files_allowed() - _OWN_FILES - _connections()) // files_each * 7 // 8, 1)
    if wanted > most:
        cause = f"the driver may only open {open_files_allowed():,} files (`ulimit -Hn`)"
        say(f"Using {count(most, 'worker')}, not {wanted:,}: {cause}.")
    return min(wanted, most)


def _connections() -> int:
    """The largest number of connections that the client may use to fetch results."""
    return max(min(open_files_allowed() // 8, 512), 4)


class Cluster:
    """A source of Dask workers. It registers its resources with `stack`, which the driver closes."""

    client: Client
    #: Blocks should take at most this many seconds, so that little work is lost when a worker ends.
    longest_block = math.inf
    #: For how many seconds a block is sent again after machine errors, before it is given up.
    patience = 10.0
    #: Set before the stack closes, if another run will take over the workers.
    is_needed_again = False

    def __init__(self, stack: ExitStack, worker_timeout: float) -> None:
        self._stack = stack
        self._worker_timeout = worker_timeout
        self._last_seen = time.monotonic()
        #: The number of threads of each connected worker, by its address.
        self.workers: dict[str, int] = {}
        stack.enter_context(quiet_dask())

    def maintain(self, useful: int) -> int:
        """Replace lost workers, up to a `useful` number of them, and return how many are connected."""
        try:
            self.workers = self._connected()
        except Exception as error:
            raise ClusterError(f"the scheduler was lost ({describe_error(error)})", may_pass=True) from None
        threads = sum(self.workers.values())
        self._replace_workers(threads, useful)
        if threads:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > self._worker_timeout:
            raise ClusterError(f"no worker arrived in {duration(self._worker_timeout)}{self._why_no_workers()}")
        return threads

    def dismiss(self, worker: str, node: str) -> None:
        """Replace a worker that fails on every block, if the cluster can start one on another node."""

    def obstacle(self) -> str:
        return ""

    def _private_folder(self, parent: Path | None) -> Path:
        """Make a folder for the TLS keys. Only its owner can open it, and it is removed at the end."""
        # These were left by a killed driver; no other driver is running, because this one holds the lock.
        if parent:
            for stale in parent.glob("tls-*"):
                shutil.rmtree(stale, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix="tls-", dir=parent))
        self._stack.callback(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def _connected(self) -> dict[str, int]:
        return dict(self.client.nthreads())

    def _replace_workers(self, connected: int, useful: int) -> None:
        pass

    def _why_no_workers(self) -> str:
        return ""

    def _start_scheduler(self, security: Security | None = None, **address: Any) -> Scheduler:
        options = {"port": 0, "dashboard": False, "dashboard_address": LOOPBACK_HTTP, "security": security, **address}
        try:
            cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
        except (OSError, RuntimeError, ValueError) as error:
            raise ClusterError(f"the scheduler could not start: {error.__cause__ or error}") from None
        self._stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False, direct_to_workers=True, connection_limit=_connections())
        self.client = self._stack.enter_context(client)
        scheduler: Scheduler = cluster.scheduler
        return scheduler
