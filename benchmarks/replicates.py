"""The cost of a replicate as a user meets it: from the command, on one worker."""

import itertools
import math
import sys
import tempfile
from collections.abc import Callable, Iterator

import numpy as np

import sim
from benchmarks.kernels import QUOTED, ROOT
from benchmarks.measuring import COVSIM, Row, beside, ms, seconds, watch
from benchmarks.z_interval import z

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


def small_study() -> Iterator[Row]:
    """1,000 replicates of that z-interval from a warm Python, with everything that `sim.run` does."""
    design, stores = {"_target_": z.normal, "truth": 0}, itertools.count()
    with tempfile.TemporaryDirectory() as folder:

        def study(cluster: str) -> None:
            out = f"{folder}/{next(stores)}"
            sim.run(design=design, methods=[z.z_interval], n=z.N, cluster=cluster, out=out, progress=False)

        rng = np.random.default_rng(1)
        ways = {
            "a plain loop": lambda: [z.z_interval(z.normal(z.N, rng)) for _ in range(1000)],
            "`cluster=serial`": lambda: study("serial"),
            "`cluster=local`": lambda: study("local"),
        }
        rounds = [[seconds(way, 1, warm=False) for way in ways.values()] for _ in range(8)]
    times = np.median(rounds[1:], axis=0)
    for name, took in zip(ways, times, strict=True):
        yield {"through": name, "whole study": ms(took), "against the loop": f"{took / times[0]:.0f}×"}


def shipped_methods() -> Iterator[Row]:
    """One replicate of the standard design."""
    for method, replicates in _REPLICATES.items():
        start, each = _timed({method: _covsim(f"methods=[{method}]")}, replicates, 2)[method]
        row = {"method": method, "start-up": f"{start:.1f} s", "a replicate": ms(each)}
        yield row | {"C++ (quoted)": beside(QUOTED[method], each)}
