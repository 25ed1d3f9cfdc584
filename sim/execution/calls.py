"""Making calls: drawing a replicate's sample and applying a method to it. The results are packed a batch at a time."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from estimators.common.types import Floats
from sim.execution.gauge import APPLYING, DRAWING, IDLE, Gauge
from sim.execution.outcomes import DRAWING_FAILED, Batch, Call, Failure, as_failure
from sim.execution.surroundings import surroundings
from sim.execution.watch import watching_generators
from sim.studies.scenario import Scenario
from sim.wording import kind_of

_BATCH_SECONDS = 0.05
_MOST_HEARD, _MOST_KINDS = 1000, 10  # of one call's warnings
#: Seeding the global generators is spared for so many calls or more, if each is as quick as this.
MANY_CALLS, _QUICK_SECONDS = 1024, 0.0005
_REPLICATES_TIMED = 8


def batches(scenario: Scenario, calls: Sequence[Call], gauge: Gauge, start: int = 0) -> Iterator[Batch]:
    """The outcomes of the calls from `start` on. Calls in a row with one replicate share its sample."""
    with surroundings() as heard:
        filters, current, pending = list(warnings.filters), None, _Pending(scenario, gauge)
        study, layout = scenario.study, scenario.layout
        draw, apply = np.errstate()(scenario.draw), np.errstate()(scenario.result)  # an np.seterr ends with its call
        for index in range(start, len(calls)):
            replicate, name = calls[index]
            if replicate != current:
                gauge.point_at(index, DRAWING)
                current, drawn, lost, drawing_said = replicate, None, None, ()
                try:
                    drawn = draw(replicate)
                except (Exception, SystemExit) as error:
                    lost = as_failure(error, DRAWING_FAILED)
                if heard or warnings.filters != filters:
                    drawing_said = _take_warnings(heard, filters, DRAWING_FAILED)  # type: ignore[assignment]
            if drawn is not None:
                gauge.point_at(index, APPLYING)
                began = gauge.cpu()
                try:
                    pending.taken.append(study.take(apply(name, drawn), layout))
                    pending.truths.append(drawn.truth)
                except (Exception, SystemExit) as error:
                    pending.failures[pending.size] = as_failure(error)
                pending.cpu_seconds[name] += gauge.cpu() - began
            elif lost is not None:
                pending.failures[pending.size] = lost
            if drawing_said or heard or warnings.filters != filters:
                pending.warnings[pending.size] = drawing_said + _take_warnings(heard, filters)
            pending.size += 1
            if perf_counter() > pending.due or index + 1 == len(calls):
                gauge.point_at(index, IDLE)
                yield pending.packed()
                heard.clear()
                pending = _Pending(scenario, gauge)


def batches_sparing_seeds(scenario: Scenario, calls: Sequence[Call], gauge: Gauge) -> Iterator[Batch]:
    """The same outcomes, without seeding the global generators for as long as nothing uses them.

    Seeding takes longer than a quick method does. A batch in which they were used is made again, with seeds.
    """
    first = calls[: _REPLICATES_TIMED * len({name for _, name in calls})]
    done, seconds = len(first), 0.0
    for batch in batches(scenario, first, gauge):
        seconds += batch.seconds
        yield batch
    if seconds < _QUICK_SECONDS * done:
        with watching_generators() as are_unused:
            for batch in batches(replace(scenario, seeds_globals=False), calls, gauge, done):
                if not are_unused():
                    break
                done += batch.size
                yield batch
    yield from batches(scenario, calls, gauge, done)


@dataclass(slots=True)
class _Pending:
    """The calls of a batch so far."""

    scenario: Scenario
    gauge: Gauge
    size: int = 0
    #: For each call that has not failed: what the study took of its result, and the replicate's own truth.
    taken: list[Any] = field(default_factory=list)
    truths: list[dict[str, Floats]] = field(default_factory=list)
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    cpu_seconds: dict[str, float] = field(init=False)
    began: float = field(init=False)
    due: float = field(init=False)

    def __post_init__(self) -> None:
        self.cpu_seconds = dict.fromkeys(self.scenario.methods, 0.0)
        self.began, self.due = self.gauge.wall(), perf_counter() + _BATCH_SECONDS

    def packed(self) -> Batch:
        places = np.delete(np.arange(self.size), list(self.failures))
        packed, errors = self.scenario.rows(self.taken, self.truths)
        self.failures |= {int(places[k]): as_failure(error) for k, error in errors.items()}
        rows = packed
        if self.failures:
            rows = np.empty((self.size, packed.shape[1]))
            rows[places], rows[list(self.failures)] = packed, np.nan
        said = {place: messages for place, messages in self.warnings.items() if messages}
        return Batch(self.size, rows, self.failures, said, self.cpu_seconds, self.gauge.wall() - self.began)


def _take_warnings(heard: list[str], filters: list[Any], prefix: str = "") -> tuple[str, ...]:
    """A call's warnings, one of each kind. Filters that it set must not silence the next."""
    if warnings.filters != filters:
        warnings.resetwarnings()
        warnings.filters.extend(filters)  # type: ignore[attr-defined]
    kinds = {kind_of(message): prefix + message for message in reversed(heard[:_MOST_HEARD])}
    heard.clear()
    return tuple(sorted(kinds.values())[:_MOST_KINDS])
