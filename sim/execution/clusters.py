"""Where the workers come from. Each kind of cluster gives a Dask client and keeps workers coming."""

import math
import resource
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from distributed import Client, Scheduler, Security, SpecCluster

from estimators.errors import InputError
from sim.config.schema import ExternalConfig, LocalConfig, seconds
from sim.execution.dask_setup import LOOPBACK_HTTP, quiet_dask, security_from_files
from sim.execution.pool import WorkerPool, usable_cores
from sim.execution.stopping import ClusterError
from sim.wording import count, describe_error, duration

#: Open files that the driver keeps for the store, its own commands and libraries.
_OWN_FILES = 96


def affordable_workers(wanted: int, say: Callable[[str], None], files_each: int = 2) -> int:
    """Each worker holds files open in the driver. Raise the limit on them, and keep within it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 4 * wanted + 1024
    if 0 <= soft < needed:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))
    most = max((_open_files() - _OWN_FILES - _connections()) // files_each * 7 // 8, 1)
    if wanted > most:
        cause = f"the driver may only open {_open_files():,} files (`ulimit -Hn`)"
        say(f"Using {count(most, 'worker')}, not {wanted:,}: {cause}.")
    return min(wanted, most)


def _open_files() -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit if limit >= 0 else 1 << 20


def _connections() -> int:
    """Those that fetch results."""
    return max(min(_open_files() // 8, 512), 4)


class Cluster:
    """Resources are pushed on `stack`, which the driver closes."""

    client: Client
    #: Blocks should take no longer than this, so that a worker's end costs little.
    longest_block = math.inf
    #: Seconds that trouble with a block may last before the run stops for it.
    patience = 10.0
    #: Set before the stack closes, if another run will take over the workers.
    is_needed_again = False

    def __init__(self, stack: ExitStack, worker_timeout: float) -> None:
        self._stack = stack
        self._worker_timeout = worker_timeout
        self._last_seen = time.monotonic()
        #: The threads of each connected worker, by its address.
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
        """Replace a worker that only has trouble, if another can be had elsewhere."""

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


class ExternalCluster(Cluster):
    def __init__(self, stack: ExitStack, config: ExternalConfig) -> None:
        super().__init__(stack, seconds(config.worker_timeout, "cluster.worker_timeout"))
        if config.scheduler_file and not Path(config.scheduler_file).is_file():  # Dask would wait for ever
            raise InputError(f"the scheduler file {config.scheduler_file} does not exist")
        try:
            security = config.tls_ca_file and security_from_files(config.tls_ca_file, config.tls_cert, config.tls_key)
            client = Client(
                config.address,
                scheduler_file=config.scheduler_file,
                security=security or None,
                set_as_default=False,
                timeout=10,
            )
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            where = config.address or config.scheduler_file
            raise InputError(f"cannot reach the scheduler at {where}: {describe_error(error)}") from None
        self.client = stack.enter_context(client)
