"""What dask-jobqueue leaves to its caller: quoting the paths in a job script, and asking which jobs have ended."""

import getpass
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Security

from sim.execution.backends.slurm.commands import ENDED
from sim.execution.worker.dask_settings import security_from_files


class _JobScheduler(NamedTuple):
    #: The command that lists the user's jobs. The line of a job starts with its number.
    listing: str
    state_column: int
    ended_states: tuple[str, ...]
    #: The directives for a job whose shell writes the log, in place of the scheduler.
    without_log: str


_PBS = _JobScheduler("qstat -u {user}", -2, ("C", "F"), "#PBS -o /dev/null\n#PBS -e /dev/null")
#: The keys are dask-jobqueue's names for the schedulers.
_SCHEDULERS = {
    "slurm": _JobScheduler(
        "squeue --user={user} --all --states=all --noheader '--format=%i %T'", 1, ENDED, "#SBATCH -o /dev/null"
    ),
    "sge": _JobScheduler("qstat -u {user}", 4, ("Eqw",), "#$ -o /dev/null\n#$ -S /bin/bash"),
    "lsf": _JobScheduler("bjobs -a -w", 2, ("DONE", "EXIT"), "#BSUB -o /dev/null"),
    "pbs": _PBS,
    "moab": _PBS,
}


def with_safe_paths(job_class: Any, logs: Path | None, quotes_keys: bool) -> type:
    """A subclass of a dask-jobqueue job, whose script works whatever characters the paths have.

    The paths in the worker's command are quoted for the shell. Each scheduler has its own rules for directives, and
    some characters cannot be written there at all. So the shell opens the log, unless the path of `logs` is plain.
    """
    scheduler = _SCHEDULERS.get(job_class.config_name)

    class Job(job_class):  # type: ignore[misc]
        def __init__(self, *address: Any, **options: Any) -> None:
            section = options.get("config_name") or job_class.config_name
            if not dask.config.get(f"jobqueue.{section}.python", None):
                options.setdefault("python", shlex.quote(sys.executable))
            if quotes_keys:
                options["security"] = _quoted(options["security"])
            if logs is None:
                super().__init__(*address, **options)
            elif scheduler is None or re.fullmatch(r"[\w@+./-]+", str(logs), re.ASCII):
                super().__init__(*address, **options, log_directory=str(logs))
            else:
                super().__init__(*address, **options)
                log = shlex.quote(str(logs / f"worker-{self.name}.log"))
                self.job_header: str = f"{scheduler.without_log}\n{self.job_header}\nexec >> {log} 2>&1"

    return Job


def _quoted(security: Security) -> Security:
    files = security.get_tls_config_for_role("worker")
    return security_from_files(*(shlex.quote(files[part]) for part in ("ca_file", "cert", "key")))


def listed_jobs(job_class: Any) -> dict[str, bool] | None:
    """Whether each job in the scheduler's list has ended, by its number. None if the list cannot be had."""
    scheduler = _SCHEDULERS.get(getattr(job_class, "config_name", ""))
    if scheduler is None:
        return None
    try:
        command = shlex.split(scheduler.listing.format(user=shlex.quote(getpass.getuser())))
        reply = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30, check=True)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    jobs = {}
    for line in reply.stdout.decode(errors="replace").splitlines():
        number, words = re.match(r" *(\d+)", line), line.split()
        if number and len(words) > abs(scheduler.state_column):
            jobs[number[1]] = words[scheduler.state_column] in scheduler.ended_states
    return jobs
