"""`cluster=serial`: the driver computes each block itself, with the user's own objects."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from sim.calls.blame import MachineError, machine_errors
from sim.calls.making import batches
from sim.calls.outcomes import Batch, Call
from sim.calls.scenario import Scenario
from sim.config.schema import SerialConfig
from sim.execution.backends.interface import Arrival, Backend, Work
from sim.execution.child.confirming import confirmed, repeated
from sim.execution.child.in_process import as_in_a_child, default_error_handling
from sim.execution.messages.orders import BlockResult, Order
from sim.execution.messages.payload import Payload
from sim.execution.messages.stopping import ClusterError, interruptible
from sim.execution.reporting import runlog
from sim.execution.worker.collecting import collect
from sim.execution.worker.controlling import ControlError, Controller


class SerialBackend(Backend):
    #: Progress is shown, and `time_limit` is noticed, only between two blocks.
    longest_block = 10.0

    def __init__(self, config: SerialConfig, work: Work, resources: ExitStack) -> None:
        super().__init__()
        self._work, self._is_stopped = work, False
        self._clock = resources.enter_context(as_in_a_child(work.payloads[0].search_path, work.threads))
        self._workspace = work.payloads[0].workspace
        self._copies: dict[int, Scenario] = {}
        #: By set of methods: the controller, and the blocks that wait for it. The checks before the run have computed
        #: the controls in this process, so none is needed at the start.
        self._controllers: defaultdict[tuple[int, ...], Controller] = defaultdict(Controller)
        self._waiting: defaultdict[tuple[int, ...], list[Arrival]] = defaultdict(list)

    def maintain(self, useful: int) -> int:
        return 1

    def results(self, timeout: float) -> list[Arrival]:
        if self._is_stopped:
            return []
        planned = self._work.next_order(1)
        if planned is None:
            return [arrival for methods in list(self._waiting) for arrival in self._controlled(methods)]
        order = planned[0]
        with self._at_work():
            result = self._computed(order)
        self.processors.add(runlog.processor())
        result = self._work.arrived(order, result)
        methods = order.block.methods
        self._waiting[methods].append((order, result))
        if not order.controls or self._controllers[methods].is_due_after(order, result):
            return self._controlled(methods)
        return []

    def _computed(self, order: Order) -> BlockResult:
        scenario = self._scenario(order.block.scenario)
        produce = partial(confirmed, scenario, clock=self._clock, controls=order.completed_before())
        if self._work.raises:
            produce = partial(batches, scenario, clock=self._clock, raises=True)
        return collect(self._payload(order.block.scenario), order, produce)

    def _payload(self, scenario: int) -> Payload:
        return self._work.payloads[self._work.place_of(scenario)]

    def _scenario(self, scenario: int) -> Scenario:
        if self._workspace.mirror:  # only a copy can have its paths moved to the saved data files
            return self._copy(scenario)
        return self._work.scenarios[self._work.place_of(scenario)]

    def _copy(self, scenario: int) -> Scenario:
        if scenario not in self._copies:
            self._copies[scenario] = self._payload(scenario).unpack()
        return self._copies[scenario]

    def _controlled(self, methods: tuple[int, ...]) -> list[Arrival]:
        """Compute the controls of these methods, and return the blocks that have waited for that."""
        arrivals = self._waiting.pop(methods)
        order = arrivals[-1][0]
        payloads = {own.scenario: self._payload(own.scenario) for own in order.controls}
        with self._at_work():
            self._controllers[methods].check(order, payloads, self._repeat)
        self._work.controls.add(control for _, result in arrivals for control in result.controls)
        return arrivals

    def _repeat(self, scenario: int, calls: Sequence[Call]) -> Iterator[Batch]:
        """A copy makes the calls if it can, so that the user's own objects see each replicate only once."""
        found = list(repeated(self._copy(scenario), calls, self._clock))
        if any(batch.flawed() for batch in found):
            return repeated(self._scenario(scenario), calls, self._clock)
        return iter(found)

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        try:
            with self._workspace.entered(), default_error_handling(), interruptible(), machine_errors():
                yield
        except MachineError as error:
            raise ClusterError(f"this machine had trouble: {error}", may_pass=True) from None
        except ControlError as error:
            raise ClusterError(str(error)) from None

    def stop(self) -> None:
        self._is_stopped = True
