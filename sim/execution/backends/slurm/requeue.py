"""Running the driver as a Slurm job. It stops before the walltime ends, and has the job requeued."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import SlurmConfig
from sim.execution.backends.slurm.commands import ENDED, SlurmError
from sim.execution.backends.slurm.job_settings import end_with_shell, save_job_settings
from sim.execution.backends.slurm.notice import Notice
from sim.execution.backends.slurm.script import (
    driver_name,
    driver_scripts,
    driver_seconds,
    slurm_for,
    warning_seconds,
    workers_name,
)
from sim.execution.backends.slurm.turn import Turn
from sim.execution.driver.loop import RunResult, run_study
from sim.execution.messages.stopping import TERMINATED, WALLTIME, StartFailedError, StopRequest
from sim.execution.reporting.progress import Reporter
from sim.store.files import log_folder
from sim.store.manifest import Manifest

#: Slurm kills a job half a minute after signalling it, so no command may take long.
_COMMAND_SECONDS = 6.0
_LONGEST_WAIT_SECONDS = 600.0


class _Fate(Enum):
    RUNNING = auto()
    #: Pre-empted under PreemptMode=CANCEL, or past its time limit.
    TAKEN_AWAY = auto()
    REQUEUED = auto()
    CANCELLED = auto()
    UNKNOWN = auto()


def run_as_job(request: Request, arguments: Sequence[str], stop: StopRequest, reporter: Reporter) -> RunResult:
    """Run the study in this job. `arguments` are the job's command-line arguments."""
    config, turn = request.cluster, Turn.of_this_job()
    if turn is None or not isinstance(config, SlurmConfig):
        raise InputError("this script must be submitted with sbatch, and needs a Slurm cluster config")
    used = time.time() - float(os.environ.get("COVSIM_JOB_STARTED", time.time()))
    as_submitted = request
    if request.time_limit is not None:
        request = replace(request, time_limit=max(request.time_limit - _seconds_spent(request, turn), 1e-3))
    relay = _Relay(request, config, turn, arguments, reporter, time.monotonic() + driver_seconds(config) - used)
    is_open = False

    def once_saved() -> None:
        nonlocal is_open
        save_job_settings(as_submitted, turn.first_job)
        is_open = True

    end_with_shell()
    try:
        walltime_left = driver_seconds(config) - warning_seconds(config) - used
        return run_study(request, stop, reporter, walltime_left, relay.hand_over, once_saved)
    except (InputError, OSError) as error:
        if is_open or not (request.was_submitted and "COVSIM_SHELL" in os.environ):
            raise
        # The same study passed its checks when it was submitted, so the problem is temporary or lies with this node.
        relay.leave_to_shell()
        raise StartFailedError(str(error)) from None
    finally:
        relay.dismiss_workers_unless_handed_over()


def _seconds_spent(request: Request, turn: Turn) -> float:
    """The seconds used by the job's earlier turns. They count towards `time_limit`."""
    with suppress(InputError):
        runs = Manifest.read(request.out).runs
        return sum(run.get("seconds", 0) for run in runs if turn.first_job in (run["slurm_job"], run.get("first_job")))
    return 0.0


class _Relay:
    def __init__(
        self,
        request: Request,
        config: SlurmConfig,
        turn: Turn,
        arguments: Sequence[str],
        reporter: Reporter,
        end: float,
    ) -> None:
        """`end` is when the job's walltime runs out."""
        self._end = end
        self._store, self._config, self._turn, self._arguments = request.out, config, turn, arguments
        self._say = reporter.say
        self._slurm = slurm_for(config, reporter.say, _COMMAND_SECONDS)
        self._workers_name = workers_name(request.out, turn.first_job)
        self._has_handed_over = False

    def hand_over(self, result: RunResult) -> bool:
        """Arrange another turn if one is needed, and return whether one will follow."""
        if result.outcome in (WALLTIME, TERMINATED) or result.may_pass:
            self._has_handed_over = self._arrange(result)
        return self._has_handed_over

    def leave_to_shell(self) -> None:
        self._has_handed_over = self._turn.number < self._config.max_requeues

    def dismiss_workers_unless_handed_over(self) -> None:
        """Cancel the worker jobs, unless another turn follows.

        Those of an earlier turn would otherwise keep waiting if this turn needed no workers.
        """
        if self._turn.number and not self._has_handed_over:
            self._slurm.cancel(f"--name={self._workers_name}")

    def _arrange(self, result: RunResult) -> bool:
        turn, most, fate = self._turn, self._config.max_requeues, self._fate()
        if fate is _Fate.REQUEUED:
            self._say(f"Slurm is requeueing job {turn.job}.")
            return self._announce(turn.job)
        if fate is _Fate.CANCELLED:
            return False
        if fate is _Fate.UNKNOWN and result.outcome == TERMINATED:
            self._say("Not requeueing: Slurm does not say whether the job was cancelled or pre-empted.")
            return False
        if turn.number >= most:
            self._say(f"Not requeueing: the job has reached the limit cluster.max_requeues={most}.")
            return False
        self._say(f"Requeueing job {turn.job} ({turn.number + 1} of at most {most}): {result.outcome}.")
        self._announce(turn.job)
        # Slurm's controller may be restarting. Keep trying within the walltime, unless this job is about to be killed.
        give_up = min(self._end, time.monotonic() + _LONGEST_WAIT_SECONDS) if result.outcome != TERMINATED else 0
        while True:
            try:
                self._slurm.insist("scontrol requeue", self._requeue, retries=3)
                return True
            except SlurmError as error:
                if not error.will_pass or time.monotonic() > give_up - 30:
                    self._say(f"Slurm refused to requeue the job, so a new one is submitted: {error}")
                    return self._submit_successor()

    def _requeue(self) -> str:
        try:
            return self._slurm.call("scontrol", "requeue", self._turn.job, retries=0)
        except SlurmError:
            # Otherwise the requeue worked, and scontrol was killed together with the job.
            if self._fate(retries=0) is not _Fate.REQUEUED:
                raise
            return ""

    def _submit_successor(self) -> bool:
        config = replace(self._config, setup=[self._turn.exports_for_a_successor(), *self._config.setup])
        scripts, name = driver_scripts(config, self._store, self._arguments), driver_name(config, self._store)
        try:
            job = self._slurm.submit_once(scripts, name, f"--dependency=afterany:{self._turn.job}")
        except SlurmError as error:
            self._say(f"Slurm refused that too: {error}")
            return False
        self._say(f"Submitted job {job}, which continues the study.")
        return self._announce(job)

    def _announce(self, job: str) -> bool:
        with suppress(OSError):
            Notice(job, self._slurm.cluster, self._workers_name).post(log_folder(self._store))
        return True

    def _fate(self, retries: int = 3) -> _Fate:
        """Ask Slurm what has happened to this job.

        A cancelled job and a pre-empted job get the same signal and are both COMPLETING, so other columns must tell
        them apart.
        """
        columns = "--Format=State:|,Reason:|,PreemptTime:|,StartTime:|,RestartCnt:|"
        try:
            ((state, reason, preempted, started, restarts, *_),) = self._slurm.listing(
                f"--jobs={self._turn.job}", columns, retries
            )
            if int(restarts) > self._turn.restarts or state in ("PENDING", "REQUEUED"):
                return _Fate.REQUEUED
        except (SlurmError, ValueError) as error:
            self._say(f"squeue does not give the state of job {self._turn.job}: {error}")
            return _Fate.UNKNOWN
        if state not in ENDED:  # it may also be SIGNALING, STOPPED or RESIZING
            return _Fate.RUNNING
        was_preempted = preempted[:1].isdigit() and preempted >= started  # in this turn, not an earlier one
        was_taken = was_preempted or state in ("PREEMPTED", "TIMEOUT") or reason == "TimeLimit"
        return _Fate.TAKEN_AWAY if was_taken else _Fate.CANCELLED
