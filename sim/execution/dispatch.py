"""Sending blocks to Dask workers and receiving their results."""

import itertools
import queue
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

from distributed import Client, KilledWorker

from sim.config.targets import Targets
from sim.execution.block import WORKER_DIED, BlockResult, Payload, collect, run_block
from sim.execution.dask_setup import on_loop_of
from sim.execution.isolation import run_block_isolated
from sim.execution.stopping import ClusterError
from sim.store.journal import Block
from sim.store.manifest import Manifest
from sim.studies.scenario import Scenario
from sim.wording import describe_error

# A first death is usually bad luck. After the second the block runs in a child of the worker, and
# if workers die even so, it is recorded as failed.
_ISOLATE_AFTER, _GIVE_UP_AFTER = 2, 6


class Dispatcher:
    def __init__(self, manifest: Manifest, scenarios: Sequence[Scenario]) -> None:
        folders = [str(folder) for folder in Targets(manifest.plan.config_folders).folders]
        self._scenarios = {stored.id: bound for stored, bound in zip(manifest.scenarios, scenarios, strict=True)}
        self._payloads = {key: Payload.of(scenario, folders) for key, scenario in self._scenarios.items()}
        self._names = manifest.method_names
        self._arrivals: queue.SimpleQueue[tuple[Client, Block, int, Future[BlockResult]]] = queue.SimpleQueue()
        self._priorities = itertools.count(0, -1)
        self.in_flight = 0

    def send(self, client: Client, block: Block, deaths: int = 0) -> None:
        task = client.submit(
            run_block if deaths < _ISOLATE_AFTER else run_block_isolated,
            *(self._payloads[block.scenario], block, tuple(self._names[method] for method in block.methods)),
            pure=False,
            priority=next(self._priorities),
        )

        async def fetch() -> Any:
            return await client.gather(task, asynchronous=True)

        # On the client's loop, so the driver never waits on one slow or lost result.
        fetched = on_loop_of(client, fetch())
        fetched.add_done_callback(lambda done: self._arrivals.put((client, block, deaths, done)))
        self.in_flight += 1

    def receive(self, timeout: float) -> list[BlockResult]:
        """The results that have arrived, waiting up to `timeout` for the first."""
        arrivals = []
        with suppress(queue.Empty):
            arrivals.append(self._arrivals.get(timeout=timeout))
            while True:
                arrivals.append(self._arrivals.get_nowait())
        self.in_flight -= len(arrivals)
        results = []
        for client, block, deaths, done in arrivals:
            try:
                results.append(done.result())
            except KilledWorker:
                if deaths + 1 < _GIVE_UP_AFTER:
                    self.send(client, block, deaths + 1)
                else:
                    reasons = itertools.repeat(WORKER_DIED, block.size * len(block.methods))
                    results.append(replace(collect(self._scenarios[block.scenario], block, reasons), seconds=None))
            except Exception as error:
                raise ClusterError(f"a worker could not run a block: {describe_error(error)}") from None
        return results
