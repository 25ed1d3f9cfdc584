"""The notice in a store's log folder: which job drives it, and where workers find the driver.

Worker jobs read it when they start, so they outlast a turn of the driver and keep their place in the queue.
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
    #: The job array, if the study runs as one. `job` is then its merge.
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
