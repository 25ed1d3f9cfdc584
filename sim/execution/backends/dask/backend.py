"""The Dask backend. A thread sends blocks to the workers, so they need not wait for the disk or the summary."""

import queue
import sys
import threading
import time
from contextlib import ExitStack
from typing import Any

from sim.execution.backends.dask.cluster import Cluster
from sim.execution.backends.dask.dispatch import Dispatcher, drain
from sim.execution.backends.interface import Arrival, Backend, Work

_WATCH_SECONDS = 0.25
#: No new block is sent while more than this many results per worker are waiting to be committed.
_MOST_UNCOMMITTED = 6


class DaskBackend(Backend):
    def __init__(self, cluster: Cluster, work: Work, resources: ExitStack) -> None:
        self._cluster, self._work, self.longest_block = cluster, work, cluster.longest_block
        self.longest_wait = 5 * cluster.longest_block
        self._dispatcher = Dispatcher(work, cluster.client, cluster.patience)
        self.given_up, self.processors = self._dispatcher.given_up, self._dispatcher.processors
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._is_stopped = False
        self._thread = threading.Thread(target=self._keep_feeding, daemon=True)
        # After each disk access, the driver's thread waits for Dask's thread to release the GIL: 5 ms by default.
        resources.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0005)

    def maintain(self, useful: int) -> int:
        workers = self._cluster.maintain(useful)
        for worker, node in self._dispatcher.ailing_workers(self._cluster.patience / 5).items():
            self._cluster.dismiss(worker, node)
        if self._thread.ident is None:  # started only now, so that the first blocks are sized for the connected workers
            self._thread.start()
        return workers

    def results(self, timeout: float) -> list[Arrival]:
        arrivals = drain(self._arrivals, timeout)
        if not arrivals and self._failure is not None and not self._is_stopped:
            raise self._failure
        return arrivals

    def slow_calls(self) -> list[dict[str, Any]]:
        return self._dispatcher.slow_calls()

    def obstacle(self) -> str:
        return self._cluster.obstacle()

    def stop(self) -> None:
        self._is_stopped = True
        if self._thread.is_alive():
            self._thread.join(2)

    def keep_workers(self) -> None:
        self._cluster.is_needed_again = True

    def _keep_feeding(self) -> None:
        watch_due = 0.0
        try:
            while not self._is_stopped:
                if time.monotonic() >= watch_due:
                    self._dispatcher.watch(self._cluster.workers)
                    watch_due = time.monotonic() + _WATCH_SECONDS
                self._feed()
                for arrival in self._dispatcher.receive(0.02):
                    self._arrivals.put(arrival)
        except Exception as error:
            self._failure = error

    def _feed(self) -> None:
        threads = max(sum(self._cluster.workers.values()), 1)
        while self._dispatcher.in_flight <= 2 * threads and self._arrivals.qsize() <= _MOST_UNCOMMITTED * threads:
            if self._is_stopped:
                return
            order = self._work.next_order(threads)
            if order is None:
                self._dispatcher.ask_for_controls()
                return
            self._dispatcher.send(*order)
