"""A Dask scheduler that is already running: `cluster=external`, or a cluster or client given in Python."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client

from estimators.errors import InputError
from sim.config.schema import ExternalConfig, GivenConfig, seconds
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster
from sim.execution.backends.interface import Work
from sim.execution.reporting.progress import NOTE
from sim.execution.worker.dask_settings import security_from_files
from sim.wording import describe_error


def start(config: ExternalConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(ExternalCluster(resources, config), work, resources)


def start_given(config: GivenConfig, work: Work, resources: ExitStack) -> DaskBackend:
    cluster = GivenCluster(resources, config.given)
    if not cluster.client.nthreads():
        work.say(f"{NOTE}the cluster has no workers yet. covsim waits for them, but does not scale the cluster.")
    return DaskBackend(cluster, work, resources)


class GivenCluster(Cluster):
    """A cluster or client that was given in Python. covsim neither scales it nor closes it."""

    def __init__(self, stack: ExitStack, given: Any) -> None:
        super().__init__(stack, worker_timeout=6 * 3600)
        if getattr(given, "asynchronous", False):
            raise InputError("the cluster is asynchronous; make it without asynchronous=True")
        if str(getattr(given, "status", "")).endswith(("closed", "closing")):
            raise InputError("the cluster or client has been closed")
        try:
            is_client = isinstance(given, Client)
            self.client = given if is_client else stack.enter_context(Client(given, set_as_default=False))
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(f"cannot reach the cluster's scheduler: {describe_error(error)}") from None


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
