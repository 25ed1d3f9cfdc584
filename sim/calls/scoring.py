"""Applying the scores to a method's result."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from estimators.common.types import Flags, Ints
from sim.calls.blame import as_failure
from sim.calls.errors import CallError
from sim.calls.isolating import attempted, isolated
from sim.calls.outcomes import SCORE_FAILED
from sim.calls.reading.stack_results import rows_of_result
from sim.calls.samples import Stack
from sim.calls.scenario import Drawn, Scenario
from sim.designs.stacks import stacked
from sim.not_applicable import NotApplicable
from sim.studies.outputs import Outputs, put_outputs
from sim.wording import scenario_name


def noted_error(error: BaseException, subject: str, replicate: int, scenario: Scenario) -> BaseException:
    error.add_note(f"Raised by {subject} in replicate {replicate} of {scenario_name(scenario.labels)}.")
    return error


def scores_of(scenario: Scenario, result: Any, drawn: Drawn, heard: list[str], raises: bool = False) -> Outputs:
    """A score that fails has no value, and adds a warning to `heard`. The method has not failed."""
    found: Outputs = {}
    for name, score in scenario.scores.items():
        try:
            own = (_as_a_stack if score.is_vectorised else _scored)(scenario, name, result, drawn)
        except NotApplicable:
            continue
        except (Exception, SystemExit) as error:
            failure = as_failure(error)
            if failure.is_doubtful:  # another machine may not have this problem, so the whole call is repeated
                raise
            if raises:
                error.add_note(f"Raised by the score {name} in replicate {drawn.replicate}.")
                raise CallError(error) from None
            heard.append(f"{SCORE_FAILED}{name}: {failure.reason}")
            continue
        heard += (_repeated(key, name) for key in own.keys() & found)
        found = own | found
    return found


def _scored(scenario: Scenario, name: str, result: Any, drawn: Drawn) -> Outputs:
    with np.errstate(), warnings.catch_warnings():
        return scenario.score(name, result, drawn)


def _repeated(output: str, score: str) -> str:
    return f"the {output} of score {score} is left out: another score has that name"


def _as_a_stack(scenario: Scenario, name: str, result: Any, drawn: Drawn) -> Outputs:
    """Call a vectorised score on one replicate. It gets it twice, because R would drop an axis of length 1."""
    takes, twice = scenario.scores[name].takes, replace(drawn, size=2)
    if "sample" in takes:
        twice.sample = stacked([drawn.sample] * 2)
    if "truth" in takes and (drawn.truth or scenario.truth.needs_sample):
        twice.given_truth = stacked([drawn.given_truth] * 2)
    found = _scored(scenario, name, stacked([result] * 2) if "result" in takes else None, twice)
    return {output: values[0] for output, values in found.items()}


@dataclass
class StackScores:
    """The scores of the result of a stack. Warnings and errors are by row of that result."""

    outputs: Outputs = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    errors: dict[int, BaseException] = field(default_factory=dict)


def scores_of_stack(
    scenario: Scenario,
    result: Any,
    stack: Stack,
    rows: Ints,
    is_completed: Flags,
    heard: list[str],
    before_each: Callable[[], None],
) -> StackScores:
    """`rows` are those of the stack that the result is for. Only the completed ones are scored."""

    def on_one(name: str, own: Ints) -> Outputs:
        before_each()
        score = _as_a_stack if scenario.scores[name].is_vectorised else _scored
        return score(scenario, name, rows_of_result(result, len(rows), own[0]), stack.one(rows[own[0]]))

    def on_several(name: str, own: Ints) -> Outputs:
        if len(own) == 1:
            return on_one(name, own)
        before_each()
        drawn, truths = stack.several(rows[own]), [stack.given_truths[k] for k in rows[own].tolist()]
        drawn.given_truth = truths[0]
        if "truth" in scenario.scores[name].takes and (stack.truth or scenario.truth.needs_sample):
            drawn.given_truth = stacked(truths)
        return _scored(scenario, name, rows_of_result(result, len(rows), own), drawn)

    found, completed = StackScores(), np.flatnonzero(is_completed)
    for name, score in scenario.scores.items():
        if score.is_vectorised and completed.size:
            pieces = isolated(partial(on_several, name), completed, heard, lambda _: True)
        else:
            pieces = [attempted(partial(on_one, name), own, heard) for own in completed[:, None]]
        outputs: Outputs = {}
        for piece in pieces:
            said = piece.warnings
            if piece.error is None:
                put_outputs(outputs, rows.shape, piece.rows, piece.value)
                said += tuple(_repeated(key, name) for key in piece.value.keys() & found.outputs)
            elif not isinstance(piece.error, NotApplicable):
                found.errors.setdefault(int(piece.rows[0]), piece.error)
                said += (f"{SCORE_FAILED}{name}: {as_failure(piece.error).reason}",)
            if said:
                found.warnings |= {row: found.warnings.get(row, ()) + said for row in piece.rows.tolist()}
        found.outputs = outputs | found.outputs
    return found


def beside_scores(own: Outputs, scores: Outputs, scenario: Scenario, heard: list[str]) -> Outputs:
    """A method's outputs, without those whose names the scores use."""
    taken = own.keys() & {*scores, *scenario.scores}
    heard += (f"its output {name} is left out: a score has that name" for name in taken)
    return {name: values for name, values in own.items() if name not in taken}
