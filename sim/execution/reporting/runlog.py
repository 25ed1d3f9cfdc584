"""The entry that each run leaves in its store's log, and what it says of the machines."""

import os
import platform
import socket
import zlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from estimators.common import platforms
from sim.usercode.packages import IN_R, version_of

_PACKAGES = ("covsim", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr", "hydra-core")
#: The packages that cannot change a result.
_BYSTANDERS = ("dask", "distributed", "xarray", "zarr", "hydra-core")
#: Environment variables that change which processor instructions the libraries use.
_PROCESSOR_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES", "OPENBLAS_CORETYPE")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_entry(cluster: str, packages: Mapping[str, str | None] | None = None) -> dict[str, Any]:
    """A new entry for the log of runs. `packages` holds the versions of the packages that users' code needs."""
    entry: dict[str, Any] = {
        "started": now(),
        "host": socket.gethostname(),
        "machine": platform.machine(),
        "cluster": cluster,
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "versions": _versions() | {name: version for name, version in (packages or {}).items() if version},
    }
    if os.environ.get("COVSIM_FIRST_JOB"):
        entry["first_job"] = os.environ["COVSIM_FIRST_JOB"]
    return entry


@cache
def _versions() -> dict[str, str | None]:
    return {"python": platform.python_version(), **{name: version_of(name) for name in _PACKAGES}}


def node() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


@cache
def processor() -> str:
    """The processor's name, with a checksum of the instructions that it supports."""
    facts = platforms.processor_facts()
    name = facts.get("model name") or platform.machine()
    flags = facts.get("flags") or facts.get("Features", "")
    chosen = "".join(f", {key}={os.environ[key]}" for key in _PROCESSOR_SETTINGS if os.environ.get(key))
    return f"{name} ({zlib.crc32(flags.encode()):08x}{chosen})"


def environment(packages: Iterable[str]) -> str:
    """A checksum of this machine's processor and of its versions of these packages."""
    facts = [processor(), *((name, version_of(name)) for name in sorted(packages))]
    return f"{zlib.crc32(repr(facts).encode()):08x}"


def differences_from(runs: Sequence[Mapping[str, Any]], r_packages: Mapping[str, str]) -> list[str]:
    """How the machines and libraries that computed a store differ from this process's, in words."""
    found = []
    for run in runs:
        if run.get("replicates") == 0 or run.get("outcome") == "submitted":
            continue
        for name, then in run["versions"].items():
            here = r_packages.get(name, then) if name.startswith(IN_R) else version_of(name)
            if name not in _BYSTANDERS and then != here:
                found.append(f"{name} was {then} and is {here} here")
        others = [then for then in run.get("processors", ()) if then != processor()]
        others = others or [then for then in [run.get("machine")] if then not in (None, platform.machine())]
        found += [f"the processor was {then} and is {processor()} here" for then in others]
    return list(dict.fromkeys(found))
