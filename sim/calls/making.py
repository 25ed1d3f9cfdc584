"""Making any calls: those of vectorised methods a stack at a time, and all others one by one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sim.calls import one_by_one, shipped_stacks, stacked
from sim.calls.clock import CallClock
from sim.calls.outcomes import Batch, Call, Calls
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
    calls = Calls.of(calls)
    if shipped_stacks.is_suitable(scenario, calls):
        yield from shipped_stacks.batches(scenario, calls, clock, start, raises, index_shown)
        return
    vectorised = [number for number, name in calls.names.items() if scenario.is_vectorised(name)]
    is_vectorised = np.isin(calls.methods[start:], vectorised)
    edges = np.flatnonzero(np.diff(is_vectorised, prepend=-1, append=-1)).tolist()
    for low, high in pairwise(edges):
        make = stacked.batches if is_vectorised[low] else one_by_one.batches
        yield from make(scenario, calls[: start + high], clock, start + low, raises, index_shown)
