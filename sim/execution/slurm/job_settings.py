"""How a submitted study runs. With these and its store, a job needs none of the user's files, which may be edited."""

import json
from dataclasses import asdict
from pathlib import Path

from sim.config.request import Request
from sim.config.schema import SCIENCE_KEYS, SlurmConfig
from sim.execution.backends.slurm.turn import Turn
from sim.store.files import log_folder, write_atomically
from sim.store.recovery import read_or_rebuild


def save_job_settings(request: Request, first_job: str) -> None:
    """Beside the store and not in it, because `cluster.setup` may hold secrets."""
    settings = {"cluster": asdict(request.cluster), "time_limit": request.time_limit}
    _path(request.out, first_job).parent.mkdir(exist_ok=True)
    write_atomically(_path(request.out, first_job), json.dumps(settings).encode())


def request_of_this_job(store: Path) -> Request | None:
    """None in the first turn of a script that was submitted by hand, which has yet to start its study."""
    turn = Turn.of_this_job()
    if turn is None or not _path(store, turn.first_job).exists():
        return None
    settings = json.loads(_path(store, turn.first_job).read_bytes())
    plan = read_or_rebuild(store, []).plan
    cluster = SlurmConfig(**settings["cluster"])
    return Request(plan, store, cluster, settings["time_limit"], chosen=frozenset(SCIENCE_KEYS), is_resume=True)


def _path(store: Path, first_job: str) -> Path:
    return log_folder(store) / f"driver-{first_job}.json"
