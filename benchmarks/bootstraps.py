"""The general bootstrap against loops over other programs."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import rivals
from benchmarks.measuring import COVSIM, ROOT, Row
from benchmarks.own_statistics import own
from benchmarks.replicates import added, on_one_core
from benchmarks.turns import Timer, Turns, timer

_FOLDER = ROOT / "benchmarks/own_statistics"
_N, _B = 100, 999
_IN_R = f"""
ci <- function(data, statistic) {{
  b <- boot(data, statistic, {_B})
  for (k in seq_along(b$t0)) boot.ci(b, type = "perc", index = k)
}}
studies <- list(
  mean = function() ci(rexp({_N}), function(x, i) mean(x[i])),
  correlation = function() ci(matrix(rnorm(2 * {_N}), ncol = 2), function(d, i) cor(d[i, 1], d[i, 2])),
  least_squares = function() {{
    ci(cbind(1, matrix(rnorm(4 * {_N}), ncol = 4)), function(d, i) .lm.fit(d[i, -5], d[i, 5])$coefficients)
  }}
)
NULL"""


def _lstsq(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(x, y, rcond=None)[0]


def _in_scipy(sample: Any, statistic: Callable[..., Any], rng: np.random.Generator) -> Any:
    data = sample if isinstance(sample, tuple) else (sample,)
    return stats.bootstrap(data, statistic, n_resamples=_B, paired=len(data) > 1, method="percentile", rng=rng)


def _in_a_loop(sample: Any, statistic: Callable[..., Any], rng: np.random.Generator) -> Any:
    values = [statistic(*(array[rows] for array in sample)) for rows in rng.integers(_N, size=(_B, _N))]
    return np.quantile(values, [0.025, 0.975], axis=0)


def _in_arch(sample: Any, statistic: Callable[..., Any], rng: np.random.Generator) -> Any:
    data = sample if isinstance(sample, tuple) else (sample,)
    resampler = importlib.import_module("arch.bootstrap").IIDBootstrap(*data, seed=rng)
    return resampler.conf_int(statistic, _B, method="percentile")


def _looping(
    draw: Callable[..., Any], interval: Callable[..., Any], statistic: Callable[..., Any], times: int
) -> Timer:
    rng = np.random.default_rng(1)
    return timer(lambda: [interval(draw(_N, rng), statistic, rng) for _ in range(times)], units=times)


def _command(name: str, replicates: int) -> list[str]:
    words = [f"experiment={name}", f"replicates={replicates}", "cluster.workers=1"]
    return [*COVSIM, "run", f"--config-dir={_FOLDER / 'conf'}", *words]


def speed() -> Iterator[Row]:
    """The time that a replicate adds to a study of the percentile interval, on one core, with n = 100 and B = 999."""
    studies: dict[str, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any], int]] = {
        "mean": (own.skewed, np.mean, _in_scipy, 1000),
        "correlation": (own.pairs, own.pearson, _in_scipy, 400),
        "least_squares": (own.regression, _lstsq, _in_a_loop, 60),
    }
    has_arch = importlib.util.find_spec("arch") is not None
    with on_one_core(), rivals.r_session("boot", _IN_R, _FOLDER) as in_r:
        for name, (draw, statistic, usual, times) in studies.items():
            ways = {
                "covsim": added(partial(_command, name), 12_000),
                "SciPy, or a loop over `lstsq`": _looping(draw, usual, statistic, times),
                "`arch.bootstrap`": _looping(draw, _in_arch, statistic, 30) if has_arch else None,
                "R's `boot`": rivals.asking(in_r, f"timed(for (k in 1:30) studies${name}()) / 30"),
            }
            turns = Turns.of(ways, 3)
            others = {way: turns.beside(way, "covsim") for way in list(ways)[1:]}
            yield {"statistic": name, "covsim": turns.time("covsim"), **others}
