"""Batch scripts, from the template in slurm/."""

import itertools
import math
import os
import re
import shlex
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import jinja2

from estimators.errors import InputError
from sim import shipped
from sim.config.schema import SlurmConfig, megabytes, seconds
from sim.config.shards import as_ranges
from sim.execution.backends.slurm.commands import Slurm
from sim.execution.messages.stopping import AGAIN
from sim.execution.worker.pool import python_command
from sim.store.files import log_folder


def driver_name(config: SlurmConfig, store: Path) -> str:
    return option(config, "--job-name", "-J") or "covsim-" + re.sub(r"[^\w.-]", "_", store.stem)


def workers_name(store: Path, first_job: str) -> str:
    return f"covsim-worker-{first_job}-{zlib.crc32(bytes(log_folder(store))):08x}"  # one job can drive several stores


def slurm_for(config: SlurmConfig, say: Callable[[str], None], longest: float = math.inf) -> Slurm:
    return Slurm(say, _chosen_cluster(config), min(seconds(config.command_timeout, "command_timeout"), longest))


def _chosen_cluster(config: SlurmConfig) -> str | None:
    """The cluster that a `--clusters` directive names.

    If the directive lets Slurm choose, this is the cluster that the current job runs on.
    """
    chosen = option(config, "--clusters", "--cluster", "-M")
    if chosen is not None and ("," in chosen or chosen == "all"):
        return os.environ.get("SLURM_CLUSTER_NAME")
    return chosen


def option(config: SlurmConfig, *names: str) -> str | None:
    """The value that the user's directives give to the option with one of these names, or None."""
    for line, name in itertools.product(reversed(config.directives), names):
        if found := re.search(rf"(?:^| ){name}{'[= ]' if name.startswith('--') else ''} *(\S+)", line):
            return found[1].strip("\"'")
    return None


def driver_seconds(config: SlurmConfig) -> int:
    return 60 * _minutes(config.driver_walltime or config.walltime)


def warning_seconds(config: SlurmConfig) -> int:
    """How long before its walltime the driver stops."""
    return min(driver_seconds(config) // 4, 180)


def allocation_tasks(config: SlurmConfig) -> int:
    return math.ceil(config.workers / config.cores)


def cpus_for(config: SlurmConfig, processes: int) -> int:
    return processes * (config.threads or 1)


def driver_scripts(config: SlurmConfig, store: Path, arguments: Sequence[str]) -> list[str]:
    if config.mode == "allocation":
        config, cpus = config.for_workers(), cpus_for(config, config.cores)
        size = {"ntasks": allocation_tasks(config), "cpus-per-task": cpus}
        memories = [own for own in _memories(config, config.memory, cpus) if "mem" not in own]  # --mem is per node
    else:
        size, memories = {"ntasks": 1, "cpus-per-task": 1}, _memories(config, config.driver_memory, 1)
    options = {
        "job-name": driver_name(config, store),
        "output": _log_pattern(store, "driver"),
        "open-mode": "append",
        "time": driver_seconds(config) // 60,
        "requeue": True,
        **size,
    }
    if driver_seconds(config) >= 600:  # the signal can come a minute early; the driver also watches the clock
        options["signal"] = f"B:USR1@{warning_seconds(config) - 60}"
    command = [*python_command("sim"), *arguments]
    return [_render(config, options | memory, command, requeues=True) for memory in memories]


def array_scripts(config: SlurmConfig, store: Path, shards: Iterable[int]) -> list[str]:
    config, cpus = config.for_workers(), cpus_for(config, config.cores)
    options = {
        "job-name": workers_name(store, "array"),
        "array": f"{as_ranges(shards)}%{allocation_tasks(config)}",
        "output": _log_pattern(store, "shard", "%a"),
        "open-mode": "append",
        "time": _minutes(config.walltime),
        "requeue": True,
        "ntasks": 1,
        "cpus-per-task": cpus,
    }
    command = [*python_command("sim.execution.slurm.array_jobs"), "shard", str(store.absolute())]
    return [_render(config, options | memory, command, True) for memory in _memories(config, config.memory, cpus)]


def merge_scripts(config: SlurmConfig, store: Path) -> list[str]:
    options = {
        "job-name": driver_name(config, store),
        "output": _log_pattern(store, "merge"),
        "open-mode": "append",
        "time": driver_seconds(config) // 60,
        "requeue": True,
        "ntasks": 1,
        "cpus-per-task": 1,
    }
    command = [*python_command("sim.execution.slurm.array_jobs"), "merge", str(store.absolute())]
    return [_render(config, options | memory, command, True) for memory in _memories(config, config.driver_memory, 1)]


def pool_command(store: Path, processes: int) -> list[str]:
    return [
        *python_command("sim.execution.slurm.node"),
        "--processes",
        str(processes),
        "--logs",
        str(log_folder(store)),
    ]


def worker_scripts(config: SlurmConfig, store: Path, name: str, processes: int) -> list[str]:
    config, cpus, command = config.for_workers(), cpus_for(config, processes), pool_command(store, processes)
    options = {
        "job-name": name,
        "output": _log_pattern(store, "worker"),
        "time": _minutes(config.walltime),
        "no-requeue": True,
        "ntasks": 1,
        "cpus-per-task": cpus,
    }
    return [_render(config, options | memory, command) for memory in _memories(config, config.memory, cpus)]


def _memories(config: SlurmConfig, memory: str | None, cpus: int) -> list[dict[str, object]]:
    """The alternative ways to ask for memory. Some sites forbid one of the two options, and some forbid both.

    No option is added if the user's directives already ask for memory.
    """
    if memory is None or option(config, "--mem", "--mem-per-cpu", "--mem-per-gpu"):
        return [{}]
    size = megabytes(memory, "memory")
    return [{"mem": f"{size}M"}, {"mem-per-cpu": f"{math.ceil(size / cpus)}M"}, {}]


def _minutes(walltime: str) -> int:
    return math.ceil(seconds(walltime, "cluster.walltime") / 60)


def _log_pattern(store: Path, kind: str, number: str = "%j") -> str:
    folder = str(log_folder(store))
    if "\\" in folder:
        raise InputError(f"Slurm cannot write a log under a path with a backslash: {folder}")
    return f"{folder.replace('%', '%%')}/{kind}-{number}.log"


def _render(config: SlurmConfig, options: Mapping[str, object], command: Sequence[str], requeues: bool = False) -> str:
    everything = {**options, "partition": config.queue, "account": config.account}
    directives = [_directive(name, value) for name, value in everything.items() if value is not None]
    template = jinja2.Template((shipped.SLURM / "job.sbatch").read_text("utf-8"), keep_trailing_newline=True)
    return template.render(
        directives=[*directives, *config.directives],
        setup=config.setup,
        folder=shlex.quote(str(Path.cwd())),
        command=shlex.join(command),
        max_requeues=config.max_requeues if requeues else None,
        again=AGAIN,
    )


def _directive(name: str, value: object) -> str:
    """An option, quoted for an #SBATCH line. sbatch parses these lines itself.

    It understands double quotes and backslashes, and expands nothing.
    """
    if value is True:
        return f"--{name}"
    text = str(value)
    if "\n" in text or "\r" in text:
        raise InputError(f"the Slurm option --{name} cannot hold a line break: {text!r}")
    if not re.fullmatch(r"[\w@%:,./+-]+", text):
        text = '"' + re.sub(r"""(["\\])""", r"\\\1", text) + '"'
    return f"--{name}={text}"
