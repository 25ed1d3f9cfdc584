"""`covsim submit`: check a study, and hand its driver to Slurm."""

from collections.abc import Callable, Sequence
from pathlib import Path

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution.backends.slurm.commands import SlurmError, require
from sim.execution.backends.slurm.notice import Notice
from sim.execution.backends.slurm.script import driver_name, driver_scripts, slurm_for, workers_name
from sim.execution.messages.payload import payloads
from sim.execution.preflight.open_store import Preflight
from sim.execution.reporting import runlog
from sim.execution.slurm.job_settings import save_job_settings
from sim.store.counts import Counts
from sim.store.cube import build_cube
from sim.store.extension import reconcile
from sim.store.files import log_folder
from sim.store.sums import StudySums


def batch_scripts(request: Request, arguments: Sequence[str]) -> list[str]:
    """The script that runs `covsim ARGUMENTS` as a job, and its variants; once the config has been checked."""
    prospect = reconcile(request)
    payloads(prospect.scenarios, prospect.sources)  # refuses code that cannot be sent to workers
    return driver_scripts(_config(request), request.out, arguments)


def submit(request: Request, scripts: list[str], say: Callable[[str], None]) -> tuple[str, Path]:
    """The job's id and log. The store is created first, so that `covsim status` works while the job waits."""
    require("sbatch")
    config, logs = _config(request), log_folder(request.out)
    slurm = slurm_for(config, say)
    try:
        slurm.insist("sbatch", lambda: slurm.sbatch(scripts, "--test-only"), retries=3)  # before anything is written
    except SlurmError as error:
        raise InputError(f"Slurm rejected the job: {error}") from None
    with Preflight(request, say, lambda: None).writer() as store:
        logs.mkdir(exist_ok=True)
        try:
            # Held until the lock is free again, or a prompt driver would find a live writer.
            job = slurm.submit_once(scripts, driver_name(config, request.out), "--hold")
        except SlurmError as error:
            raise InputError(f"Slurm rejected the job: {error}") from None
        try:
            (logs / f"driver-{job}.sbatch").write_text(scripts[0], "utf-8")
            save_job_settings(request, job)
            Notice(job, slurm.cluster, workers_name(request.out, job)).post(logs)
            store.manifest.runs.append(runlog.new_entry("slurm") | {"slurm_job": job, "outcome": "submitted"})
            store.save_manifest()
            if not store.markers:
                store.save_summary(build_cube(store.manifest, Counts(store.manifest), StudySums(store.manifest)))
        except BaseException:
            slurm.cancel(job)
            raise
    try:
        slurm.call("scontrol", "release", job)
    except SlurmError as error:
        again = " ".join(slurm.command("scontrol", "release", job))
        raise InputError(f"job {job} was submitted but is held ({error}); try `{again}`") from None
    return job, logs / f"driver-{job}.log"


def _config(request: Request) -> SlurmConfig:
    if not isinstance(request.cluster, SlurmConfig):
        raise InputError(f"submit needs cluster=slurm or a site profile, not a {request.cluster.kind} cluster")
    return request.cluster
