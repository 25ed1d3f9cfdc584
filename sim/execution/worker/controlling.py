"""A worker shows again and again that it still gives the values of its controls.

Its blocks count only when a control that began after them has agreed. That reveals any change of what the code uses,
by whichever route it came: a file that was not saved, an upgraded package, or a setting of the machine.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from sim.calls.blame import require_success
from sim.calls.outcomes import Batch, Call, Outcome
from sim.execution.messages.orders import BlockResult, Order
from sim.execution.messages.payload import Payload
from sim.execution.reporting import runlog
from sim.store import legacy
from sim.store.comparing import Computed, Difference, difference
from sim.store.controls import CHANGED_OUTSIDE, Control
from sim.wording import scenario_name

#: Each method is called this often for the study, for each call of a control.
_CALLS_PER_CONTROL = 50

#: Makes calls in the scenario with this id, without using any result that has been kept.
Repeat = Callable[[int, Sequence[Call]], Iterator[Batch]]


class ControlError(RuntimeError):
    """A control has given another value."""


class Controller:
    """Decides when a worker computes the controls of one set of methods, and compares them."""

    def __init__(self) -> None:
        #: The calls of each method since the last good control, and when the first of them began.
        self._calls, self._since = 0.0, 0.0
        self._turn = 0

    def is_due_after(self, order: Order, result: BlockResult) -> bool:
        now = time.monotonic()
        if not self._calls:
            self._since = now - result.seconds
        self._calls += max(result.marker.block.size / order.stack_size, 1)
        if order.base is not None or result.doubts:  # such blocks are passed from one worker to another
            return True
        return self._calls >= _CALLS_PER_CONTROL or now + result.seconds - self._since > order.longest_wait

    def check(self, order: Order, payloads: Mapping[int, Payload], repeat: Repeat) -> float:
        """Compute as many replicates of the controls as are affordable, and return the time at which that began.

        A different value raises ControlError, and a failure raises MachineError.
        """
        began, turns = time.monotonic(), range(self._turn, self._turn + max(int(self._calls) // _CALLS_PER_CONTROL, 1))
        chosen = {}
        for control in order.controls:
            replicates = list(control.results)
            chosen[control] = {replicates[turn % len(replicates)] for turn in turns[: len(replicates)]}
        for control, replicate, found in list(_differences(chosen, order, payloads, repeat)):
            payload = payloads[control.scenario]
            if not found.outputs:
                raise ControlError(_message(control, replicate, payload, found.words))
            # A coarse timing can look repeatable before the run. It then differs in a few replicates only.
            others = _differences({control: set(control.results)}, order, payloads, repeat)
            for name, times in Counter(name for _, _, own in others for name in own.outputs).items():
                if 2 * times > len(control.results):
                    words = f"differs in {name} (if that is a timing, add unchecked={control.method}.{name})"
                    raise ControlError(_message(control, replicate, payload, words))
        self._calls, self._turn = 0.0, self._turn + 1
        return began


def _differences(
    chosen: Mapping[Control, set[int]], order: Order, payloads: Mapping[int, Payload], repeat: Repeat
) -> Iterator[tuple[Control, int, Difference]]:
    by_scenario: defaultdict[int, dict[Call, Control]] = defaultdict(dict)
    for control, replicates in chosen.items():
        by_scenario[control.scenario] |= {(replicate, control.method): control for replicate in replicates}
    for scenario, controls in by_scenario.items():
        payload, calls, outcomes = payloads[scenario], sorted(controls), list[Outcome]()
        environment = runlog.environment(payload.versions)
        for batch in repeat(scenario, calls):
            require_success(batch, calls[len(outcomes) :])
            outcomes += batch.outcomes()
        for (replicate, name), outcome in zip(calls, outcomes, strict=True):
            control, new = controls[replicate, name], Computed.of(outcome)
            saved = control.results[replicate]
            # An earlier release may have saved fewer parts of the result.
            new = replace(new, row=legacy.as_stored(payload.layout, new.row, saved.row))
            exempt = {*order.exempt.get(name, ()), *(new.outputs.keys() - saved.outputs.keys())}
            if found := difference(saved, new, control.peers, exempt, control.environment != environment):
                yield control, replicate, found


def _message(control: Control, replicate: int, payload: Payload, words: str) -> str:
    return (
        f"{CHANGED_OUTSIDE}, such as a package or a data file that is not listed in `files`. On {runlog.node()}, "
        f"method {control.method} no longer gives its saved result: replicate {replicate} of "
        f"{scenario_name(payload.labels)} {words}. The results since the last good control were discarded. Undo the "
        f"change, or add --redo {control.method}"
    )
