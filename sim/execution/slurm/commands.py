"""Calling Slurm's commands."""

import shutil
import subprocess

from estimators.errors import InputError


class SlurmError(RuntimeError):
    """A Slurm command failed; the message is Slurm's own."""


def require(command: str) -> None:
    if shutil.which(command) is None:
        raise InputError(f"{command} was not found: run this on a Slurm login node, or use cluster=local")


def call(*command: str, script: str | None = None) -> str:
    try:
        done = subprocess.run(command, input=script or "", capture_output=True, text=True, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmError(f"{command[0]}: {error}") from None
    if done.returncode != 0:
        raise SlurmError(" ".join(done.stderr.split()) or f"{command[0]} failed")
    return done.stdout


def queued_jobs(name: str) -> dict[str, str]:
    """This user's pending and running jobs of one name: id → state and reason. (`sacct` is often absent.)"""
    listing = call("squeue", "--me", "--noheader", f"--name={name}", "--format=%i %T (%r)")
    jobs = dict(line.split(" ", 1) for line in listing.splitlines())
    return {job: state for job, state in jobs.items() if not state.startswith("COMPLETING")}
