"""Running a few calls on the driver's machine, exactly as a worker would, to see how users' code behaves."""

from collections.abc import Callable, Sequence
from typing import Self

from sim.execution.outcomes import Call, Outcome
from sim.execution.payload import Payload
from sim.execution.supervisor import Child, MachineError, Maker, Supervisor
from sim.wording import duration

_ANNOUNCE_SECONDS = 5.0


class Bench:
    """One child process. `poll` is called often, and may raise to end the work."""

    def __init__(self, poll: Callable[[], None], say: Callable[[str], None]) -> None:
        self._child, self._poll, self._say = Child(), poll, say
        self._announced: set[str] = set()

    def __enter__(self) -> Self:
        self._child.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._child.close()

    def run(self, make: Maker, payload: Payload, calls: Sequence[Call], limit: float) -> list[Outcome] | None:
        """None if this machine had trouble, which says nothing about the code."""
        try:
            batches = Supervisor(self._child, limit, self._watch).batches(make, payload, calls)
            return [outcome for batch in batches for outcome in batch.outcomes()]
        except MachineError as error:
            self._say(f"warning: {calls[0][1]} could not be checked on this machine: {error}")
            return None

    def _watch(self, call: Call | None, seconds: float) -> None:
        self._poll()
        if call is not None and seconds > _ANNOUNCE_SECONDS and call[1] not in self._announced:
            self._announced.add(call[1])
            self._say(f"Checking {call[1]}: replicate {call[0]} has run for {duration(seconds)}.")


def spread(count: int) -> list[int]:
    """0 … count − 1, in an order whose every beginning is spread over the whole range."""
    order, step = dict.fromkeys([0, count - 1][:count]), 1 << count.bit_length()
    while step := step // 2:
        order |= dict.fromkeys(range(0, count, step))
    return list(order)
