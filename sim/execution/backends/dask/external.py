"""`cluster=external`: a Dask scheduler that is already running."""

from contextlib import ExitStack
from pathlib import Path

from distributed import Client

from estimators.errors import InputError
from sim.config.schema import ExternalConfig, seconds
from sim.execution.backends.dask.backend import DaskBackend
from sim.execution.backends.dask.cluster import Cluster
from sim.execution.backends.interface import Work
from sim.execution.worker.dask_settings import security_from_files
from sim.wording import describe_error


def start(config: ExternalConfig, work: Work, resources: ExitStack) -> DaskBackend:
    return DaskBackend(ExternalCluster(resources, config), work, resources)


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
