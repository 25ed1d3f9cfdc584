"""Making calls: drawing a replicate's sample and applying a method to it. The results are packed a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from estimators.common.types import Floats
from sim.calls.call_warnings import collecting_warnings, take_warnings
from sim.calls.clock import APPLYING, DRAWING, IDLE, CallClock
from sim.calls.errors import CallError
from sim.calls.in_r import Lookahead
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call, Failure, as_failure
from sim.calls.scenario import Scenario
from sim.calls.scoring import beside_scores, scores_of
from sim.not_applicable import NotApplicable
from sim.studies.outputs import Outputs, put_outputs
from sim.wording import scenario_name

_BATCH_SECONDS = 0.05


def batches(
    scenario: Scenario,
    calls: Sequence[Call],
    clock: CallClock,
    start: int = 0,
    raises: bool = False,
    index_shown: int | None = None,
) -> Iterator[Batch]:
    """The outcomes of the calls from `start` on. Consecutive calls with the same replicate share its sample.

    With `raises`, the first failure is raised as a `CallError`. The clock points at `index_shown`, if that is given.
    """

    def failure_of(error: BaseException, index: int, prefix: str = "") -> Failure:
        failure = as_failure(error, prefix)
        if raises and not isinstance(error, NotApplicable):
            replicate, name = calls[index]
            subject = "the design" if prefix else f"method {name}"
            error.add_note(f"Raised by {subject} in replicate {replicate} of {scenario_name(scenario.labels)}.")
            raise CallError(error)
        return failure

    with collecting_warnings(clock) as heard:
        current, pending = None, _Pending(scenario, clock, start)
        ahead = Lookahead.if_suitable(scenario, calls, clock, heard) if start + 1 < len(calls) else None
        make_result = (ahead or scenario).result
        for index in range(start, len(calls)):
            (replicate, name), shown = calls[index], index if index_shown is None else index_shown
            if replicate != current:
                clock.point_at(shown, DRAWING)
                current, drawn, lost = replicate, None, None
                try:
                    drawn = ahead.draw(index) if ahead else scenario.draw(replicate)
                except (Exception, SystemExit) as error:
                    lost = failure_of(error, index, DRAWING_FAILED)
                drawing_said = take_warnings(heard, DRAWING_FAILED)
            if drawn is not None:
                clock.point_at(shown, APPLYING)
                began, ended = clock.cpu(), None
                try:
                    result = make_result(name, drawn)
                    taken, ended = scenario.take(name, result), clock.cpu()
                    own, scores = scenario.reader.outputs_of(taken), {}
                    if scenario.scores:
                        scores = scores_of(scenario, result, drawn, heard, raises)
                        own = beside_scores(own, scores, scenario, heard)
                except CallError:
                    raise
                except (Exception, SystemExit) as error:
                    pending.failures[pending.size] = failure_of(error, index)
                else:
                    pending.taken.append(taken)
                    pending.truths.append(drawn.truth)
                    if own or scores:
                        pending.outputs[pending.size] = own, scores
                pending.cpu_seconds[name] += (ended or clock.cpu()) - began
            elif lost is not None:
                pending.failures[pending.size] = lost
            if said := drawing_said + take_warnings(heard):
                pending.warnings[pending.size] = said
            pending.size += 1
            if index + 1 == len(calls) or (perf_counter() > pending.due and not (ahead and ahead.has_sent(index + 1))):
                clock.point_at(shown, IDLE)
                yield pending.packed(failure_of)
                heard.clear()
                pending = _Pending(scenario, clock, index + 1)


@dataclass(slots=True)
class _Pending:
    """The calls of a batch so far."""

    scenario: Scenario
    clock: CallClock
    #: The index of its first call.
    first: int
    size: int = 0
    #: For each call that has not failed: what the study took of its result, and the replicate's own truth.
    taken: list[Any] = field(default_factory=list)
    truths: list[dict[str, Floats]] = field(default_factory=list)
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    #: The outputs of the method, and those of the scores.
    outputs: dict[int, tuple[Outputs, Outputs]] = field(default_factory=dict)
    cpu_seconds: dict[str, float] = field(init=False)
    began: float = field(init=False)
    due: float = field(init=False)

    def __post_init__(self) -> None:
        self.cpu_seconds = dict.fromkeys(self.scenario.methods, 0.0)
        self.began, self.due = self.clock.wall(), perf_counter() + _BATCH_SECONDS

    def packed(self, failure_of: Callable[[BaseException, int], Failure]) -> Batch:
        places = np.delete(np.arange(self.size), list(self.failures))
        packed, errors = self.scenario.rows(self.taken, self.truths)
        self.failures |= {int(places[k]): failure_of(errors[k], self.first + int(places[k])) for k in sorted(errors)}
        rows = packed
        if self.failures:
            rows = np.empty((self.size, packed.shape[1]))
            rows[places], rows[list(self.failures)] = packed, np.nan
        outputs: Outputs = {}
        for place, (own, scores) in self.outputs.items():
            # A result without an estimate is a failure. Its outputs are still kept, so that converged=False counts.
            put_outputs(outputs, (self.size,), place, own if place in self.failures else own | scores)
        batch = Batch(self.size, rows, self.failures, self.warnings, self.cpu_seconds, outputs=outputs)
        for place, taken in zip(places.tolist(), self.taken, strict=True):
            reading = self.scenario.reader.reading_of(taken, self.scenario.layout)
            if reading is not None and place not in self.failures:
                batch.readings[place] = reading
        batch.seconds = self.clock.wall() - self.began
        return batch
