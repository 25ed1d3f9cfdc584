"""Timers for other programs: R packages, and programs that are not packaged.

A rival that is not available gives None.
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from benchmarks.measuring import ROOT
from benchmarks.turns import Timer
from sim.execution.worker.pool import WORKER_ENVIRONMENT

#: It evaluates one line of code in a process that stays alive, and returns the number that the line gives.
Ask = Callable[[str], float]

_ANSWER = "answer:"
_PYTHON_LOOP = f"import sys\nfor line in sys.stdin: print('{_ANSWER}', eval(line), flush=True)"
_R_LOOP = f"""
timed <- function(code) {{ began <- Sys.time(); code; as.numeric(Sys.time() - began, units = "secs") }}
lines <- file("stdin", "r")
while (length(line <- readLines(lines, 1))) {{
  value <- eval(parse(text = line)); cat(sprintf("\\n{_ANSWER} %.17g\\n", as.numeric(value))); flush(stdout())
}}"""


@contextmanager
def ordinary_python(setup: str) -> Iterator[Ask]:
    """A process as a user's script would have it, without the settings that covsim gives its workers."""
    unset = [f"--unset={name}" for name in WORKER_ENVIRONMENT]
    with _answering(["env", *unset, sys.executable, "-c", f"{setup}\n{_PYTHON_LOOP}"], ROOT) as ask:
        yield ask


@cache
def has_r(package: str = "base") -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def r_session(package: str, setup: str, folder: Path) -> Iterator[Ask | None]:
    """There, `timed(code)` gives the seconds that the code takes."""
    if not has_r(package):
        yield None
        return
    with _answering(
        ["env", "TZ=UTC", "Rscript", "-e", f"suppressMessages(library({package})); {setup}; {_R_LOOP}"], folder
    ) as ask:
        yield ask


def asking(ask: Ask | None, line: str) -> Timer | None:
    return None if ask is None else lambda: ask(line)


def program(method: str) -> Timer | None:
    """The program with this name in the folder COVSIM_PEERS. Its last line of output is its seconds per replicate."""
    folder = os.environ.get("COVSIM_PEERS")
    if not folder or not (path := shutil.which(method, path=folder)):
        return None
    return lambda: float(subprocess.run([path], capture_output=True, check=True).stdout.split()[-1])


@contextmanager
def _answering(command: list[str], folder: Path) -> Iterator[Ask]:
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(line: str) -> float:
            print(line, file=process.stdin, flush=True)
            for printed in process.stdout or ():
                if printed.startswith(_ANSWER):
                    return float(printed.removeprefix(_ANSWER))
            raise RuntimeError(f"{command[0]} ended while it evaluated {line}")

        yield ask
