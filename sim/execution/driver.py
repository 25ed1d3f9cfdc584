"""The driver: it keeps the workers fed, commits what they return, and keeps the summary current."""

import math
import time
from collections import Counter, deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from estimators.errors import InputError
from sim.config.request import Request
from sim.config.schema import ExternalConfig, SlurmConfig
from sim.execution import runlog
from sim.execution.block import WRONG_RETURN, BlockResult
from sim.execution.clusters import Cluster, ExternalCluster, LocalCluster
from sim.execution.dispatch import Dispatcher
from sim.execution.planner import Planner
from sim.execution.progress import RateMeter, Reporter, Standing
from sim.execution.stopping import TIME_LIMIT, WALLTIME, ClusterError, StopRequest
from sim.store.chunks import DamagedChunkError
from sim.store.journal import Marker, read_journal
from sim.store.lock import LockLostError
from sim.store.manifest import JOURNAL
from sim.store.summary import read_summary_files, write_summary
from sim.store.tally import Tally
from sim.store.totals import Totals
from sim.store.writer import StoreWriter
from sim.wording import count

FINISHED = "finished"
_TICK_SECONDS = 0.25
_SUMMARY_SECONDS = 30.0
_LONGEST_BLOCK_SECONDS = 300.0
#: Blocks are made long enough that the workers together return no more than the driver commits with ease.
_BLOCKS_PER_SECOND = 50
#: With this many failures in every scenario and nothing completed, everything is taken to fail.
_HOPELESS = 32
#: With this many wrong return values and nothing completed, a method is taken to have a mistake.
_MISSHAPEN = 4
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class RunResult:
    #: FINISHED, or why the run stopped early.
    outcome: str
    done: int
    planned: int
    computed: int

    @property
    def finished(self) -> bool:
        return self.outcome == FINISHED


def run_study(request: Request, stop: StopRequest, reporter: Reporter, walltime_left: float = math.inf) -> RunResult:
    """Compute what the store lacks. Bad input raises InputError; anything resumable is an outcome."""
    began = time.monotonic()
    deadline = min((began + (request.time_limit or math.inf), TIME_LIMIT), (began + walltime_left, WALLTIME))
    with StoreWriter(request.out, request.plan) as store:
        try:
            return _Driver(request, store, stop, reporter, deadline).run()
        finally:
            reporter.close()


class _Driver:
    def __init__(
        self, request: Request, store: StoreWriter, stop: StopRequest, reporter: Reporter, deadline: tuple[float, str]
    ) -> None:
        self._request, self._store, self._stop, self._reporter = request, store, stop, reporter
        self._deadline = deadline
        self._manifest = store.manifest
        self._tally = Tally(store.manifest, store.markers)
        self._totals = Totals(store.manifest)
        self._planner = Planner(self._tally)
        self._dispatcher = Dispatcher(store.manifest, store.scenarios)
        #: Stored blocks still to verify and add to the totals, which is done while the workers compute.
        self._unverified, store.markers = deque(store.markers), []
        self._damaged: list[Marker] = []
        self._cluster: Cluster | None = None
        self._workers = self._computed = 0
        self._meter, self._rate = RateMeter(), 0.0
        self._warned: set[str] = set()
        self._began = time.monotonic()
        self._tick_due = self._summary_due = 0.0
        self._entry = runlog.new_entry(request.cluster.kind)

    def run(self) -> RunResult:
        self._manifest.runs.append(self._entry)
        try:
            self._store.save_manifest()
            with ExitStack() as resources:
                outcome = self._work(resources)
        except (ClusterError, LockLostError) as error:
            outcome = str(error)
        except OSError as error:
            outcome = f"cannot write to the store: {error.strerror or error}"
        except InputError as error:
            with suppress(OSError, LockLostError):
                self._finish(str(error))
            raise
        try:
            self._finish(outcome)
        except (OSError, LockLostError) as error:
            if outcome == FINISHED:
                outcome = f"cannot write the summary: {getattr(error, 'strerror', None) or error}"
        return RunResult(outcome, *self._tally.progress(), self._computed)

    def _work(self, resources: ExitStack) -> str:
        while True:
            self._verify_some()
            if not self._unverified:
                self._refuse_hopeless()
                if self._planner.advance(self._tally, self._totals):
                    self._store.save_manifest()
                if not (self._dispatcher.in_flight or self._planner.waiting()):
                    return FINISHED
            if reason := self._stop.reason or (time.monotonic() > self._deadline[0] and self._deadline[1]):
                self._commit(self._dispatcher.receive(0))
                return reason
            if self._cluster is None and self._planner.waiting():
                self._cluster = self._start_cluster(resources)
            if time.monotonic() >= self._tick_due:
                self._tick()
            self._feed()
            self._commit(self._dispatcher.receive(0 if self._unverified else 0.05))

    def _start_cluster(self, resources: ExitStack) -> Cluster:
        config = self._request.cluster
        if isinstance(config, SlurmConfig):
            from sim.execution.slurm.cluster import start_slurm_cluster

            return start_slurm_cluster(resources, config, Path(self._store.root), self._reporter)
        return (
            ExternalCluster(resources, config)
            if isinstance(config, ExternalConfig)
            else LocalCluster(resources, config)
        )

    def _feed(self) -> None:
        if self._cluster is None:
            return
        now, workers = time.monotonic(), max(self._workers, 1)
        # Blocks grow with the run, so an interruption costs a small share of it and a long run few files.
        wanted = max((now - self._began) / 20, 0.5, workers / _BLOCKS_PER_SECOND)
        seconds = min(wanted, _LONGEST_BLOCK_SECONDS, self._cluster.longest_block, (self._deadline[0] - now) / 4)
        while self._dispatcher.in_flight < 2 * workers + 1 and (block := self._planner.take(workers, seconds)):
            self._dispatcher.send(self._cluster.client, block)

    def _commit(self, results: list[BlockResult]) -> None:
        if not results:
            return
        self._store.commit([(result.marker, result.chunk) for result in results])
        for result in results:
            block = result.marker.block
            self._tally.add(result.marker)
            self._totals.add(block, result.sums)
            self._planner.finished(block, result.seconds)
            self._computed += block.size
            for message in result.warnings:
                if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
                    self._warned.add(message)
                    self._reporter.say(f"warning: {message}")

    def _verify_some(self) -> None:
        until = time.monotonic() + 0.05
        while self._unverified and time.monotonic() < until:
            marker = self._unverified.popleft()
            try:
                self._totals.add_stored(self._store.folder, marker)
            except DamagedChunkError:
                self._damaged.append(marker)
        if self._damaged and not self._unverified:
            self._reporter.say(f"Recomputing {count(len(self._damaged), 'block')} found missing or damaged.")
            self._store.drop(self._damaged)
            self._tally = Tally(self._manifest, read_journal(self._store.folder / JOURNAL)[0])
            while self._damaged:
                self._planner.redo(self._damaged.pop().block)

    def _tick(self) -> None:
        if self._cluster is not None:
            self._workers = self._cluster.maintain(self._planner.waiting() + self._dispatcher.in_flight)
            self._entry["workers"] = max(self._workers, self._entry.get("workers", 0))
        now = time.monotonic()
        self._report()
        self._tick_due = time.monotonic() + max(_TICK_SECONDS, 20 * (time.monotonic() - now))
        if now >= self._summary_due and not self._unverified and not self._damaged:
            self._write_summary()
            self._summary_due = now + max(_SUMMARY_SECONDS, 30 * (time.monotonic() - now))

    def _report(self) -> None:
        done, planned = self._tally.progress()
        figures: dict[str, list[float]] = {}
        for scenario in self._manifest.scenarios:
            for method in self._manifest.method_ids:
                for name, value in self._manifest.study.running(self._totals.averages(scenario.id, method)).items():
                    if not math.isnan(value):
                        figures.setdefault(name, []).append(value)
        failed = sum(cell.failed for cell in self._tally.all_cells())
        means = {name: sum(values) / len(values) for name, values in figures.items()}
        self._rate = self._meter.update(done) or self._rate
        standing = Standing(done, planned, failed, self._workers, self._rate or None, means)
        self._store.lock.publish(rate=standing.rate, seconds_left=standing.seconds_left, workers=self._workers)
        self._reporter.update(standing)

    def _refuse_hopeless(self) -> None:
        replicates = self._manifest.plan.replicates
        for name in self._manifest.method_ids.keys() - set(self._tally.proven_methods()):
            reasons = sum((self._tally.cells(s.id)[name].reasons for s in self._manifest.scenarios), Counter[str]())
            wrong = Counter({reason: times for reason, times in reasons.items() if reason.startswith(WRONG_RETURN)})
            if wrong.total() >= min(_MISSHAPEN, replicates):
                raise InputError(f"method {name}: {wrong.most_common(1)[0][0].removeprefix(WRONG_RETURN)}")
        least = min(_HOPELESS, replicates)
        if all(cell.completed == 0 and cell.failed >= least for cell in self._tally.all_cells()):
            first = self._tally.failures()[0]
            raise InputError(
                f"every replicate so far has failed, so the run was stopped. Method {first['method']}: "
                f"{first['reason']}. For the traceback: covsim replay {self._store.root} --replicate 0"
            )

    def _finish(self, outcome: str) -> None:
        if self._computed:
            self._report()
        seconds = round(time.monotonic() - self._began, 3)
        self._entry |= {
            "outcome": outcome,
            "seconds": seconds,
            "replicates": self._computed,
            "rate": self._rate or None,
        }
        if outcome == FINISHED and not self._computed and self._summary_is_current():
            self._manifest.runs.pop()  # the log is of runs that contributed
            self._store.save_manifest()
            return
        self._store.save_manifest()
        if not self._unverified and not self._damaged:
            self._write_summary()

    def _summary_is_current(self) -> bool:
        summary = read_summary_files(self._store.root, self._manifest)
        return summary is not None and summary[1] == self._store.position and self._summary_due == 0

    def _write_summary(self) -> None:
        from sim.store.cube import build_cube  # xarray loads while the workers start

        self._store.lock.check()
        cube = build_cube(self._manifest, self._tally, self._totals)
        write_summary(self._store.root, cube, self._manifest, self._store.position)
