"""The notice is a file in a store's log folder. It names the driver's job, and tells workers how to connect.

Worker jobs read it when they start. So they can survive a requeue of the driver, and keep their place in the queue.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from sim.store.files import write_atomically


@dataclass(frozen=True)
class Notice:
    #: None if the driver runs outside Slurm.
    job: str | None
    cluster: str | None
    workers_name: str
    #: The workers' arguments; None while no driver listens.
    arguments: list[str] | None = None
    #: The id of the job array, if the study runs as one. `job` is then the job that merges the shards.
    array: str | None = None

    def post(self, logs: Path) -> None:
        write_atomically(logs / "driver.json", json.dumps(asdict(self)).encode())

    @classmethod
    def read(cls, logs: Path) -> Self | None:
        """None if no driver is expected. It may raise OSError."""
        try:
            return cls(**json.loads((logs / "driver.json").read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    @staticmethod
    def remove(logs: Path) -> None:
        (logs / "driver.json").unlink(missing_ok=True)
