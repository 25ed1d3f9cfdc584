"""Making any calls: those of vectorised methods a stack at a time, and all others one by one."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from sim.calls import one_by_one, recent, stacked
from sim.calls.clock import CallClock
from sim.calls.outcomes import Batch, Call
from sim.calls.scenario import Scenario


def batches(
    scenario: Scenario,
    calls: Sequence[Call],
    clock: CallClock,
    start: int = 0,
    raises: bool = False,
    index_shown: int | None = None,
) -> Iterator[Batch]:
    """The outcomes of the calls from `start` on.

    With `raises`, the first failure is raised as a `CallError`. The clock points at `index_shown`, if that is given.
    """
    kinds = {bool(method.vectorised) for method in scenario.methods.values()}
    runs = [(True in kinds, len(calls) - start)]
    if len(kinds) > 1:
        groups = groupby(bool(scenario.methods[name].vectorised) for _, name in calls[start:])
        runs = [(is_vectorised, len(list(group))) for is_vectorised, group in groups]
    for is_vectorised, count in runs:
        if count:
            make = stacked.batches if is_vectorised else one_by_one.batches
            yield from make(scenario, calls[: start + count], clock, start, raises, index_shown)
        start += count


def afresh(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Like `batches`, but it uses no stack that has been computed before."""
    recent.forget()
    return batches(scenario, calls, clock)
