"""The general bootstrap against loops over other programs."""

import importlib.util
from collections.abc import Iterator
from functools import partial

from benchmarks import rivals
from benchmarks.measuring import COVSIM, ROOT, Row
from benchmarks.own_statistics.loops import B, N
from benchmarks.replicates import added, on_one_core
from benchmarks.turns import Turns

_FOLDER = ROOT / "benchmarks/own_statistics"
_CLUSTERS = {"covsim": "cluster=serial", "covsim, with a worker": "cluster.workers=1"}
#: For each study: its design, its statistic, and the usual ways to bootstrap that in Python.
_STUDIES = {
    "mean": ("skewed", "np.mean", {"SciPy": "in_scipy, np.mean, 1000"}),
    "correlation": (
        "pairs",
        "own.pearson",
        {"SciPy, with `pearsonr`": "in_scipy, pearsonr, 200", "SciPy, with a formula": "in_scipy, own.pearson, 300"},
    ),
    "least_squares": ("regression", "lstsq", {"a loop over `lstsq`": "in_a_loop, lstsq, 50"}),
}
_IN_R = f"""
ci <- function(data, statistic) {{
  b <- boot(data, statistic, {B})
  for (k in seq_along(b$t0)) boot.ci(b, type = "perc", index = k)
}}
studies <- list(
  mean = function() ci(rexp({N}), function(x, i) mean(x[i])),
  correlation = function() ci(matrix(rnorm(2 * {N}), ncol = 2), function(d, i) cor(d[i, 1], d[i, 2])),
  least_squares = function() {{
    ci(cbind(1, matrix(rnorm(4 * {N}), ncol = 4)), function(d, i) .lm.fit(d[i, -5], d[i, 5])$coefficients)
  }}
)
NULL"""


def _command(name: str, cluster: str, replicates: int) -> list[str]:
    words = [f"experiment={name}", f"replicates={replicates}", cluster]
    return [*COVSIM, "run", f"--config-dir={_FOLDER / 'conf'}", *words]


def speed() -> Iterator[Row]:
    """The time that a replicate adds to a study of the percentile interval, on one core, with n = 100 and B = 999."""
    has_arch = importlib.util.find_spec("arch") is not None
    with (
        on_one_core(),
        rivals.r_session("boot", _IN_R, _FOLDER) as in_r,
        rivals.ordinary_python("from benchmarks.own_statistics.loops import *") as in_python,
    ):
        for name, (design, statistic, usual) in _STUDIES.items():
            ways = {way: rivals.asking(in_python, f"seconds({design!r}, {rest})") for way, rest in usual.items()}
            if has_arch:
                ways["`arch.bootstrap`"] = rivals.asking(in_python, f"seconds({design!r}, in_arch, {statistic}, 30)")
            ways["R's `boot`"] = rivals.asking(in_r, f"timed(for (k in 1:30) studies${name}()) / 30")
            ours = {way: added(partial(_command, name, cluster), 12_000) for way, cluster in _CLUSTERS.items()}
            turns = Turns.of(ours | ways, 3)
            for way in turns.rounds:
                yield {"statistic": name, "through": way, "a replicate": turns.beside(way, "covsim")}
