"""The cost of a replicate as a user meets it: from the command, on one worker."""

import itertools
import math
import sys
import tempfile
from collections.abc import Callable, Iterator

from benchmarks.kernels import QUOTED, ROOT
from benchmarks.measuring import COVSIM, Row, beside, ms, watch

_Z_INTERVAL = ROOT / "benchmarks/z_interval"
_REPLICATES = {"likelihood_ratio": 131_072, "naive_bias_corrected": 2048, "smooth_bootstrap": 2048, "sen_xu": 8192}

#: From a number of replicates to a command line.
Command = Callable[[int], list[str]]
_stores = itertools.count()


def _covsim(*words: str) -> Command:
    return lambda size: [*COVSIM, "run", *words, f"replicates={size}", "cluster.workers=1", f"out={next(_stores)}"]


def _timed(commands: dict[str, Command], replicates: int, rounds: int) -> dict[str, tuple[float, float]]:
    """The seconds of each command with hardly any replicates, and those that a replicate adds.

    The commands take turns, so that a busy spell of the machine slows them alike; the best round counts.
    """
    best: dict[tuple[str, int], float] = {}
    with tempfile.TemporaryDirectory() as folder:
        for _, name, size in itertools.product(range(rounds), commands, (0, replicates)):
            best[name, size] = min(watch(commands[name](size + 2), folder).seconds, best.get((name, size), math.inf))
    return {name: (best[name, 0], (best[name, replicates] - best[name, 0]) / replicates) for name in commands}


def own_method() -> Iterator[Row]:
    """A z-interval on 50 normals, 500,000 times."""
    script, replicates = [sys.executable, str(_Z_INTERVAL / "z.py")], 500_000
    commands: dict[str, Command] = {
        "a plain loop, with one generator": lambda size: [*script, "loop", str(size)],
        "joblib, with a generator per replicate": lambda size: [*script, "joblib", str(size)],
        "covsim": _covsim(f"--config-dir={_Z_INTERVAL / 'conf'}", "experiment=z"),
    }
    loop = None
    for name, (start, each) in _timed(commands, replicates, 3).items():
        whole = start + each * replicates
        loop = loop or (each, whole)
        yield {
            "through": name,
            "start-up": f"{start:.1f} s",
            "a replicate": f"{1e6 * each:.1f} µs ({each / loop[0]:.1f}×)",
            "whole command": f"{whole:.1f} s ({whole / loop[1]:.1f}×)",
        }


def shipped_methods() -> Iterator[Row]:
    """One replicate of the standard design."""
    for method, replicates in _REPLICATES.items():
        start, each = _timed({method: _covsim(f"methods=[{method}]")}, replicates, 2)[method]
        row = {"method": method, "start-up": f"{start:.1f} s", "a replicate": ms(each)}
        yield row | {"C++ (quoted)": beside(QUOTED[method], each)}
