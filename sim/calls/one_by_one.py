"""Making calls: drawing a replicate's sample and applying a method to it. The results are packed a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from estimators.common.types import Floats
from sim.calls import samples
from sim.calls.blame import as_failure
from sim.calls.call_warnings import collecting_warnings, take_warnings
from sim.calls.clock import APPLYING, DRAWING, IDLE, CallClock
from sim.calls.errors import CallError
from sim.calls.in_r import Lookahead
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call, Failure
from sim.calls.scenario import Drawn, Scenario
from sim.calls.scoring import beside_scores, noted_error, scores_of
from sim.config.plan import DESIGN
from sim.not_applicable import NotApplicable
from sim.studies.outputs import Outputs, put_outputs

_BATCH_SECONDS = 0.05


def batches(
    scenario: Scenario, calls: Sequence[Call], clock: CallClock, start: int, raises: bool, index_shown: int | None
) -> Iterator[Batch]:
    """Consecutive calls with the same replicate share its sample. `making.batches` describes the arguments."""

    def failure_of(error: BaseException, index: int, prefix: str = "") -> Failure:
        failure = as_failure(error, prefix)
        if raises and not isinstance(error, NotApplicable):
            replicate, name = calls[index]
            subject = "the design" if prefix else f"method {name}"
            raise CallError(noted_error(error, subject, replicate, scenario))
        return failure

    with collecting_warnings(clock) as heard:
        current, pending = None, _Pending(scenario, clock, start)
        ahead = Lookahead.if_suitable(scenario, calls, clock, heard) if start + 1 < len(calls) else None
        stack_size = scenario.stack_sizes.get(DESIGN, 1)
        for index in range(start, len(calls)):
            (replicate, name), shown = calls[index], index if index_shown is None else index_shown
            if replicate != current:
                clock.point_at(shown, DRAWING, stack_size)
                current, drawn, lost = replicate, None, None
                try:
                    drawn = ahead.draw(index) if ahead else samples.one(scenario, replicate, heard)
                except (Exception, SystemExit) as error:
                    lost = failure_of(error, index, DRAWING_FAILED)
                drawing_said = take_warnings(heard, DRAWING_FAILED)
            if drawn is not None:
                clock.point_at(shown, APPLYING)
                began, ended = clock.cpu(), None
                try:
                    result = ahead.result(name, drawn) if ahead else result_of(scenario, name, drawn, clock, heard)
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


class _SharedCall(NamedTuple):
    returned: Any
    error: BaseException | None
    warnings: list[str]
    cpu_seconds: float


def result_of(scenario: Scenario, name: str, drawn: Drawn, clock: CallClock, heard: list[str]) -> Any:
    """A method's result. A function that returns the results of several methods is called once per sample.

    Each of those methods gets the error, the warnings and the time of that call, as it would if it ran alone.
    """
    method = scenario.methods[name]
    if method.returned_as is None:
        return scenario.own_result(name, scenario.result(name, drawn))
    call = drawn.shared.get(method.call_key)
    if call is not None:
        heard += call.warnings
        clock.add_cpu(call.cpu_seconds)
    else:
        began = clock.cpu()
        try:
            returned, problem = scenario.result(name, drawn), None
        except (Exception, SystemExit) as error:
            returned, problem = None, error
        call = drawn.shared[method.call_key] = _SharedCall(returned, problem, list(heard), clock.cpu() - began)
    if call.error is not None:
        raise call.error
    return scenario.own_result(name, call.returned)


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
                batch.read_as(reading)[place] = True
        batch.seconds = self.clock.wall() - self.began
        return batch
