"""`covsim run --dry-run`: time a few replicates here, and extrapolate."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from estimators.errors import InputError
from sim.calls.blame import MachineError
from sim.calls.making import batches
from sim.config.plan import Label
from sim.config.request import Request
from sim.execution.driver.planner import Planner
from sim.execution.messages.orders import BlockResult, Order
from sim.execution.messages.payload import Payload, payloads
from sim.execution.preflight.local_runner import LocalRunner, runner_for
from sim.execution.preflight.shown_reading import about_the_truth, how_it_is_read
from sim.execution.worker.collecting import collect
from sim.not_applicable import is_not_applicable
from sim.store.counts import Counts
from sim.store.journal import Block
from sim.studies.readings import ResultReading, from_text
from sim.updating.extension import reconcile

_TRIAL_SECONDS, _MOST_REPLICATES = 0.1, 1024


@dataclass(frozen=True)
class Estimate:
    labels: dict[str, Label]
    replicates: int
    core_seconds: float
    disk_bytes: float
    #: Why trial replicates failed, if any did.
    failures: list[str]


def estimate_cost(request: Request) -> tuple[list[Estimate], list[str]]:
    """Estimate for each scenario the cost of the replicates that the store lacks, up to `replicates`.

    Also returns what a run would say about how it reads the study. Nothing is written.
    """
    update = reconcile(request)
    manifest = update.manifest
    manifest.plan = replace(manifest.plan, target_mcse=None)
    counts = Counts(manifest, update.markers)
    planner, estimates = Planner(counts), []
    readings: dict[str, list[ResultReading]] = {}
    with runner_for(request.cluster, lambda: None, lambda _: None) as runner:
        for stored, payload in zip(manifest.scenarios, payloads(update.scenarios, update.sources), strict=True):
            missing: Counter[tuple[int, ...]] = Counter()
            incomplete = reached = 0
            for start, stop, methods in sorted(planner.gaps(stored.id)):  # those of different methods can overlap
                missing[methods] += stop - start
                incomplete, reached = incomplete + max(stop - max(start, reached), 0), max(stop, reached)
            seconds = size = 0.0
            failures: list[str] = []
            for methods, replicates in missing.items():
                stack_size = planner.stack_size(stored.id, methods)
                block = Block(0, methods, 0, max(_MOST_REPLICATES, stack_size))
                order = Order(block, manifest.method_names, seconds=_TRIAL_SECONDS, stack_size=stack_size)
                result = _timed(runner, payload, order, manifest.plan.replicate_timeout)
                share = replicates / result.marker.block.size
                seconds, size = seconds + share * result.seconds, size + share * len(result.chunk)
                if result.has_own_truths:
                    update.note_moving_truths()
                for method, text, _ in result.marker.readings:
                    readings.setdefault(manifest.method_names[method], []).extend(from_text(text))
                failures += [reason for _, reason, _ in result.marker.failures[:3] if not is_not_applicable(reason)]
            estimates.append(Estimate(stored.labels, incomplete, seconds, size, failures))
    notes = [f"warning: {warning}." for warning in about_the_truth(update)]
    if reading := how_it_is_read(update, counts, readings):
        notes.insert(0, reading)
    return estimates, notes


def _timed(runner: LocalRunner, payload: Payload, order: Order, limit: float | None) -> BlockResult:
    try:
        return collect(payload, order, partial(runner.batches, batches, payload, limit=limit))
    except MachineError as error:
        raise InputError(f"the replicates could not be timed on this machine: {error}") from None
