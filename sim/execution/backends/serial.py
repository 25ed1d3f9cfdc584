"""`cluster=serial`: the driver computes each block itself, with the user's own objects."""

from contextlib import ExitStack
from functools import partial

from sim.calls.making import batches
from sim.calls.outcomes import MachineError, machine_errors
from sim.config.schema import SerialConfig
from sim.execution.backends.interface import Arrival, Backend, Work
from sim.execution.child.confirming import confirmed
from sim.execution.child.in_process import as_in_a_child, default_error_handling
from sim.execution.messages.stopping import ClusterError, interruptible
from sim.execution.reporting import runlog
from sim.execution.worker.collecting import collect


class SerialBackend(Backend):
    #: Progress is shown, and `time_limit` is noticed, only between two blocks.
    longest_block = 10.0

    def __init__(self, config: SerialConfig, work: Work, resources: ExitStack) -> None:
        super().__init__()
        self._work, self._is_stopped = work, False
        self._places = {scenario.id: index for index, scenario in enumerate(work.manifest.scenarios)}
        self._clock = resources.enter_context(as_in_a_child(work.payloads[0].search_path, work.threads))
        self._workspace = work.payloads[0].workspace
        # Only a copy can have its paths moved to the saved data files.
        self._scenarios = [payload.unpack() for payload in work.payloads] if self._workspace.mirror else work.scenarios

    def maintain(self, useful: int) -> int:
        return 1

    def results(self, timeout: float) -> list[Arrival]:
        if self._is_stopped or (planned := self._work.next_order(1)) is None:
            return []
        order, work = planned[0], self._work
        place = self._places[order.block.scenario]
        produce = partial(
            confirmed, self._scenarios[place], clock=self._clock, controls=work.with_controls(order).controls
        )
        if work.raises:
            produce = partial(batches, self._scenarios[place], clock=self._clock, raises=True)
        try:
            with self._workspace.entered(), default_error_handling(), interruptible(), machine_errors():
                result = collect(work.payloads[place], order, produce)
        except MachineError as error:
            raise ClusterError(f"this machine had trouble: {error}", may_pass=True) from None
        self.processors.add(runlog.processor())
        work.note_witnesses(order, result)
        work.arrived(order, result)
        return [(order, result)]

    def stop(self) -> None:
        self._is_stopped = True
