"""A submitted job array owns its store, although it holds no lock until its shards are merged."""

from collections.abc import Callable
from pathlib import Path

from estimators.errors import InputError
from sim.execution.backends.slurm.commands import Slurm, SlurmError
from sim.execution.backends.slurm.notice import Notice
from sim.store.array import JobArray
from sim.store.files import log_folder


def take_over_from_array(root: Path, say: Callable[[str], None]) -> None:
    """Before a run: if the store's array has ended without its merge, add the results of the shards."""
    if JobArray.read(root) is not None:
        from sim.updating.gathering import gather  # it loads xarray

        refuse_while_array_runs(root)
        gather(root, say, removes_unfinished=True)


def refuse_while_array_runs(root: Path) -> None:
    notice = Notice.read(log_folder(root)) if JobArray.read(root) else None
    if notice is None or notice.array is None:
        return
    slurm = Slurm(lambda _: None, notice.cluster)
    try:
        jobs = slurm.jobs(f"--jobs={notice.job}") | slurm.jobs(f"--name={notice.workers_name}")
    except (SlurmError, OSError) as error:
        raise InputError(
            f"{root} belongs to the job array {notice.array}, and Slurm does not say whether that has ended: {error}. "
            f"If it has, delete {log_folder(root) / 'driver.json'}. Or give another out="
        ) from None
    if not all(job.has_ended for job in jobs.values()):
        cancel = " ".join(slurm.command("scancel", str(notice.job), notice.array))
        raise InputError(
            f"{root} belongs to the job array {notice.array}, which has not ended. Give another out=, wait for the "
            f"array, or cancel it with `{cancel}`. The results that its shards have saved are kept"
        )
