"""How busy the driver keeps many workers, when the method only sleeps.

One machine cannot hold a process for each of them. So here they share a few, and make the calls in their own threads.
"""

import asyncio
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import psutil
from distributed import Scheduler, Worker

import sim
from benchmarks.measuring import COVSIM, ROOT, Row, watch
from sim.calls.clock import CallClock
from sim.calls.outcomes import Batch, Call
from sim.execution.backends.dask.cluster import affordable_workers
from sim.execution.messages.payload import Payload
from sim.execution.worker.dask_settings import LOOPBACK_HTTP, quiet_dask
from sim.execution.worker.supervisor import Maker, Supervisor

_CODE = """
import time
def draw(n, rng, mean=0):
    return rng.normal(mean, 1, n)
def sleeper(x, seconds):
    time.sleep(seconds)
    return x.mean(), x.mean() - 1.96 / len(x) ** 0.5, x.mean() + 1.96 / len(x) ** 0.5
"""
_PER_PROCESS = 250
_FILES = {
    "sleepy.py": _CODE,
    "conf/design/normal.yaml": "_target_: sleepy.draw\ntruth: 0\n",
    "conf/method/sleeper.yaml": "_target_: sleepy.sleeper\nseconds: 1\n",
}
#: Name, workers, seconds per replicate, and the study.
_CASES = (
    ("one scenario", 50, 0.1, "n=20 replicates=30000"),
    ("`target_mcse`", 50, 0.1, "n=20 replicates=1000000 target_mcse=0.00125"),
    ("500 scenarios", 50, 0.1, "n=range(10,510) replicates=60"),
    ("one scenario", 1000, 4.0, "n=20 replicates=75000"),
)


def utilisation() -> Iterator[Row]:
    """The share of the workers' time that the method sleeps, over the whole command: set-up and last block included."""
    for name, workers, seconds, study in _CASES:
        with tempfile.TemporaryDirectory() as folder, _cluster(workers) as address:
            for path, text in _FILES.items():
                Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, path).write_text(text)
            words = (
                f"run --config-dir conf design=normal methods=sleeper method.sleeper.seconds={seconds} {study} "
                f"cluster=external cluster.address={address} out=a"
            )
            psutil.cpu_times_percent()  # the next call reports on the time since this one
            usage, store = watch([*COVSIM, *words.split()], folder), Path(folder, "a")
            stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
            replicates = sim.status(store)["done"]
        yield {
            "study": name,
            "workers": f"{workers:,}",
            "replicates": f"{replicates:,} × {seconds:g} s",
            "wall time": f"{usage.seconds:.0f} s",
            "utilisation": f"{replicates * seconds / (workers * usage.seconds):.0%}",
            "CPU taken by the host": f"{stolen:.0f}%",
        }


@contextmanager
def _cluster(workers: int) -> Iterator[str]:
    """A scheduler in one process, and the workers in a few others."""
    with ExitStack() as stack:

        def start(count: int, *words: str) -> str:
            command = [sys.executable, "-m", "benchmarks.scale", str(count), *words]
            process = stack.enter_context(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True))
            stack.callback(process.kill)
            assert process.stdout is not None
            return process.stdout.readline().strip()

        address = start(workers)
        for first in range(0, workers, _PER_PROCESS):
            start(min(_PER_PROCESS, workers - first), address)
        yield address


def _without_a_child(_: Supervisor, make: Maker, payload: Payload, calls: Sequence[Call]) -> Iterator[Batch]:
    return make(payload.unpack(), calls, CallClock())


async def _serve(workers: int, address: str | None) -> None:
    affordable_workers(2 * workers, sys.exit)
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": LOOPBACK_HTTP}
    if address is None:
        address = (await Scheduler(**options)).address
    else:
        everyone = [Worker(address, nthreads=1, memory_limit=0, **options) for _ in range(workers)]
        for first in range(0, workers, 20):
            await asyncio.gather(*everyone[first : first + 20])
        # Chores that are nothing on a worker's own core would here leave no time for the blocks.
        for worker, chore in itertools.product(everyone, ("find-missing", "tick", "ticks", "monitor")):
            if chore in worker.periodic_callbacks:
                worker.periodic_callbacks[chore].stop()
        sys.setswitchinterval(0.1)
    print(address, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    with quiet_dask(), patch.object(Supervisor, "batches", _without_a_child):
        asyncio.run(_serve(int(sys.argv[1]), next(iter(sys.argv[2:]), None)))
