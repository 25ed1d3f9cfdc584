"""The estimators on one core, beside plain NumPy and the R packages."""

import os
import shutil
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Row, beside, in_r, ms, scenario, seconds
from estimators import competing_risks, cox, current_status
from sim.execution.child.call_clock import CallClock
from sim.execution.child.calls import batches
from sim.execution.messages.orders import Order
from sim.execution.messages.payload import payloads
from sim.execution.worker.collecting import collect
from sim.r.function import RFunction
from sim.store.journal import Block
from sim.studies.scenario import Scenario
from sim.usercode.finder import Finder
from sim.usercode.project import Project
from sim.usercode.workspace import Workspace
from tests import plain

ROOT = Path(__file__).parent.parent
PUBLIC = Path(os.environ.get("COVSIM_PUBLIC_DATA", ROOT.parent / "shared/reference/public"))

#: Groeneboom's C++ programs are not packaged, so their times are quoted, in seconds, from this kind of machine.
QUOTED = {
    "naive_bias_corrected": 1.94,
    "smooth_bootstrap": 3.45,
    "sen_xu": 0.143,
    "likelihood_ratio": 0.885,
    "competing fit": 5.0,
    "competing hazards": 6.0,
}


def per_replicate(study: Scenario, method: str, size: int) -> float:
    """All that a worker does: the sample, the interval, the sums and the compressed chunk."""
    (payload,), order = payloads([study], Finder.in_folders([]).sources), Order(Block(0, (0,), 0, size), {0: method})
    return seconds(lambda: collect(payload, order, lambda calls: batches(study, calls, CallClock()))) / size


def _plain_versions(study: Scenario) -> dict[str, Callable[[], object]]:
    data, t, rng = study.sample(0), study.grid, np.random.default_rng(1)
    sample, smoothing = (data.time, data.status), (2 * data.n**-0.2, 0, 2)

    def pairs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((data.time[rows], data.status[rows]) for rows in rng.integers(data.n, size=(1000, data.n)))

    def smooth() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((data.time, 1 * row) for row in rng.random((1000, data.n)) < plain.smle(*sample, data.time, *smoothing))

    return {
        "naive_bias_corrected": lambda: plain.studentised(
            *sample, pairs(), plain.smle(*sample, t, *smoothing), t, *smoothing
        ),
        "smooth_bootstrap": lambda: plain.studentised(
            *sample, smooth(), plain.twice_smoothed(*sample, t, *smoothing, 400), t, *smoothing
        ),
        "sen_xu": lambda: plain.basic_around_mle(*sample, smooth(), plain.smle(*sample, t, *smoothing), t),
        "likelihood_ratio": lambda: plain.likelihood_ratio(*sample, t),
    }


def intervals() -> Iterator[Row]:
    """One replicate of the standard design on one core, everything included."""
    study = scenario("methods=[naive_bias_corrected,smooth_bootstrap,sen_xu,likelihood_ratio,robust]")
    plain_versions = _plain_versions(study)
    for method in study.methods:
        ours = per_replicate(study, method, 2048 if method == "likelihood_ratio" else 64)
        slow = seconds(plain_versions[method], 1, warm=False) if method in plain_versions else None
        yield {
            "method": method,
            "covsim": ms(ours),
            "plain NumPy": beside(slow, ours),
            "C++ (quoted)": beside(QUOTED.get(method), ours),
        }


def _row(task: str, ours: float, peer: str, theirs: float | None, check: str = "") -> Row:
    return {"task": task, "covsim": ms(ours), "peer": peer, "its time": beside(theirs, ours), "check": check}


def _cox_rows(name: str, data: cox.IntervalData) -> Iterator[Row]:
    columns = {"left": data.left, "right": data.right, "a": data.covariates[:, 0], "b": data.covariates[:, 1]}
    theirs, loglik = in_r("icenReg", columns, "ic_sp(cbind(left, right) ~ a + b, d, B = c(0, 1))", 9, "r$llk")
    ours = seconds(lambda: cox.fit(cox.IntervalData(data.left, data.right, data.covariates)), 51)
    check = "" if theirs is None else f"log likelihood {cox.fit(data).loglik - loglik:+.0e}"
    yield _row(f"Cox fit, {name}", ours, "icenReg", theirs, check)
    refit = seconds(lambda: cox.bootstrap(data, [1], bandwidth=0.6, seed=1), 3) / 1000
    yield _row(f"Cox refit, {name}", refit, "icenReg", theirs)


def _competing_rows() -> Iterator[Row]:
    if PUBLIC.is_dir():
        time, cause = np.loadtxt(PUBLIC / "competing_25000.txt").T
    else:
        time, cause = scenario("experiment=competing_risks n=25000").sample(0).columns().values()
    ours = seconds(lambda: competing_risks.mle(competing_risks.CompetingRisksData(time, cause)))
    yield _row("competing risks MLE, n = 25,000", ours, "C++ (quoted)", QUOTED["competing fit"])
    # MLEcens takes rectangles in (time, cause), and needs minutes at the full size.
    time, cause = scenario("experiment=competing_risks n=2000").sample(0).columns().values()
    failed = cause > 0
    boxes = {
        "x1": np.where(failed, 0, time),
        "x2": np.where(failed, time, 100),
        "y1": np.where(failed, cause - 0.25, 0.75),
        "y2": np.where(failed, cause + 0.25, 2.25),
    }
    theirs, loglik = in_r("MLEcens", boxes, "computeMLE(as.matrix(d))", 3, "r$llh")
    fit = partial(competing_risks.mle, competing_risks.CompetingRisksData(time, cause))
    check = "" if theirs is None else f"log likelihood {fit().loglik + abs(loglik):+.0e}"
    yield _row("competing risks MLE, n = 2,000", seconds(fit), "MLEcens", theirs, check)
    if PUBLIC.is_dir():
        bangkok, t = (
            competing_risks.CompetingRisksData(*np.loadtxt(PUBLIC / "bangkok.txt").T),
            np.linspace(15.4, 34.8, 99),
        )
        ours = seconds(lambda: competing_risks.bootstrap(bangkok, t, rule="basic", seed=1), 5)
        yield _row("1,000 hazard refits, Bangkok", ours, "C++ (quoted)", QUOTED["competing hazards"])


def r_calls() -> Iterator[Row]:
    """A call of an R function that does nothing, with a current status sample of 1,000."""
    if shutil.which("Rscript"):
        source = "f <- function(data) list(estimate = 1, se = 1)"
        function = RFunction.of(Project(Workspace(str(ROOT))), str(ROOT / "f.R"), source, "f", "token")
        sample, rng = scenario("n=1000").sample(0), np.random.default_rng(1)
        seconds = min(timeit.repeat(lambda: function(sample, rng), number=1000, repeat=3)) / 1000
        yield {"figure": "overhead of a call", "measured": f"{1000 * seconds:.2f} ms"}


def fits() -> Iterator[Row]:
    """Single fits, beside the R packages that are installed. A check is ours minus theirs."""
    sample = pd.read_csv(ROOT / "tests/reference/current_status.csv")
    data, t = current_status.CurrentStatusData(sample.time, sample.status), np.arange(1, 200) / 100
    counts, widths = (
        {"t": data.time, "freq1": data.status, "freq2": 1},
        current_status.subsampling_bandwidth(data, t, seed=1),
    )
    theirs = in_r("curstatCI", counts, "ComputeBW(d, 1:199 / 100)", 1)[0]
    yield _row(
        "bandwidths, 199 points", seconds(lambda: current_status.subsampling_bandwidth(data, t)), "curstatCI", theirs
    )
    theirs = in_r(
        "curstatCI", counts, f"ComputeConfIntervals(d, 1:199 / 100, 0.05, c({','.join(map(str, widths.round(3)))}))", 1
    )[0]
    yield _row(
        "intervals, 199 points",
        seconds(lambda: current_status.naive_bootstrap(data, t, bandwidth=widths)),
        "curstatCI",
        theirs,
    )
    for n in (1000, 2000):
        yield from _cox_rows(f"n = {n:,}", scenario(f"experiment=cox_bandwidth n={n}").sample(0))
    if PUBLIC.is_dir():
        tooth = pd.read_csv(PUBLIC / "tooth.csv")
        yield from _cox_rows("tooth data", cox.IntervalData(tooth.left, tooth.right, tooth[["sex", "dmf"]]))
    yield from _competing_rows()


def growth() -> Iterator[Row]:
    """How time grows with the size of the problem."""

    def row(task: str, sizes: tuple[int, ...], timer: Callable[[int], float]) -> Row:
        times = [timer(size) for size in sizes]
        power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
        return {
            "task": task,
            "sizes": ", ".join(f"{s:,}" for s in sizes),
            "times": ", ".join(map(ms, times)),
            "power": f"{power:.2f}",
        }

    def replicate(words: str, method: str = "naive_bootstrap") -> float:
        return per_replicate(scenario(f"methods=[{method}] {words}"), method, 1)

    def fit(experiment: str, estimator: Callable[..., object], n: int) -> float:
        return seconds(partial(estimator, scenario(f"experiment={experiment} n={n}").sample(0)))

    sizes = (1000, 10_000, 100_000)
    yield row("pair bootstrap, n", sizes, lambda n: replicate(f"n={n}"))
    yield row("pair bootstrap, B", sizes, lambda b: replicate(f"bootstraps={b}"))
    yield row("Sen–Xu, n", sizes, lambda n: replicate(f"n={n}", "sen_xu"))
    yield row("Cox fit, n", sizes, partial(fit, "cox_bandwidth", cox.fit))
    yield row("competing risks MLE, n", (2500, 25_000, 250_000), partial(fit, "competing_risks", competing_risks.mle))
