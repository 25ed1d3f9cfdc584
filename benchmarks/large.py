"""Studies that are large in other ways than their number of replicates."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

import sim
from benchmarks.measuring import COVSIM, Row, watch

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
