"""The sample of one replicate, or the stack of many, whichever of the two the design draws."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats, Ints
from sim.calls import recent
from sim.calls.blame import as_failure
from sim.calls.call_warnings import take_warnings
from sim.calls.scenario import Drawn, Scenario
from sim.config.plan import DESIGN
from sim.designs import stacks
from sim.methods.shared import SharedWork

#: How a warning begins if covsim cannot tell which replicate of a stack has caused it.
ON_A_STACK = "in a call on a stack of replicates: "
#: The warning for a stack whose call has failed, although none of its replicates does.
ONLY_AS_A_STACK = "it failed on a stack of replicates, but not on its parts: "


@dataclass(eq=False)
class Stack:
    """The samples of some replicates. Those whose draw has failed have no row."""

    replicates: Ints
    sample: Any
    #: By variable, the replicates' own truths. A replicate without one has NaN.
    truth: dict[str, Floats]
    #: Each replicate's truth as the scores get it.
    given_truths: list[Any]
    #: By replicate.
    errors: dict[int, BaseException] = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)

    def one(self, row: int) -> Drawn:
        truth = {name: values[row] for name, values in self.truth.items()}
        sample = stacks.rows_of(self.sample, row)
        return Drawn(int(self.replicates[row]), sample, truth, SharedWork(), self.given_truths[row])

    def several(self, rows: Ints) -> Drawn:
        sample = (
            self.sample if np.array_equal(rows, np.arange(len(self.replicates))) else stacks.rows_of(self.sample, rows)
        )
        return Drawn(int(self.replicates[rows[0]]), sample, {}, SharedWork(), size=len(rows))

    def taken(self, rows: Ints) -> Self:
        """The stack of these rows, without the errors and warnings."""
        truth = {name: values[rows] for name, values in self.truth.items()}
        sample, given = stacks.rows_of(self.sample, rows), [self.given_truths[k] for k in rows.tolist()]
        return replace(
            self,
            replicates=self.replicates[rows],
            sample=sample,
            truth=truth,
            given_truths=given,
            errors={},
            warnings={},
        )


def one(scenario: Scenario, replicate: int, heard: list[str]) -> Drawn:
    """The warnings of drawing it are added to `heard`."""
    if not scenario.design.vectorised:
        return scenario.draw(replicate)
    whole = _of_design(scenario, replicate, heard)
    heard += whole.warnings.get(replicate, ())
    if replicate in whole.errors:
        raise whole.errors[replicate]
    return whole.one(int(np.searchsorted(whole.replicates, replicate)))


def stack(scenario: Scenario, first: int, size: int, heard: list[str], before_each: Callable[[], None]) -> Stack:
    """`first` is a multiple of `size`. It raises StackError if the samples cannot be stacked."""

    def draw(replicate: int) -> Drawn:
        before_each()
        return one(scenario, replicate, heard)

    replicates = range(first, first + size)
    if size > scenario.stack_sizes.get(DESIGN, 0):
        return recent.kept((scenario.token, first, size), lambda: _gathered(draw, replicates, heard), _count_values)
    before_each()
    whole = _of_design(scenario, first, heard)
    if size == scenario.stack_sizes[DESIGN]:
        return whole
    part = whole.taken(np.arange(*np.searchsorted(whole.replicates, (first, first + size))))
    part.errors = {replicate: whole.errors[replicate] for replicate in replicates if replicate in whole.errors}
    part.warnings = {replicate: whole.warnings[replicate] for replicate in replicates if replicate in whole.warnings}
    return part


def _of_design(scenario: Scenario, replicate: int, heard: list[str]) -> Stack:
    """The design's own stack that holds a replicate."""
    size = scenario.stack_sizes[DESIGN]
    first = replicate - replicate % size
    return recent.kept((scenario.token, first, size), lambda: _drawn(scenario, first, size, heard), _count_values)


def _drawn(scenario: Scenario, first: int, size: int, heard: list[str]) -> Stack:
    """If the call fails, each replicate is drawn alone, so that only those that cause an error fail."""

    def alone(replicate: int) -> Drawn:
        return _as_stack(scenario.draw_stack(replicate, 2 if scenario.design_in_r else 1)).one(0)

    replicates = range(first, first + size)
    try:
        found = _as_stack(scenario.draw_stack(first, size))
        said = take_warnings(heard, ON_A_STACK)
    except stacks.StackError as error:
        return Stack(np.arange(0), (), {}, [], dict.fromkeys(replicates, error))
    except (Exception, SystemExit) as error:
        said = (ONLY_AS_A_STACK + as_failure(error).reason,)
        heard.clear()
        found = _gathered(alone, replicates, heard)
    if said and not found.errors:
        found.warnings = dict.fromkeys(replicates, said)
    return found


def _as_stack(drawn: Drawn) -> Stack:
    return Stack(drawn.replicate + np.arange(drawn.size or 1), drawn.sample, drawn.truth, drawn.given_truth)


def _gathered(draw: Callable[[int], Drawn], replicates: Iterable[int], heard: list[str]) -> Stack:
    found, samples, drawn = Stack(np.arange(0), (), {}, []), [], []
    for replicate in replicates:
        try:
            drawn.append(draw(replicate))
            samples.append(stacks.mapped(drawn[-1].sample, copy.copy))  # the design may reuse its arrays
        except (Exception, SystemExit) as error:
            as_failure(error)  # it raises the machine's errors again
            found.errors[replicate], drawn = error, drawn[: len(samples)]
        if said := take_warnings(heard):
            found.warnings[replicate] = said
    found.replicates = np.array([own.replicate for own in drawn], np.int64)
    found.sample, found.given_truths = stacks.stacked(samples) if samples else (), [own.given_truth for own in drawn]
    for row, own in enumerate(drawn):
        for name, truth in own.truth.items():
            if name not in found.truth:
                found.truth[name] = np.full((len(drawn), *truth.shape), np.nan)
            found.truth[name][row] = truth
    return found


def _count_values(stack: Stack) -> int:
    return stacks.count_values(stack.sample) + 100 * len(stack.errors)
