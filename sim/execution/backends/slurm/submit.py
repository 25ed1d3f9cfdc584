"""`covsim submit`: check a study and submit it to Slurm, either as a driver job or as a job array and a merge job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution.backends.slurm import script
from sim.execution.backends.slurm.commands import Job, Slurm, SlurmError, require
from sim.execution.backends.slurm.job_settings import save_job_settings, saved_job_settings
from sim.execution.backends.slurm.notice import Notice
from sim.execution.messages.payload import payloads
from sim.execution.preflight.open_store import Preflight
from sim.execution.reporting import runlog
from sim.store.array import JobArray, remove_shards
from sim.store.controls import Control
from sim.store.counts import Counts
from sim.store.cube import build_cube
from sim.store.files import log_folder
from sim.store.sums import StudySums
from sim.updating.extension import reconcile
from sim.updating.gathering import gather
from sim.updating.writer import StoreWriter
from sim.wording import count

#: The variants of one batch script. They differ in how they ask for memory, because sites differ in that.
Script = list[str]


def batch_scripts(request: Request, arguments: Sequence[str]) -> list[Script]:
    """Check the config, and return the batch scripts.

    There is one for the job that runs `covsim ARGUMENTS`, or else one for a job array and one for its merge.
    """
    update, config = reconcile(request), _config(request)
    payloads(update.scenarios, update.sources)  # refuses code that cannot be sent to workers
    if config.mode != "array":
        return [script.driver_scripts(config, request.out, arguments)]
    if request.repair.retry_failed:
        raise InputError("cluster.mode=array cannot retry failures. Use `covsim resume --retry-failed`, or --redo")
    every = range(1, _shards(request) + 1)
    return [script.array_scripts(config, request.out, every), script.merge_scripts(config, request.out)]


def submit(request: Request, scripts: list[Script], say: Callable[[str], None]) -> str:
    """Submit the study, and return the message for the user.

    The store is created first, so that `covsim status` works while the job waits.
    """
    require("sbatch")
    config = _config(request)
    submission = _Submission(request, config, script.slurm_for(config, say))
    waiting = submission.queued_job()
    if waiting is not None:
        return submission.extend(waiting, say)
    submission.test("the job", *scripts)
    if config.mode == "jobs":
        submission.test("the workers' jobs", script.worker_scripts(config, request.out, "covsim-test", config.cores))
    if JobArray.read(request.out) is not None:
        gather(request.out, say, removes_unfinished=config.mode != "array")
    preflight = Preflight(request, say, lambda: None)
    with submission.released_afterwards(), preflight.writer() as store:
        if submission.queued_job() is not None:
            raise InputError(f"{request.out} has just been submitted by another command")
        log_folder(request.out).mkdir(exist_ok=True)
        if config.mode == "array":
            return submission.as_array(store, scripts[1], preflight.controls.for_shards())
        return submission.as_job(store, scripts[0])


@dataclass
class _Submission:
    request: Request
    config: SlurmConfig
    slurm: Slurm
    #: The submitted jobs. They are on hold until the store's lock is released, because a job that started at once would
    #: find the store locked.
    held: list[str] = field(default_factory=list)

    def test(self, what: str, *scripts: Script) -> None:
        """Ask Slurm whether it would accept the scripts. This is done before anything is written."""
        for own in scripts:
            try:
                self.slurm.insist("sbatch", lambda own=own: self.slurm.sbatch(own, "--test-only"), retries=3)  # type: ignore[misc]
            except SlurmError as error:
                raise InputError(f"Slurm rejected {what}: {error}") from None

    def queued_job(self) -> Job | None:
        """The job that an earlier submission of this store still has in the queue."""
        notice = Notice.read(log_folder(self.request.out))
        if notice is None or notice.job is None:
            return None
        slurm = Slurm(self.slurm.say, notice.cluster, self.slurm.timeout)
        try:
            found = slurm.jobs(f"--jobs={notice.job}")
            found |= slurm.jobs(f"--name={notice.workers_name}") if notice.array else {}
        except SlurmError as error:
            raise InputError(f"Slurm does not say whether job {notice.job} of this store has ended: {error}") from None
        return next((job for job in found.values() if not job.has_ended), None)

    def extend(self, job: Job, say: Callable[[str], None]) -> str:
        """Change the study of a job that is still pending.

        That works because a driver reads its study from the store when it starts.
        """
        store, notice = self.request.out, Notice.read(log_folder(self.request.out))
        jobs = job.id if notice is None else " ".join(filter(None, [notice.job, notice.array]))
        way_on = f"Wait for it to end, or stop it with `scancel {jobs}`; then submit again"
        is_alike = saved_job_settings(store, job.id) == (self.config, self.request.time_limit)
        if job.state != "PENDING" or not is_alike:
            other = ""
            if job.state == "PENDING" and self.config.mode != "array":
                other = ", with other cluster settings"
            raise InputError(f"{store} is already submitted: job {job.id} is {job}{other}. {way_on}")
        with Preflight(self.request, say, lambda: None).writer() as writer:
            _summarise_if_empty(writer)
        now = self.queued_job()
        if now is None or now.state != "PENDING":
            raise InputError(f"job {job.id} has just started, and may have missed this change. {way_on}")
        log = log_folder(store) / f"driver-{job.id}.log"
        return f"The store's job {job.id} is still queued, and will run the study as it is now.\nLog:   {log}"

    def as_job(self, store: StoreWriter, own: Script) -> str:
        root, logs = self.request.out, log_folder(self.request.out)
        job = self._hold(own, script.driver_name(self.config, root))
        (logs / f"driver-{job}.sbatch").write_text(own[0], "utf-8")
        self._record(store, Notice(job, self.slurm.cluster, script.workers_name(root, job)), job)
        return f"Submitted job {job}.\nLog:   {logs / f'driver-{job}.log'}"

    def as_array(self, store: StoreWriter, merge: Script, controls: Sequence[Control]) -> str:
        root, logs, counts = self.request.out, log_folder(self.request.out), Counts(store.manifest, store.markers)
        if all(cell.committed >= store.manifest.plan.replicates for cell in counts.all_cells()):
            remove_shards(root)
            job = self._hold(merge, script.driver_name(self.config, root))  # it brings the summary up to date
            self._record(store, Notice(job, self.slurm.cluster, script.workers_name(root, "array")), job)
            return f"Submitted job {job}. No shard has anything left to compute.\nLog:   {logs / f'merge-{job}.log'}"
        array = JobArray.for_what_is_missing(root, store.manifest, counts, _shards(self.request), controls)
        shards, name = array.unfinished(counts), script.workers_name(root, "array")
        own = script.array_scripts(self.config, root, shards)
        tasks = self._hold(own, name)
        job = self._hold(merge, script.driver_name(self.config, root), f"--dependency=afterany:{tasks}")
        (logs / f"array-{tasks}.sbatch").write_text(own[0], "utf-8")
        self._record(store, Notice(job, self.slurm.cluster, name, array=tasks), tasks)
        return (
            f"Submitted job {tasks}, an array of {len(shards):,} of {count(array.total, 'shard')}, and job {job}, "
            f"which merges them.\nLog:   {logs / f'merge-{job}.log'}"
        )

    def _hold(self, own: Script, name: str, *options: str) -> str:
        try:
            self.held.append(self.slurm.submit_once(own, name, "--hold", *options).partition("_")[0])
        except SlurmError as error:
            raise InputError(f"Slurm rejected the job: {error}") from None
        return self.held[-1]

    def _record(self, store: StoreWriter, notice: Notice, job: str) -> None:
        save_job_settings(self.request, job)
        notice.post(log_folder(store.root))
        store.manifest.runs.append(runlog.new_entry("slurm") | {"slurm_job": job, "outcome": "submitted"})
        store.save_manifest()
        _summarise_if_empty(store)

    @contextmanager
    def released_afterwards(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            if self.held:
                self.slurm.cancel(*self.held)
            raise
        try:
            self.slurm.call("scontrol", "release", ",".join(self.held))
        except SlurmError as error:
            again = " ".join(self.slurm.command("scontrol", "release", ",".join(self.held)))
            raise InputError(
                f"job {self.held[0]} was submitted, but Slurm did not release it ({error}). "
                f"If it is still in the queue, try `{again}`. If not, submit the study again."
            ) from None


def _summarise_if_empty(store: StoreWriter) -> None:
    if not store.markers:
        store.save_summary(build_cube(store.manifest, Counts(store.manifest), StudySums(store.manifest)))


def _shards(request: Request) -> int:
    config = _config(request)
    return min(config.shards or script.allocation_tasks(config), request.plan.replicates)


def _config(request: Request) -> SlurmConfig:
    if not isinstance(request.cluster, SlurmConfig):
        hint = ". Use `covsim run`, whose driver submits the workers" if request.cluster.kind == "dask" else ""
        raise InputError(f"submit needs cluster=slurm or a site profile, not a {request.cluster.kind} cluster{hint}")
    return request.cluster
