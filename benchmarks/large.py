"""Studies that are large in other ways than their number of replicates."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import sim
from benchmarks.measuring import COVSIM, Row, Usage, watch

_CODE = """
def draw(n, rng):
    return rng.normal(size=n)
def noise(x, grid, rng):
    estimate = rng.normal(size=len(grid))
    return estimate, estimate - 2, estimate + 2
"""


def wide() -> Iterator[Row]:
    """The driver's peak memory with 10,000 points, 4 methods, 32 scenarios and 63 replicates."""
    files = {
        "noisy.py": _CODE,
        "conf/design/normal.yaml": "_target_: noisy.draw\ntruth: 0\n",
        "conf/experiment/wide.yaml": f"# @package _global_\ngrid: {list(range(1, 10_001))}\n",
        **{f"conf/method/{name}.yaml": "_target_: noisy.noise\n" for name in "abcd"},
    }
    with tempfile.TemporaryDirectory() as folder:
        for path, text in files.items():
            Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, path).write_text(text)
        words = "run --config-dir conf experiment=wide design=normal methods=[a,b,c,d] n=range(11,43) replicates=63"
        usage = watch([*COVSIM, *words.split(), "cluster.workers=1", "out=a"], folder)
        summary = xr.open_zarr(Path(folder, "a"))
    yield {"the driver": f"{usage.megabytes:.0f} MB", "the summary": f"{summary.nbytes / 2**20:.0f} MB"}


def shards() -> Iterator[Row]:
    """1,000 shards of a study of 10,000 likelihood-ratio replicates."""
    study = ("experiment=banerjee_wellner", "n=50", "replicates=10000", "cluster=serial")
    with tempfile.TemporaryDirectory() as folder:
        parts, started = [f"{folder}/{number}" for number in range(1, 1001)], time.perf_counter()
        for number, part in enumerate(parts, 1):
            sim.run(*study, shard=f"{number}/1000", out=part, progress=False)
        each = (time.perf_counter() - started) / len(parts)
        usage = watch([*COVSIM, "merge", *parts, "--out", "merged"], folder)
        whole = sim.run(*study, out=f"{folder}/whole", progress=False).drop_vars("cpu_seconds")
        same = whole.equals(sim.load(f"{folder}/merged").drop_vars("cpu_seconds"))
    yield {
        "a shard, in a warm Python": f"{each:.2f} s",
        "`covsim merge`": f"{usage.seconds:.0f} s, {usage.megabytes:.0f} MB",
        "equal to one run": "yes" if same else "no",
    }


_WITH_DATA = """
import os, time
import numpy as np
POPULATION = np.load("population.npy")
def draw(n, rng):
    return POPULATION[rng.integers(len(POPULATION), size=n)]
def mean(x):
    with open(os.environ["CALLS"], "a") as file:
        file.write(".")
    time.sleep(float(os.environ["PAUSE"]))
    return x.mean()
"""


def _watched(megabytes: int, words: str, pause: float = 0) -> tuple[Usage, int]:
    """Run a study whose module loads a listed file. Also returns how often its method was called."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "population.npy"), np.random.default_rng(1).normal(size=megabytes << 17))
        Path(folder, "own.py").write_text(_WITH_DATA)
        Path(folder, "conf/experiment").mkdir(parents=True)
        Path(folder, "conf/experiment/own.yaml").write_text(
            "design: {_target_: own.draw, truth: 0}\nmethod: {mean: {_target_: own.mean}}\nmethods: [mean]\nn: 10\n"
            "files: [population.npy]\nmax_saved: 1GB\n"
        )
        command = [
            "env",
            f"CALLS={folder}/calls",
            f"PAUSE={pause}",
            *COVSIM,
            "run",
            "--config-dir=conf",
            "experiment=own",
        ]
        return watch([*command, *words.split()], folder), Path(folder, "calls").stat().st_size


def data() -> Iterator[Row]:
    """Peak memory if a module loads a file at its top. A worker includes the process that calls the methods."""
    for megabytes, scenarios in ((1, 100), (200, 1), (200, 100)):
        usage, _ = _watched(megabytes, f"n=range(10,{10 + scenarios}) replicates=16 cluster.workers=1")
        yield {
            "file": f"{megabytes} MB",
            "scenarios": str(scenarios),
            "the driver": f"{usage.megabytes:.0f} MB",
            "a worker": f"{usage.child_megabytes:.0f} MB",
            "time": f"{usage.seconds:.0f} s",
        }


def controls() -> Iterator[Row]:
    """The further calls that the controls take, on two workers. An `unchecked` study has none."""
    for pause, replicates, scenarios in ((0, 20_000, 1), (0.01, 100, 20), (0.1, 400, 1), (0.5, 40, 1)):
        words = f"n=range(10,{10 + scenarios}) replicates={replicates} cluster.workers=2"
        calls, without = (_watched(1, f"{words} {more}", pause)[1] for more in ("", "unchecked=mean"))
        yield {
            "a call sleeps": f"{pause:g} s",
            "replicates": f"{scenarios} × {replicates:,}",
            "further calls": f"{(calls - without) / (scenarios * replicates):.1%}",
        }
