"""Keeping the workers fed from a thread, so that they wait for neither the disk nor the summary."""

import queue
import threading
import time
from collections.abc import Callable

from sim.execution.block import BlockResult, Order
from sim.execution.dispatch import Dispatcher, drain
from sim.execution.ledger import Ledger

_WATCH_SECONDS = 0.25
#: Per worker. Beyond this many results that are not committed, the workers do wait.
_MOST_UNCOMMITTED = 6


class Feeder:
    """While it runs, the dispatcher is its own."""

    def __init__(self, dispatcher: Dispatcher, ledger: Ledger, block_seconds: Callable[[int], float]) -> None:
        self._dispatcher, self._ledger, self._block_seconds = dispatcher, ledger, block_seconds
        #: The threads of each worker, by its address. The driver keeps it current.
        self.workers: dict[str, int] = {}
        self._arrivals: queue.SimpleQueue[tuple[Order, BlockResult]] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._is_stopped = False
        self._thread = threading.Thread(target=self._keep_feeding, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._is_stopped = True
        if self._thread.is_alive():
            self._thread.join(2)

    def results(self, timeout: float) -> list[tuple[Order, BlockResult]]:
        """Those that have arrived, waiting up to `timeout` for the first. Then, whatever ended the feeding."""
        arrivals = drain(self._arrivals, timeout)
        if not arrivals and self._failure is not None and not self._is_stopped:
            raise self._failure
        return arrivals

    def _keep_feeding(self) -> None:
        watch_due = 0.0
        try:
            while not self._is_stopped:
                if time.monotonic() >= watch_due:
                    self._dispatcher.watch(self.workers)
                    watch_due = time.monotonic() + _WATCH_SECONDS
                self._feed()
                for order, result in self._dispatcher.receive(0.02):
                    self._ledger.arrived(order, result)
                    self._arrivals.put((order, result))
        except Exception as error:
            self._failure = error

    def _feed(self) -> None:
        threads = max(sum(self.workers.values()), 1)
        while self._dispatcher.in_flight <= 2 * threads and self._arrivals.qsize() <= _MOST_UNCOMMITTED * threads:
            if self._is_stopped or (order := self._ledger.next_order(threads, self._block_seconds(threads))) is None:
                return
            self._dispatcher.send(*order)
