"""The entry that each run leaves in its store's log, and what it says of the machines."""

import os
import platform
import re
import socket
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGES = ("covsim", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")
#: Those that cannot change a number.
_BYSTANDERS = ("dask", "distributed", "xarray", "zarr", "hydra-core")
#: With these, libraries use other instructions than the processor offers.
_PROCESSOR_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES", "OPENBLAS_CORETYPE")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_entry(cluster: str) -> dict[str, Any]:
    return {
        "started": now(),
        "host": socket.gethostname(),
        "machine": platform.machine(),
        "cluster": cluster,
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        **({"first_job": first} if (first := os.environ.get("COVSIM_FIRST_JOB")) else {}),
        "versions": dict(_versions()),
    }


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def node() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


@cache
def processor() -> str:
    """Its name, and a checksum of the instructions that it offers."""
    name, flags = platform.machine(), ""
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        facts = dict(re.findall(r"(?m)^(.+?)\s*: (.*)$", file.read(8192).partition("\n\n")[0]))
        name, flags = facts.get("model name", name), facts.get("flags") or facts.get("Features", "")
    chosen = "".join(f", {key}={os.environ[key]}" for key in _PROCESSOR_SETTINGS if os.environ.get(key))
    return f"{name} ({zlib.crc32(flags.encode()):08x}{chosen})"


def differences_from(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    """How the machines and libraries that computed a store differ from this process's, in words."""
    found = []
    for run in runs:
        if run.get("replicates") == 0 or run.get("outcome") == "submitted":
            continue
        for name, then in run["versions"].items():
            if name not in _BYSTANDERS and then != (here := _versions().get(name)):
                found.append(f"{name} was {then} and is {here} here")
        others = [then for then in run.get("processors", ()) if then != processor()]
        others = others or [then for then in [run.get("machine")] if then not in (None, platform.machine())]
        found += [f"the processor was {then} and is {processor()} here" for then in others]
    return list(dict.fromkeys(found))
