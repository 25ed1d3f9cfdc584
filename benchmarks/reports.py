"""The HTML report of a study with many scenarios."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sim
from benchmarks.measuring import COVSIM, Row, watch


def _draw(n: int, rng: np.random.Generator, size: int, df: float, sd: float) -> Any:
    return sd * rng.standard_t(df, (size, n))


def _trimmed(x: Any, share: float) -> dict[str, Any]:
    n = x.shape[-1]
    cut = int(share * n)
    ordered = np.sort(x)
    winsorised = np.clip(x, ordered[:, [cut]], ordered[:, [n - cut - 1]])
    se = winsorised.std(-1, ddof=1) / (1 - 2 * cut / n) / np.sqrt(n)
    return {"estimate": ordered[:, cut : n - cut].mean(-1), "se": se, "df": n - 2 * cut - 1}


def run_study(store: Path) -> None:
    sim.run(
        design={"_target_": _draw, "_vectorised_": True, "truth": 0, "df": 3, "sd": 1},
        methods={"trimmed": {"_target_": _trimmed, "_vectorised_": True, "variants": {"share": [0, 0.1, 0.2]}}},
        n=list(range(10, 110, 10)),
        sweep={"design.df": list(range(3, 23)), "design.sd": list(range(1, 11))},
        null_value=0,
        replicates=200,
        cluster="serial",
        out=store,
        progress=False,
    )


def many_scenarios() -> Iterator[Row]:
    """`covsim report` for 2,000 scenarios, 3 methods with tests, and 200 replicates."""
    with tempfile.TemporaryDirectory() as folder:
        run_study(Path(folder, "a"))
        usage = watch([*COVSIM, "report", "a", "--out", "a.html"], folder)
        size = Path(folder, "a.html").stat().st_size
    yield {
        "CPU time": f"{usage.cpu_seconds:.0f} s",
        "memory": f"{usage.megabytes:.0f} MB",
        "page": f"{size / 2**20:.1f} MB",
    }
