"""The settings of a submitted study's jobs.

A job needs only these and its store, so the user can go on editing the project's files.
"""

import json
import os
import signal
import threading
import time
from dataclasses import asdict
from pathlib import Path

from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution.backends.slurm.turn import Turn
from sim.store.files import log_folder, write_atomically
from sim.updating.recovery import read_or_rebuild


def save_job_settings(request: Request, first_job: str) -> None:
    """Save the settings beside the store. They are not saved in it, because `cluster.setup` may hold secrets."""
    settings = {"cluster": asdict(request.cluster), "time_limit": request.time_limit}
    _path(request.out, first_job).parent.mkdir(exist_ok=True)
    write_atomically(_path(request.out, first_job), json.dumps(settings).encode())


def saved_job_settings(store: Path, first_job: str) -> tuple[SlurmConfig, float | None] | None:
    """The saved cluster config and time limit, or None if none were saved for this job."""
    if not _path(store, first_job).exists():
        return None
    settings = json.loads(_path(store, first_job).read_bytes())
    return SlurmConfig(**settings["cluster"]), settings["time_limit"]


def request_of_this_job(store: Path) -> Request | None:
    """The request that this job resumes.

    None in the first turn of a script that was submitted by hand, because its study has not been started yet.
    """
    turn = Turn.of_this_job()
    settings = None if turn is None else saved_job_settings(store, turn.first_job)
    if settings is None:
        return None
    return Request(read_or_rebuild(store, []).plan, store, *settings, is_resume=True, was_submitted=True)


def end_with_shell() -> None:
    """Kill this process when its batch script ends.

    Slurm does not always find the processes of a batch script that has been killed.
    """

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGKILL)

    if "COVSIM_SHELL" in os.environ:
        threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def _path(store: Path, first_job: str) -> Path:
    return log_folder(store) / f"driver-{first_job}.json"
