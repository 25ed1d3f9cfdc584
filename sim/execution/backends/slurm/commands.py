"""Calling Slurm's commands: each with a time-out, retries with back-off, and a line in the log."""

import os
import re
import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from estimators.common import platforms
from estimators.errors import InputError

_PAUSES = (1.0, 2.0, 4.0, 8.0)
_FINAL = re.compile(
    "invalid (job id|partition|account|qos|generic)|unrecognized option|configuration is not available|"
    "memory specification|limit is invalid|permission denied|not permitted|disabled|invalid job array|already finished|"
    r"\b(QOS|Assoc)(Max|Min|Grp)\w+",
    re.IGNORECASE,
)
#: Errors that may go away by themselves. Slurm has one message for all accounting limits, with the name of the limit
#: before it. Of those limits, only the ones on the number of queued jobs are temporary.
_PASSING = re.compile(
    "timed out|no answer|unable to contact|temporar|try again|(Max|Grp)Submit|zero bytes|connection|standby",
    re.IGNORECASE,
)
ENDED = (
    *("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "PREEMPTED", "NODE_FAIL", "OUT_OF_MEMORY"),
    *("BOOT_FAIL", "DEADLINE", "REVOKED", "SPECIAL_EXIT"),
)
#: Environment variables that Slurm's commands must not see. Those of the current job would be inherited by the jobs
#: that it submits, and a user's defaults would change what the commands do.
_MISLEADING = re.compile(
    r"SLURM_(?!CONF|CLUSTERS$|JWT$)|SLURMD_|SQUEUE_|SCANCEL_|COVSIM_(JOB_STARTED|FIRST_JOB|TURNS|SHELL)$|"
    r"SBATCH_(MEM_PER_|JOB_NAME|OUTPUT|ERROR|OPEN_MODE|TIMELIMIT|(NO_)?REQUEUE|SIGNAL|WAIT$|ARRAY_INX)"
)
_MEMORY_REQUEST = re.compile(r"(?m)^(#SBATCH --mem(?:-per-cpu)?)=\d+M$")
_SHORT_OPTIONS = {"p": "partition", "A": "account", "q": "qos", "C": "constraint", "M": "clusters", "G": "gpus"}


class SlurmError(RuntimeError):
    """A Slurm command failed; the message is Slurm's own."""

    @property
    def is_final(self) -> bool:
        """Whether a retry is pointless. For many messages, both this and `will_pass` are False."""
        return bool(_FINAL.search(str(self))) and not self.will_pass

    @property
    def will_pass(self) -> bool:
        return bool(_PASSING.search(str(self)))


@dataclass(frozen=True)
class Job:
    id: str
    state: str
    reason: str
    cpus: int
    nodes: str = ""

    @property
    def has_ended(self) -> bool:
        return self.state in ENDED

    def __str__(self) -> str:
        return self.state if self.reason in ("None", "") else f"{self.state} ({self.reason})"


def _variables_that_beat(script: str) -> set[str]:
    """The environment variables that would override the script's own options, as SBATCH_QOS overrides --qos.

    Variables for options that the script does not set are not included.
    """
    options = re.findall(r" (?:--([\w-]+)|-(\w))", " ".join(re.findall(r"(?m)^#SBATCH.*", script)))
    return {f"SBATCH_{(long or _SHORT_OPTIONS.get(short, '')).upper().replace('-', '_')}" for long, short in options}


def require(command: str) -> None:
    if shutil.which(command) is None:
        raise InputError(f"{command} was not found: run this on a Slurm login node, or use cluster=local")


@dataclass
class Slurm:
    say: Callable[[str], None]
    #: The cluster that holds the jobs, if `--clusters` chose one.
    cluster: str | None = None
    #: The time limit for one command, in seconds.
    timeout: float = 30.0
    #: Setting this event ends the running command and stops its retries.
    abandoned: threading.Event = field(default_factory=threading.Event)
    _has_dropped_memory: bool = field(default=False, init=False)

    def command(self, program: str, *words: str) -> list[str]:
        return [program, *([f"--clusters={self.cluster}"] if self.cluster else []), *words]

    def call(self, program: str, *words: str, script: str = "", retries: int = len(_PAUSES)) -> str:
        return self.insist(program, lambda: self._once(self.command(program, *words), script), retries)

    def insist(self, what: str, attempt: Callable[[], str], retries: int = len(_PAUSES)) -> str:
        for pause in _PAUSES[:retries]:
            try:
                return attempt()
            except SlurmError as error:
                if error.is_final or self.abandoned.is_set():
                    raise
                self.say(f"{what} failed, and will be tried again in {pause:g} s: {error}")
                self.abandoned.wait(pause)
        return attempt()

    def jobs(self, selector: str, retries: int = len(_PAUSES)) -> dict[str, Job]:
        """The selected jobs by id, including those that ended in the last few minutes.

        This uses `squeue`, because many clusters have no `sacct`.
        """
        rows = self.listing(selector, "--format=%i|%T|%C|%N|%r", retries)
        return {
            job: Job(job, state, "|".join(reason), int(cpus) if cpus.isdigit() else 1, nodes)
            for job, state, cpus, nodes, *reason in rows
        }

    def listing(self, selector: str, columns: str, retries: int = len(_PAUSES)) -> list[list[str]]:
        """The rows that `squeue` prints.

        `--all` includes hidden partitions. With `--clusters`, squeue prints a title line despite `--noheader`, and that
        line is skipped.
        """
        try:
            text = self.call(
                "squeue", "--me", "--all", "--states=all", "--noheader", "--array", selector, columns, retries=retries
            )
        except SlurmError as error:
            if "invalid job id" not in str(error).lower():
                raise
            return []
        return [[cell.strip() for cell in line.split("|")] for line in text.splitlines() if line.count("|") >= 3]

    def sbatch(self, scripts: list[str], *options: str) -> str:
        """Submit the first of the scripts that Slurm accepts, without retries, and return the job's id.

        The scripts differ in how they ask for memory, because sites differ in that. The accepted script is moved to the
        front of the list. A request is left out only if the site refuses a small one too, and not if it is too large.
        """
        refusals: list[SlurmError] = []
        for script in list(scripts):
            drops_memory = bool(refusals) and not _MEMORY_REQUEST.search(script)
            if drops_memory and any(self._accepts_little_memory(other, options) for other in scripts):
                break
            try:
                reply = self.call("sbatch", "--parsable", *options, script=script, retries=0)
            except SlurmError as error:
                if error.will_pass:
                    raise
                refusals.append(error)
                continue
            if drops_memory and not self._has_dropped_memory:
                self._has_dropped_memory = True
                self.say(
                    f"warning: Slurm refuses requests for memory ({refusals[0]}), so the jobs get the site's default. "
                    "If that is intended, set cluster.memory=null and cluster.driver_memory=null."
                )
            scripts.sort(key=lambda other: other != script)
            # A site's wrapper may print more than the id.
            found = re.findall(r"(?m)^(?:Submitted batch job )?(\d+)(?:;(\S+))?\s*$", reply)
            if not found and "--test-only" not in options:
                raise SlurmError(f"no answer from sbatch that names a job: {reply.strip()!r}")
            job, cluster = found[-1] if found else ("", "")
            self.cluster = cluster or self.cluster
            return str(job)
        raise refusals[0]

    def _accepts_little_memory(self, script: str, options: Sequence[str]) -> bool:
        modest, requests = _MEMORY_REQUEST.subn(r"\1=500M", script)
        if not requests:
            return False
        try:
            self.call("sbatch", "--test-only", *options, script=modest, retries=0)
        except SlurmError as error:
            if error.will_pass:
                raise
            return False
        return True

    def submit_once(self, scripts: list[str], name: str, *options: str) -> str:
        """Submit a job with retries, but never twice.

        An sbatch that gives no answer may still have submitted the job, so the queue is checked before each retry.
        """
        before = self.jobs(f"--name={name}").keys()
        tried = False

        def attempt() -> str:
            nonlocal tried
            landed = self.jobs(f"--name={name}", retries=0).keys() - before if tried else set()
            tried = True
            return min(landed) if landed else self.sbatch(scripts, *options)

        return self.insist("sbatch", attempt)

    def cancel(self, *selectors: str) -> None:
        try:
            self.call("scancel", "--me", *selectors, retries=2)
        except SlurmError as error:
            self.say(f"scancel failed: {error}")

    def _once(self, command: Sequence[str], script: str) -> str:
        beaten = _variables_that_beat(script)
        environment = {key: value for key, value in os.environ.items() if not (_MISLEADING.match(key) or key in beaten)}
        deadline, pipe = time.monotonic() + self.timeout, subprocess.PIPE
        try:
            process = platforms.start_apart(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)
        except OSError as error:
            raise SlurmError(f"{command[0]}: {error}") from None
        unsent: bytes | None = os.fsencode(script)
        while time.monotonic() < deadline and not self.abandoned.is_set():
            with suppress(subprocess.TimeoutExpired):
                sending, unsent = unsent, None
                output, errors = (text.decode(errors="replace") for text in process.communicate(sending, 0.2))
                if process.returncode != 0:
                    raise SlurmError(" ".join(errors.split()) or f"{command[0]} failed")
                return output
        platforms.kill_group(process)
        with suppress(OSError, subprocess.TimeoutExpired):
            process.communicate(timeout=1)
        raise SlurmError(f"no answer from {command[0]} in {self.timeout:g} s")
