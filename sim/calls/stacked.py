"""Making the calls of vectorised methods, a stack of replicates at a time.

A method's stacks have a fixed size and begin at its multiples. A whole stack is always computed, even if only one of
its replicates is wanted. So a replicate's numbers do not depend on the blocks.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from estimators.common.types import Ints
from sim.calls import recent, samples
from sim.calls.blame import as_failure
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import APPLYING, DRAWING, IDLE, CallClock
from sim.calls.errors import CallError
from sim.calls.isolating import Piece, isolated
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call, Calls
from sim.calls.reading.packing import pack_stack
from sim.calls.reading.stack_results import as_arrays, require_names, rows_of_result
from sim.calls.samples import Stack
from sim.calls.scenario import Scenario, results_in
from sim.calls.scoring import beside_scores, noted_error, scores_of_stack
from sim.designs.stacks import StackError
from sim.not_applicable import NotApplicable
from sim.studies.outputs import put_outputs
from sim.studies.protocol import ContractError
from sim.usercode import global_generators


@dataclass(eq=False)
class Outcomes:
    """The outcomes of one method on one stack. The batch has a call for each replicate."""

    batch: Batch
    #: By place in the batch, the error of the design or the method, and the first error of a score.
    errors: dict[int, BaseException] = field(default_factory=dict)
    score_errors: dict[int, BaseException] = field(default_factory=dict)
    #: What the function has returned in its first call that succeeded.
    example: Piece | None = None

    def fail(self, place: int, error: BaseException, prefix: str = "") -> None:
        self.errors[place], self.batch.failures[place] = error, as_failure(error, prefix)

    def warn(self, places: Sequence[int], said: tuple[str, ...]) -> None:
        if said:
            self.batch.warnings |= {place: self.batch.warnings.get(place, ()) + said for place in places}


def batches(
    scenario: Scenario, calls: Sequence[Call], clock: CallClock, start: int, raises: bool, index_shown: int | None
) -> Iterator[Batch]:
    """Like `one_by_one.batches`. A batch holds the consecutive calls that lie in one of the largest stacks."""
    wanted_calls = Calls.of(calls[start:])
    replicates, codes = wanted_calls.replicates, wanted_calls.methods
    names = {wanted_calls.names[code]: code for code in np.flatnonzero(np.bincount(codes)).tolist()}
    windows = replicates // max(scenario.stack_sizes[name] for name in names)
    with collecting_warnings(clock) as heard:
        for low, high in pairwise([0, *(np.flatnonzero(np.diff(windows)) + 1).tolist(), len(windows)]):
            batch, began = Batch.blank(high - low, scenario.layout.width), clock.wall()
            for name, code in names.items():
                size, places = scenario.stack_sizes[name], np.flatnonzero(codes[low:high] == code)
                wanted = replicates[low:high][places]
                for first in (np.unique(wanted // size) * size).tolist():
                    inside = (wanted >= first) & (wanted < first + size)
                    shown = start + low + int(places[inside][0]) if index_shown is None else index_shown
                    found = outcomes_of(scenario, name, first, clock, heard, shown)
                    if raises:
                        _raise_first(scenario, name, found, first, wanted[inside] - first)
                    batch.put(places[inside], found.batch.part(wanted[inside] - first))
            clock.point_at(start + low if index_shown is None else index_shown, IDLE)
            batch.seconds = clock.wall() - began
            yield batch
            heard.clear()


def _raise_first(scenario: Scenario, name: str, found: Outcomes, first: int, places: Ints) -> None:
    for place in places.tolist():
        error = found.errors.get(place) or found.score_errors.get(place)
        if error is not None and not isinstance(error, NotApplicable):
            failure = found.batch.failures.get(place)
            subject = f"method {name}" if failure else f"a score of method {name}"
            subject = "the design" if failure and failure.reason.startswith(DRAWING_FAILED) else subject
            raise CallError(noted_error(error, subject, first + place, scenario))


def outcomes_of(
    scenario: Scenario, name: str, first: int, clock: CallClock, heard: list[str], shown: int = 0
) -> Outcomes:
    """The outcomes on the stack that begins at `first`. Meanwhile the clock points at the call `shown`."""
    size, method = scenario.stack_sizes[name], scenario.methods[name]

    def compute() -> Outcomes:
        found = Outcomes(Batch.blank(size, scenario.layout.width))
        try:
            stack = samples.stack(scenario, first, size, heard, partial(clock.point_at, shown, DRAWING, size))
        except StackError as error:
            for place in range(size):
                found.fail(place, error)
            return found
        for replicate, problem in stack.errors.items():
            found.fail(replicate - first, problem, DRAWING_FAILED)
        for replicate, said in stack.warnings.items():
            found.warn([replicate - first], tuple(DRAWING_FAILED + text for text in said))
        applying = partial(clock.point_at, shown, APPLYING, size)

        def timed() -> tuple[list[Piece], float]:
            began = clock.cpu()
            return applied(scenario, name, stack, heard, applying), clock.cpu() - began

        if method.returned_as is None:
            pieces, seconds = timed()
        else:
            pieces, seconds = recent.kept((scenario.token, first, method.call_key), timed, lambda _: values(found))
        found.batch.cpu_seconds = {name: seconds}
        record(scenario, name, stack, pieces, stack.replicates - first, found, heard, applying)
        return found

    def values(found: Outcomes) -> int:
        return size * scenario.layout.width + 100 * len(found.errors)

    return recent.kept((scenario.token, first, name), compute, values)


def applied(
    scenario: Scenario, name: str, stack: Stack, heard: list[str], before_each: Callable[[], None]
) -> list[Piece]:
    """Call a method's function on a stack."""
    method = scenario.methods[name]

    def call(rows: Ints) -> Any:
        before_each()
        if method.is_in_r and len(rows) == 1:  # R would drop the axis of the replicates
            return rows_of_result(call(rows.repeat(2)), 2, slice(1))
        returned = scenario.result(name, stack.several(rows))
        return as_arrays(returned if method.returned_as is None else results_in(returned), scenario.layout)

    def was_random(rows: Ints) -> bool:
        if method.takes_rng:
            return True
        after = global_generators.position()
        scenario.seed_globals(int(stack.replicates[rows[0]]), name)
        return global_generators.position() != after

    return isolated(call, np.arange(len(stack.replicates)), heard, was_random) if len(stack.replicates) else []


def record(
    scenario: Scenario,
    name: str,
    stack: Stack,
    pieces: Sequence[Piece],
    places: Ints,
    found: Outcomes,
    heard: list[str],
    before_each: Callable[[], None],
) -> None:
    """Read and score the pieces. `places` says where each row of the stack lies in the outcomes."""
    for piece in pieces:
        own = places[piece.rows]
        found.warn(own.tolist() if piece.warnings else (), piece.warnings)
        if piece.error is not None:
            found.fail(int(own[0]), piece.error)
            continue
        found.example = found.example or piece
        layout = scenario.layout_for(len(own))
        try:
            result = scenario.own_result(name, piece.value)
            require_names(result)
            taken = scenario.reader.take(result, layout)
        except ContractError as error:
            for place in own.tolist():
                found.fail(place, error)
            continue
        rows, errors = pack_stack(taken, layout)
        for variable, truths in stack.truth.items():
            rows[:, layout.columns[variable]] = truths[piece.rows].reshape(len(own), -1)
        is_completed = np.ones(len(own), bool)
        for row, problem in errors.items():
            rows[row], is_completed[row] = np.nan, False
            found.fail(int(own[row]), problem)
        outputs = taken.outputs
        if scenario.scores:
            scores = scores_of_stack(scenario, result, stack, piece.rows, is_completed, heard, before_each)
            outputs = beside_scores(outputs, scores.outputs, scenario, heard) | scores.outputs
            found.warn(own.tolist(), tuple(heard))
            heard.clear()
            for row, said in scores.warnings.items():
                found.warn([int(own[row])], said)
            found.score_errors |= {int(own[row]): problem for row, problem in scores.errors.items()}
        found.batch.rows[own] = rows
        put_outputs(found.batch.outputs, (found.batch.size,), own, outputs)
        found.batch.read_as(str(scenario.reader.reading_of(taken, scenario.layout)))[own] = is_completed
