"""Batch scripts, from the template in slurm/."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from estimators.errors import InputError
from sim import shipped
from sim.config.schema import SlurmConfig, megabytes, seconds
from sim.execution.pool import python_command


def log_folder(store: Path) -> Path:
    """Beside the store, so that copying a store does not copy its logs or certificate."""
    return store.absolute().with_name(f"{store.absolute().name}.logs")


def driver_seconds(config: SlurmConfig) -> int:
    return 60 * _minutes(config.driver_walltime or config.walltime)


def warning_seconds(config: SlurmConfig) -> int:
    """How long before its walltime the driver stops."""
    return min(driver_seconds(config) // 4, 180)


def allocation_tasks(config: SlurmConfig) -> int:
    return math.ceil(config.workers / config.cores)


def driver_script(config: SlurmConfig, store: Path, arguments: Sequence[str]) -> str:
    if config.mode == "allocation":
        per_core = math.ceil(megabytes(config.memory, "memory") / config.cores)
        size = {"ntasks": allocation_tasks(config), "cpus-per-task": config.cores, "mem-per-cpu": f"{per_core}M"}
    else:
        size = {"ntasks": 1, "cpus-per-task": 1, "mem": f"{megabytes(config.driver_memory, 'memory')}M"}
    options = {
        "job-name": "covsim-" + re.sub(r"[^\w.-]", "_", store.stem),
        "output": _log_pattern(store, "driver"),
        "open-mode": "append",
        "time": driver_seconds(config) // 60,
        "requeue": True,
        **size,
    }
    if driver_seconds(config) >= 600:  # the signal can come a minute early; the driver also watches the clock
        options["signal"] = f"B:USR1@{warning_seconds(config) - 60}"
    return _render(config, options, [*python_command("sim"), *arguments])


def worker_script(config: SlurmConfig, store: Path, name: str, processes: int, command: Sequence[str]) -> str:
    options = {
        "job-name": name,
        "output": _log_pattern(store, "worker"),
        "time": _minutes(config.walltime),
        "no-requeue": True,
        "ntasks": 1,
        "cpus-per-task": processes,
        "mem": f"{megabytes(config.memory, 'memory')}M",
    }
    return _render(config, options, command)


def _minutes(walltime: str) -> int:
    return math.ceil(seconds(walltime, "cluster.walltime") / 60)


def _log_pattern(store: Path, kind: str) -> str:
    folder = str(log_folder(store))
    if "\\" in folder:
        raise InputError(f"Slurm cannot write a log under a path with a backslash: {folder}")
    return f"{folder.replace('%', '%%')}/{kind}-%j.log"


def _render(config: SlurmConfig, options: Mapping[str, object], command: Sequence[str]) -> str:
    everything = {**options, "partition": config.queue, "account": config.account}
    directives = [_directive(name, value) for name, value in everything.items() if value is not None]
    template = jinja2.Template((shipped.SLURM / "job.sbatch").read_text("utf-8"), keep_trailing_newline=True)
    return template.render(
        directives=[*directives, *config.directives],
        setup=config.setup,
        folder=shlex.quote(str(Path.cwd())),
        command=shlex.join(command),
    )


def _directive(name: str, value: object) -> str:
    """sbatch reads these lines itself: it knows double quotes and backslashes, and expands nothing."""
    if value is True:
        return f"--{name}"
    text = str(value)
    if "\n" in text or "\r" in text:
        raise InputError(f"the Slurm option --{name} cannot hold a line break: {text!r}")
    if not re.fullmatch(r"[\w@%:,./+-]+", text):
        text = '"' + re.sub(r"""(["\\])""", r"\\\1", text) + '"'
    return f"--{name}={text}"
