"""Timing calls, processes and the R packages."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from sim.config.overrides import parse_override
from sim.config.request import new_request
from sim.studies.scenario import Scenario, bind_scenarios

Row = dict[str, str]
COVSIM = [sys.executable, "-P", "-m", "sim"]


def scenario(words: str) -> Scenario:
    return bind_scenarios(new_request([parse_override(word) for word in words.split()]).plan)[0]


def seconds(call: Callable[[], object], repeats: int = 9, warm: bool = True) -> float:
    """The median time of a call."""
    if warm:
        call()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def ms(value: float | None) -> str:
    return "–" if value is None else f"{float(format(1000 * value, '.3g')):,g} ms"


def beside(theirs: float | None, ours: float) -> str:
    return "–" if theirs is None else f"{ms(theirs)} ({theirs / ours:,.0f}×)"


def in_r(
    package: str, data: Mapping[str, Any], call: str, repeats: int, value: str = "0"
) -> tuple[float | None, float]:
    """The median time of an R call on the data frame `d`, and a value of its result `r`. None without the package."""
    if shutil.which("Rscript") is None:
        return None, 0.0
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(data).to_csv(Path(folder, "d.csv"), index=False)
        program = (
            f"if (!requireNamespace('{package}', quietly = TRUE)) quit(); suppressMessages(library({package}));"
            f"d <- read.csv('d.csv'); times <- c(); for (k in 1:{repeats}) {{ began <- Sys.time(); r <- {call};"
            "times[k] <- as.numeric(Sys.time() - began, units = 'secs') };"
            f"cat('\\nRESULT', median(times), sprintf('%.12f', {value}))"
        )
        output = subprocess.run(
            ["Rscript", "-e", program], cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    found = output.partition("RESULT")[2].split()
    return (float(found[0]), float(found[1])) if found else (None, 0.0)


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
