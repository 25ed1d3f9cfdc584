"""A turn is one period in which the driver's job runs. A requeue, or a successor job, starts the next turn."""

import os
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Turn:
    job: str
    #: The job that the user submitted. It differs from `job` if Slurm refused a requeue and a new job took its place.
    first_job: str
    #: `restarts` is how often Slurm has restarted this job. `number` counts all earlier turns, also those of other
    #: jobs.
    restarts: int
    number: int

    @classmethod
    def of_this_job(cls) -> Self | None:
        job = os.environ.get("SLURM_JOB_ID")
        if job is None:
            return None
        restarts = int(os.environ.get("SLURM_RESTART_COUNT", "0"))
        earlier = int(os.environ.get("COVSIM_TURNS", "0"))
        return cls(job, os.environ.get("COVSIM_FIRST_JOB", job), restarts, earlier + restarts)

    def exports_for_a_successor(self) -> str:
        return f"export COVSIM_FIRST_JOB={int(self.first_job)} COVSIM_TURNS={self.number + 1}"
