"""The entry that each run leaves in its store's log."""

import os
import platform
import socket
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

_PACKAGES = ("covsim", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_entry(cluster: str) -> dict[str, Any]:
    return {
        "started": now(),
        "host": socket.gethostname(),
        "machine": platform.machine(),
        "cluster": cluster,
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
    }
