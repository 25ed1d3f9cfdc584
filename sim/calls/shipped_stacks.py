"""Making the calls of a very quick shipped method for many replicates at once.

Each replicate keeps its own random stream, so the numbers are those of `one_by_one`, to the last bit. That module also
takes over at the first failure or warning, because it can tell which replicate has caused it.
"""

from collections.abc import Iterator

import numpy as np

from sim.calls import one_by_one, streams
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import APPLYING, IDLE, CallClock
from sim.calls.outcomes import Batch, Calls
from sim.calls.reading.packing import pack_stack
from sim.calls.scenario import Scenario

#: The subjects in all the samples of a stack. Its arrays then stay in the processor's cache.
_SUBJECTS = 1 << 16
_MOST_REPLICATES = 256


def is_suitable(scenario: Scenario, calls: Calls) -> bool:
    """Beside any other method, the time that stacks save would not be noticed."""
    design = scenario.design
    if scenario.has_users_code or not design.has_fixed_truth or not hasattr(design.given, "sample_stack"):
        return False
    if len(calls) < 2 or _stack_size(scenario) < 2 or (calls.methods != calls.methods[0]).any():
        return False
    _, name = calls[0]
    return scenario.methods[name].on_stack is not None


def batches(
    scenario: Scenario, calls: Calls, clock: CallClock, start: int, raises: bool, index_shown: int | None
) -> Iterator[Batch]:
    """`making.batches` describes the arguments."""
    while start < len(calls):
        shown = start if index_shown is None else index_shown
        clock.point_at(shown, APPLYING)
        batch = _flawless_batch(scenario, calls[start : start + _stack_size(scenario)], clock)
        clock.point_at(shown, IDLE)
        if batch is None:
            yield from one_by_one.batches(scenario, calls, clock, start, raises, index_shown)
            return
        yield batch
        start += batch.size


def _stack_size(scenario: Scenario) -> int:
    return min(_SUBJECTS // scenario.settings.n, _MOST_REPLICATES)


def _flawless_batch(scenario: Scenario, calls: Calls, clock: CallClock) -> Batch | None:
    _, name = calls[0]
    method, layout = scenario.methods[name], scenario.layout_for(len(calls))
    assert method.on_stack is not None
    began = clock.wall()
    with collecting_warnings(clock) as heard:
        try:
            rngs = streams.generators_of_samples(scenario.settings.seed, scenario.data_stream, calls.replicates)
            stack = scenario.design.given.sample_stack(scenario.settings.n, rngs)
            applying = clock.cpu()
            result = method.on_stack(stack, **method.arguments)
            cpu_seconds = clock.cpu() - applying
        except Exception:
            return None
    if heard or not np.isfinite([result.estimate, result.lower, result.upper]).all():
        return None
    rows, errors = pack_stack(scenario.reader.take(result, layout, is_shipped=True), layout)
    if errors:
        return None
    return Batch(len(calls), rows, cpu_seconds={name: cpu_seconds}, seconds=clock.wall() - began)
