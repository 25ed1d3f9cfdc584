"""The backend of each `cluster.kind`. It is imported only when it is used, so a serial run never starts Dask."""

import pkgutil
from contextlib import ExitStack

from sim.config.schema import ClusterConfig
from sim.execution.backends.interface import Backend, Work

_STARTERS = {
    "serial": "sim.execution.backends.serial:SerialBackend",
    "local": "sim.execution.backends.dask.local:start",
    "external": "sim.execution.backends.dask.external:start",
    "given": "sim.execution.backends.dask.external:start_given",
    "dask": "sim.execution.backends.dask.managed:start",
    "slurm": "sim.execution.backends.slurm.cluster:start",
}


def start_backend(config: ClusterConfig, work: Work, resources: ExitStack) -> Backend:
    """Start the backend of `config.kind`. The backend registers everything that must be closed with `resources`."""
    backend: Backend = pkgutil.resolve_name(_STARTERS[config.kind])(config, work, resources)
    return backend
