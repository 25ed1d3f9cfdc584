"""`covsim submit`: check a study, and hand its driver to Slurm."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution import runlog
from sim.execution.dispatch import Dispatcher
from sim.execution.slurm.commands import SlurmError, call, require
from sim.execution.slurm.script import driver_script, log_folder
from sim.store.cube import build_cube
from sim.store.summary import write_summary
from sim.store.tally import Tally
from sim.store.totals import Totals
from sim.store.writer import StoreWriter, reconcile


def batch_script(request: Request, arguments: Sequence[str]) -> str:
    """The script that runs `covsim ARGUMENTS` as a job, once the study has passed every check."""
    if not isinstance(request.cluster, SlurmConfig):
        raise InputError(f"submit needs cluster=slurm or a site profile, not a {request.cluster.kind} cluster")
    manifest, scenarios, _ = reconcile(request.out, request.plan)
    Dispatcher(manifest, scenarios)  # refuses code that cannot be sent to workers
    return driver_script(request.cluster, request.out, arguments)


def submit(request: Request, script: str) -> tuple[str, Path]:
    """The job's id and log. The store is created first, so that `covsim status` works while the job waits."""
    require("sbatch")
    try:
        call("sbatch", "--test-only", script=script)  # before anything is written
    except SlurmError as error:
        raise InputError(f"Slurm rejected the job: {error}") from None
    logs = log_folder(request.out)
    with StoreWriter(request.out, request.plan) as store:
        logs.mkdir(exist_ok=True)
        try:
            # Held until the lock is free again, or a prompt driver would find a live writer.
            job = call("sbatch", "--parsable", "--hold", script=script).strip().split(";")[0]
        except SlurmError as error:
            raise InputError(f"Slurm rejected the job: {error}") from None
        try:
            (logs / f"driver-{job}.sbatch").write_text(script, "utf-8")
            store.manifest.runs.append(runlog.new_entry("slurm") | {"slurm_job": job, "outcome": "submitted"})
            store.save_manifest()
            if not store.markers:
                cube = build_cube(store.manifest, Tally(store.manifest), Totals(store.manifest))
                write_summary(store.root, cube, store.manifest, store.position)
        except BaseException:
            with suppress(SlurmError):
                call("scancel", job)
            raise
    try:
        call("scontrol", "release", job)
    except SlurmError as error:
        raise InputError(f"job {job} was submitted but is held ({error}); try `scontrol release {job}`") from None
    return job, logs / f"driver-{job}.log"
