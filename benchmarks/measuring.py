"""What all sections need: a scenario, and the time and memory of a command."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from sim.calls.scenario import Scenario, bind_scenarios
from sim.config.overrides import parse_override
from sim.config.request import new_request

ROOT = Path(__file__).parent.parent
PUBLIC = Path(os.environ.get("COVSIM_PUBLIC_DATA", ROOT.parent / "shared/reference/public"))
Row = dict[str, str]
COVSIM = [sys.executable, "-P", "-m", "sim"]


def scenario(words: str) -> Scenario:
    return bind_scenarios(new_request([parse_override(word) for word in words.split()]).plan)[0]


@dataclass
class Usage:
    seconds: float = 0.0
    #: Peak resident memory in MB, of the process and of its largest child with that one's own.
    megabytes: float = 0.0
    child_megabytes: float = 0.0
    cpu_seconds: float = 0.0
    child_cpu_seconds: float = 0.0


def watch(command: list[str], folder: str, until: Callable[[], object] | None = None) -> Usage:
    """Run a command to its end, or until the condition holds."""
    usage, children, started = Usage(), {}, time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running:
        process, sample_due = psutil.Process(running.pid), 0.0
        while running.poll() is None and not (until and until()):
            if time.perf_counter() > sample_due:
                sample_due = time.perf_counter() + 0.1
                with suppress(psutil.Error):
                    usage.megabytes = max(usage.megabytes, _peak(process))
                    usage.cpu_seconds = sum(process.cpu_times()[:2])
                    for worker in process.children():
                        usage.child_megabytes = max(
                            usage.child_megabytes, sum(map(_peak, [worker, *worker.children()]))
                        )
                    for child in process.children(recursive=True):
                        children[child.pid] = sum(child.cpu_times()[:2])
            time.sleep(0.01)
        usage.seconds, usage.child_cpu_seconds = time.perf_counter() - started, sum(children.values())
        if running.returncode:
            raise RuntimeError(f"{command} ended with status {running.returncode}")
        running.terminate()
    return usage


def _peak(process: psutil.Process) -> float:
    with suppress(OSError, IndexError):  # Linux keeps the true peak, which sampling would miss
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return process.memory_info().rss / 2**20
