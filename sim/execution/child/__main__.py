"""The process in which designs and methods run. Each thread of a worker has one, and supervises it.

Because it is a process of its own, a call can be timed and ended whatever it does. A crash can only come from
the call, and no other thread draws from the global generators.
"""

import mmap
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from estimators.common import platforms
from sim.calls.blame import MachineError
from sim.calls.clock import CLOCK_BYTES, CallClock
from sim.calls.outcomes import BATCH, DONE, NO_MEMORY, TROUBLE, VERSION
from sim.execution.child.loading import stopped_while_loading
from sim.execution.child.process_pools import preparing_new_processes
from sim.r import session
from sim.r.function import end_sessions
from sim.usercode.imports import callers_modules_hidden
from sim.usercode.packages import IN_R, version_of
from sim.wording import describe_error

_KEPT_BYTES = 64 << 20


def _serve(connection: Connection, clock: CallClock) -> None:
    import sim.execution.child.confirming  # noqa: F401  # while the worker is still starting

    def compare_versions(drivers: Mapping[str, str | None], own: Mapping[str, str | None], kind: str = IN_R) -> None:
        for name in drivers.keys() & own.keys():
            if own[name] != drivers[name]:
                package = f"{kind}{name}".replace(f"{IN_R}R", "R")
                connection.send((VERSION, f"{package} {own[name] or 'missing'}, where the driver has {drivers[name]}"))

    # If R crashes, this process ends alike, so that the supervisor treats that like a crash in Python.
    session.host = session.Host(clock.loading, clock.add_cpu, platforms.end_with_status, compare_versions)
    scenarios: dict[bytes, Any] = {}
    data: dict[str, Any] = {}
    sizes: dict[str, int] = {}

    def unpacked(payload: Any) -> Any:
        """The scenario is cached, so that users' code keeps what it has computed once."""
        if payload.scenario not in scenarios:
            unneeded = data.keys() - payload.data.sizes.keys()
            if len(scenarios) * len(payload.scenario) + sum(sizes[name] for name in unneeded) > _KEPT_BYTES:
                scenarios.clear()
                for name in unneeded:
                    del data[name]
            sizes.update(payload.data.sizes)
            scenarios[payload.scenario] = payload.unpack(data)
        return scenarios[payload.scenario]

    def produce(make: Any, payload: Any, calls: Any) -> Iterator[Any]:
        compare_versions(payload.versions, {name: version_of(name) for name in payload.versions}, "")
        with payload.workspace.entered():
            yield from make(unpacked(payload), calls, clock)

    run = None
    while True:
        make, payload, calls, search_path = connection.recv()
        if run != payload.run:
            scenarios.clear()
            data.clear()
            end_sessions()
            run = payload.run
        sys.path.extend(folder for folder in (*search_path, *payload.search_path) if folder not in sys.path)
        if not _answer(connection, lambda: produce(make, payload, calls)):  # noqa: B023
            return


def _answer(connection: Connection, produce: Callable[[], Iterator[Any]]) -> bool:
    try:
        for batch in produce():
            connection.send((BATCH, batch))
    except Exception as error:
        text = str(error) if isinstance(error, MachineError) else describe_error(error)
        connection.send((NO_MEMORY if isinstance(error, MemoryError) else TROUBLE, text))
        return False
    connection.send((DONE, None))
    return True


def main(channel: int, memory: int, lifeline: int) -> None:
    connection = platforms.inherited_connection(channel)
    platforms.prepare_to_be_ended(platforms.inherited_file(lifeline))
    clock = CallClock(mmap.mmap(platforms.inherited_file(memory), CLOCK_BYTES))
    with (
        suppress(EOFError, ConnectionError),
        callers_modules_hidden(),
        stopped_while_loading(clock),
        preparing_new_processes(),
    ):
        _serve(connection, clock)
    os._exit(0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
