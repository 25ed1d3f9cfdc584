"""A turn: one stay of the driver's job on a node."""

import os
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Turn:
    job: str
    #: Where Slurm will not requeue a job, a new one takes its place. This is the one that was submitted.
    first_job: str
    #: How often Slurm has restarted this job; and the turns before this one, in all jobs.
    restarts: int
    number: int

    @classmethod
    def of_this_job(cls) -> Self | None:
        if (job := os.environ.get("SLURM_JOB_ID")) is None:
            return None
        restarts = int(os.environ.get("SLURM_RESTART_COUNT", "0"))
        earlier = int(os.environ.get("COVSIM_TURNS", "0"))
        return cls(job, os.environ.get("COVSIM_FIRST_JOB", job), restarts, earlier + restarts)

    def exports_for_a_successor(self) -> str:
        return f"export COVSIM_FIRST_JOB={int(self.first_job)} COVSIM_TURNS={self.number + 1}"
