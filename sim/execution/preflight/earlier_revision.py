"""Checking whether a revised shipped method may add to the results of its earlier revision.

This applies when the revision has changed the method's results on some samples only.
"""

import time
from collections.abc import Iterator, Sequence

from estimators.errors import InputError
from sim.calls import samples
from sim.calls.blame import as_failure
from sim.calls.clock import CallClock
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call
from sim.calls.scenario import Scenario
from sim.execution.messages.payload import Payload
from sim.execution.preflight.local_runner import LocalRunner
from sim.methods.declare import Unchanged
from sim.updating.extension import StoreUpdate, ways_on
from sim.wording import scenario_name

#: The first `_FIRST` samples of each scenario are always checked. Further ones are checked for `_BUDGET_SECONDS`.
_BUDGET_SECONDS, _FIRST, _LONGEST_CALL_SECONDS = 20.0, 16, 600.0


def require_unchanged(name: str, update: StoreUpdate, payloads: Sequence[Payload], runner: LocalRunner) -> None:
    """Draw the stored replicates' samples again, and raise InputError if the revision affects one of them."""
    method, reached = update.manifest.method_ids[name], dict[int, int]()
    for block in (marker.block for marker in update.markers if method in marker.block.methods):
        reached[block.scenario] = max(reached.get(block.scenario, 0), block.stop)
    start, stop, deadline = 0, _FIRST, time.monotonic() + _BUDGET_SECONDS
    while start < max(reached.values()) and time.monotonic() < deadline:
        for stored, scenario, payload in zip(update.manifest.scenarios, update.scenarios, payloads, strict=True):
            calls = [(replicate, name) for replicate in range(start, min(stop, reached.get(stored.id, 0)))]
            found = runner.run(_is_unchanged, payload, calls, _LONGEST_CALL_SECONDS) if calls else []
            if found is None:
                raise InputError(f"the stored results of method {name} could not be checked on this machine")
            if any(outcome.value is False for outcome in found):
                raise InputError(
                    f"the results of method {name} are from an earlier covsim, and it has since been corrected for "
                    f"{_unchanged(scenario, name).other_samples}, as in {scenario_name(scenario.labels)}. "
                    f"A store never mixes revisions. {ways_on([name])}"
                )
        start, stop = stop, 2 * stop


def _unchanged(scenario: Scenario, name: str) -> Unchanged:
    found = scenario.methods[name].unchanged
    assert found is not None
    return found


def _is_unchanged(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    for replicate, name in calls:
        try:
            batch = Batch(1, [_unchanged(scenario, name).on(samples.one(scenario, replicate, []).sample)])
        except Exception as error:  # the store then holds a failure for this replicate too
            batch = Batch.failed(as_failure(error, DRAWING_FAILED))
        yield batch
