"""The driver. It supplies the workers with blocks, commits their results, and keeps the summary up to date."""

import errno
import importlib
import math
import shutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from estimators.errors import InputError
from sim.calls.blame import machine_trouble
from sim.calls.errors import CallError
from sim.calls.outcomes import WRONG_RETURN
from sim.config.request import Request
from sim.config.search import Solve
from sim.execution.backends.choice import start_backend
from sim.execution.backends.interface import Arrival, Backend, Work
from sim.execution.driver.run_state import RunState
from sim.execution.messages.orders import Order
from sim.execution.messages.stopping import TIME_LIMIT, WALLTIME, ClusterError, StoppedError, StopRequest
from sim.execution.preflight.open_store import Preflight
from sim.execution.preflight.resume_check import UncheckableError
from sim.execution.preflight.submitted_array import refuse_while_array_runs, take_over_from_array
from sim.execution.reporting import runlog
from sim.execution.reporting.progress import RateMeter, Reporter, Standing
from sim.execution.worker.threads import about_threads
from sim.store.counts import Counts
from sim.store.files import log_folder
from sim.store.journal import read_journal
from sim.store.lock import LockLostError
from sim.store.manifest import GROUP, JOURNAL, Manifest
from sim.store.summary import read_summary_files
from sim.updating.writer import LASTING, StoreWriter
from sim.wording import kind_of

FINISHED = "finished"
_TICK_SECONDS = 0.25
_FIRST_SUMMARY_SECONDS, _SUMMARY_SECONDS = 5.0, 30.0
_LONGEST_BLOCK_SECONDS = 300.0
#: Blocks are made long enough that all workers together return at most this many per second. The driver can easily
#: commit that many.
_BLOCKS_PER_SECOND = 25
#: The run stops if every method has failed this often in every scenario, and no replicate has completed.
_HOPELESS = 32
#: The run stops if a method has returned this many invalid values, and has never completed a replicate.
_MISSHAPEN = 4
_MOST_WARNINGS = 10
_MOST_SLOW_CALLS = 5


@dataclass(frozen=True)
class RunResult:
    #: FINISHED, or why the run stopped early.
    outcome: str
    done: int
    planned: int
    computed: int
    #: Whether the run stopped for a problem that might not occur in another attempt, later or on other nodes.
    may_pass: bool = False
    #: Whether another run has been arranged.
    is_handed_over: bool = False

    @property
    def finished(self) -> bool:
        return self.outcome == FINISHED


#: Is called with the result of a run, and may arrange another run. Returns whether that run will need the workers.
HandOver = Callable[[RunResult], bool]


def run_study(
    request: Request,
    stop: StopRequest,
    reporter: Reporter,
    walltime_left: float = math.inf,
    hand_over: HandOver = lambda _: False,
    once_saved: Callable[[], None] = lambda: None,
) -> RunResult:
    """Compute what the store lacks.

    Bad input raises InputError. If the run stops in a way that can be resumed, the result's `outcome` says why.
    `once_saved` is called when the store holds the study and its code.
    """
    began = time.monotonic()
    deadline = min((began + (request.time_limit or math.inf), TIME_LIMIT), (began + walltime_left, WALLTIME))

    def reason_to_stop() -> str | None:
        return stop.reason or (deadline[1] if time.monotonic() > deadline[0] else None)

    if getattr(request.cluster, "mode", None) == "array":
        raise InputError("cluster.mode=array works only with `covsim submit`. To compute one shard here, use shard=")
    shared = None if request.cluster.is_on_this_machine else log_folder(request.out) / "files"
    preflight = Preflight(request, reporter.say, reason_to_stop, shared)
    with ExitStack() as stack:
        stack.callback(reporter.close)
        try:
            take_over_from_array(request.out, reporter.say)
            store = stack.enter_context(preflight.writer(lambda: refuse_while_array_runs(request.out)))
            once_saved()
        except StoppedError as error:
            result = RunResult(str(error), *_progress(request), 0)
        except UncheckableError as error:
            result = RunResult(str(error), *_progress(request), 0, may_pass=True, is_handed_over=True)
            if not hand_over(result):
                raise
            return result
        except (OSError, InputError) as error:
            cause = machine_trouble(error)
            if cause is None or cause.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            result = RunResult(f"cannot open the store: {cause.strerror}", *_progress(request), 0, may_pass=True)
        else:
            if shared is not None:
                stack.callback(shutil.rmtree, shared, ignore_errors=True)
            return _Driver(request, store, preflight, reporter, reason_to_stop, deadline[0]).run(hand_over)
    return replace(result, is_handed_over=hand_over(result))


def _progress(request: Request) -> tuple[int, int]:
    with suppress(InputError, OSError):
        return Counts(Manifest.read(request.out), read_journal(request.out / GROUP / JOURNAL).markers).progress()
    return 0, request.plan.replicates * math.prod(map(len, request.plan.axes.values()))


class _Driver:
    def __init__(
        self,
        request: Request,
        store: StoreWriter,
        preflight: Preflight,
        reporter: Reporter,
        reason_to_stop: Callable[[], str | None],
        deadline: float,
    ) -> None:
        self._request, self._store, self._reporter = request, store, reporter
        self._reason_to_stop, self._deadline = reason_to_stop, deadline
        self._manifest = store.manifest
        self._state = RunState(store, preflight.seconds, reporter.say)
        self._preflight = preflight
        self._backend, self._is_started = Backend(), False
        self._workers = 0
        self._meter, self._rate = RateMeter(), 0.0
        self._warned: set[tuple[int, str]] = set()
        self._is_proven = False
        self._saved_stops = [scenario.stopped_at for scenario in self._manifest.scenarios]
        self._began = time.monotonic()
        self._tick_due = self._report_due = 0.0
        self._summary_due, self._has_summarised = self._began + _FIRST_SUMMARY_SECONDS, False
        self._entry = runlog.new_entry(
            request.cluster.kind, preflight.payloads[0].versions | store.update.sources.r_packages
        )

    def run(self, hand_over: HandOver) -> RunResult:
        self._manifest.runs.append(self._entry)
        with ExitStack() as resources:
            outcome, may_pass = self._work_until_it_ends(resources)
            # Save before releasing the workers. Slurm leaves little time after its signal, and can be slow to answer.
            try:
                self._finish(outcome)
            except (OSError, LockLostError) as error:
                if outcome == FINISHED:
                    outcome, may_pass = f"cannot write the summary: {error}", _may_pass(error)
                self._store.lock.leave_note(outcome)
            result = RunResult(outcome, *self._state.counts.progress(), self._state.computed, may_pass)
            result = replace(result, is_handed_over=hand_over(result))
            if result.is_handed_over:
                self._backend.keep_workers()
        return result

    def _work_until_it_ends(self, resources: ExitStack) -> tuple[str, bool]:
        try:
            self._store.save_manifest()
            return self._work(resources), False
        except ClusterError as error:
            return str(error), error.may_pass
        except (LockLostError, StoppedError) as error:
            return str(error), False
        except OSError as error:
            return f"cannot write to the store: {error.strerror or error}", _may_pass(error)
        except (InputError, CallError) as error:
            with suppress(OSError, LockLostError):
                self._finish(str(error))
            raise
        finally:
            self._backend.stop()

    def _work(self, resources: ExitStack) -> str:
        state = self._state
        while True:
            given_up = self._backend.given_up
            state.catch_up()
            if state.is_settled:
                self._refuse_hopeless()
            if state.blocks_to_come() == len(given_up) and not state.is_verifying:
                if given_up:
                    raise ClusterError(given_up[0], may_pass=True)
                if not self._begin_round():
                    return FINISHED
            if reason := self._reason_to_stop():
                self._backend.stop()
                self._commit(self._backend.results(0))
                return reason
            if not self._is_started and state.blocks_to_come():
                self._start_backend(resources)
            if time.monotonic() >= self._tick_due:
                self._tick()
            self._commit(self._backend.results(0 if state.is_verifying else 0.05))

    def _begin_round(self) -> bool:
        """Ask a search for its next round, once the last one is complete. Returns whether there is one."""
        manifest, search = self._manifest, self._manifest.plan.search
        if search is None or self._request.next_round is None:
            return False
        if not self._summary_is_current():
            self._write_summary()
        wanted = self._request.next_round(self._store.root)
        manifest.is_searching, known = bool(wanted), len(manifest.scenarios)
        if isinstance(search, Solve):
            values = {labels[search.key] for labels, _ in wanted} - {
                label for label, _ in manifest.plan.axes[search.key]
            }
            if values:
                self._preflight.add_values(search.key, [int(x) if search.is_whole else float(x) for x in values])
        by_labels = {frozenset(scenario.labels.items()): scenario for scenario in manifest.scenarios}
        goals = [(by_labels[frozenset(labels.items())], goal) for labels, goal in wanted]
        self._state.extend(goals, manifest.scenarios[known:])
        return manifest.is_searching

    def _start_backend(self, resources: ExitStack) -> None:
        work = Work(
            store=self._store.root,
            manifest=self._manifest,
            scenarios=self._store.update.scenarios,
            payloads=self._preflight.payloads,
            controls=self._preflight.controls,
            raises=self._request.raises,
            threads=self._request.cluster.threads,
            next_order=self._next_order,
            arrived=self._state.arrived,
            lost=self._state.lost,
            say=self._reporter.say,
        )
        if warning := about_threads(self._request.cluster.threads):
            self._reporter.say(f"warning: {warning}")
        self._backend, self._is_started = start_backend(self._request.cluster, work, resources), True
        self._maintain_workers()
        if self._request.wants_summary:
            importlib.import_module("sim.store.cube")  # xarray loads while the workers start

    def _next_order(self, workers: int) -> tuple[Order, float | None] | None:
        planned = self._state.next_order(workers, self._block_seconds(workers))
        if planned is None:
            return None
        wait = min(self._backend.longest_wait, (self._deadline - time.monotonic()) / 2)
        order = replace(planned[0], threads=self._request.cluster.threads, longest_wait=wait)
        return self._preflight.controls.equip(order), planned[1]

    def _block_seconds(self, workers: int) -> float:
        """The intended duration of a block.

        It grows with the age of the run, so that an interruption loses only a small share of the work, and a long run
        writes few files.
        """
        now, longest = time.monotonic(), self._backend.longest_block
        wanted = max((now - self._began) / 20, 0.5, workers / _BLOCKS_PER_SECOND)
        return min(wanted, _LONGEST_BLOCK_SECONDS, longest, (self._deadline - now) / 4)

    def _maintain_workers(self) -> None:
        self._workers = self._backend.maintain(self._state.blocks_to_come())
        self._entry["workers"] = max(self._workers, self._entry.get("workers", 0))

    def _commit(self, arrivals: list[Arrival]) -> None:
        if not arrivals:
            return
        self._state.commit(arrivals)
        names = self._manifest.method_names
        for output, _, _ in (entry for _, result in arrivals for entry in result.marker.outputs):
            self._preflight.note_output(output)
        for method, messages, _, replicate in (entry for _, result in arrivals for entry in result.marker.warnings):
            if method not in names:
                continue
            for message in messages:
                if (method, kind_of(message)) not in self._warned and len(self._warned) < _MOST_WARNINGS:
                    self._warned.add((method, kind_of(message)))
                    self._reporter.say(f"Method {names[method]} gave a warning in replicate {replicate}: {message}")

    def _tick(self) -> None:
        """Do the periodic tasks that are due.

        The pause after a report or a summary is proportional to the time that it took, so that neither uses much of the
        driver's time.
        """
        now = time.monotonic()
        self._maintain_workers()
        self._tick_due = time.monotonic() + _TICK_SECONDS
        if now >= self._report_due:
            self._report_due = now + 30 * _cpu_seconds_of(self._report)
        if now >= self._summary_due and self._state.is_settled:
            self._summary_due = now + max(_SUMMARY_SECONDS, 30 * _cpu_seconds_of(self._write_summary))

    def _report(self) -> None:
        counts, sums = self._state.counts, self._state.sums
        done, planned = counts.progress()
        if "outcome" not in self._entry:  # blocks that wait for a control show as done while the run goes on
            done += self._state.uncommitted // len(self._manifest.method_ids)
        figures: dict[str, list[float]] = {}
        for scenario in self._manifest.scenarios:
            for method, cell in counts.cells(scenario.id).items():
                running = (
                    self._manifest.study.running(sums.totals(scenario.id, method).measures) if cell.committed else {}
                )
                for name, value in running.items():
                    if not math.isnan(value):
                        figures.setdefault(name, []).append(value)
        failed = sum(cell.failed for cell in counts.all_cells())
        means = {name: sum(values) / len(values) for name, values in figures.items()}
        self._rate = self._meter.update(done) or self._rate
        standing = Standing(done, planned, failed, self._workers, self._rate or None, means)
        slow = self._backend.slow_calls()[:_MOST_SLOW_CALLS]
        self._store.lock.publish(
            rate=standing.rate,
            seconds_left=standing.seconds_left,
            workers=self._workers,
            slow=slow,
            obstacle=self._backend.obstacle()[:300],
        )
        self._reporter.update(standing)

    def _refuse_hopeless(self) -> None:
        if self._is_proven:
            return
        counts, replicates = self._state.counts, self._manifest.plan.replicates
        unproven = self._manifest.method_ids.keys() - set(counts.proven_methods())
        self._is_proven = not unproven
        for name in unproven:
            reasons = sum((counts.cells(s.id)[name].reasons for s in self._manifest.scenarios), Counter[str]())
            wrong = Counter({reason: times for reason, times in reasons.items() if reason.startswith(WRONG_RETURN)})
            if wrong.total() >= min(_MISSHAPEN, replicates):
                raise InputError(f"method {name}: {wrong.most_common(1)[0][0].removeprefix(WRONG_RETURN)}")
        least = min(_HOPELESS, replicates)
        cells = [cell for cell in counts.all_cells() if cell.failed or not cell.not_applicable]
        if cells and all(cell.completed == 0 and cell.failed >= least for cell in cells):
            first = counts.failures()[0]
            raise InputError(
                f"every replicate so far has failed, so the run was stopped. Method {first['method']}: "
                f"{first['reason']}. For the traceback: covsim replay {self._store.root} --replicate 0"
            )

    def _finish(self, outcome: str) -> None:
        computed = self._state.computed
        self._entry["outcome"] = outcome
        if computed:
            self._report()
        self._entry |= {
            "seconds": round(time.monotonic() - self._began, 3),
            "replicates": computed,
            "rate": self._rate or None,
            "processors": sorted(self._backend.processors),
        }
        if slow := self._backend.slow_calls()[:_MOST_SLOW_CALLS]:
            self._entry["slow"] = slow
        if outcome == FINISHED and not computed and self._summary_is_current():
            self._manifest.runs.pop()  # the log lists only the runs that contributed something
            self._store.save_manifest()
            return
        self._store.save_manifest()
        if self._state.is_settled:
            self._write_summary()

    def _summary_is_current(self) -> bool:
        summary = read_summary_files(self._store.root, self._manifest)
        is_untouched = not (self._has_summarised or self._request.repair)
        return summary is not None and summary[1] == self._store.position and is_untouched

    def _write_summary(self) -> None:
        if not self._request.wants_summary:
            return
        from sim.store.cube import build_cube

        self._has_summarised = True
        stops = [scenario.stopped_at for scenario in self._manifest.scenarios]
        if stops != self._saved_stops:
            self._store.save_manifest()  # a resume would find the same stopping points, but a reader would not
            self._saved_stops = stops
        self._store.save_summary(build_cube(self._manifest, self._state.counts, self._state.sums))


def _may_pass(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno not in LASTING


def _cpu_seconds_of(chore: Callable[[], None]) -> float:
    began = time.thread_time()
    chore()
    return time.thread_time() - began
