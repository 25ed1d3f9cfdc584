"""Single fits on one core, beside the R packages that are installed."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import rivals
from benchmarks.intervals import per_replicate
from benchmarks.measuring import PUBLIC, ROOT, Row, scenario
from benchmarks.turns import Timer, Turns, timer
from estimators import competing_risks, cox, current_status


def _warm(call: Callable[[], object], repeats: int = 9, units: int = 1) -> Timer:
    call()
    return timer(call, repeats, units)


def _rows(
    ours: dict[str, Timer], package: str, data: Mapping[str, Any], call: str, rounds: int, difference: str = ""
) -> Iterator[Row]:
    """The R call gets the data as `d`. `difference` is R code that compares its result `r` with ours."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(data).to_csv(Path(folder, "d.csv"), index=False)
        with rivals.r_session(package, "d <- read.csv('d.csv')", Path(folder)) as ask:
            turns = Turns.of({**ours, package: rivals.asking(ask, f"timed(r <- {call})")}, rounds)
            check = f"{ask(difference):+.0e}" if ask and difference else ""
    for task in ours:
        theirs = {"package": package, "its time": turns.beside(package, task), "difference in log likelihood": check}
        yield {"task": task, "covsim": turns.time(task), **theirs}


def _alone(task: str, ours: Timer) -> Row:
    theirs = dict.fromkeys(("package", "its time", "difference in log likelihood"), "")
    return {"task": task, "covsim": Turns.of({task: ours}, 3).time(task), **theirs}


def _current_status_rows() -> Iterator[Row]:
    sample = pd.read_csv(ROOT / "tests/reference/current_status.csv")
    data, t = current_status.CurrentStatusData(sample.time, sample.status), np.arange(1, 200) / 100
    counts = {"t": data.time, "freq1": data.status, "freq2": 1}
    choose = partial(current_status.subsampling_bandwidth, data, t, seed=1)
    yield from _rows({"bandwidths, 199 points": _warm(choose)}, "curstatCI", counts, "ComputeBW(d, 1:199 / 100)", 3)
    widths = choose().round(3)
    ours = _warm(partial(current_status.naive_bootstrap, data, t, bandwidth=widths))
    call = f"ComputeConfIntervals(d, 1:199 / 100, 0.05, c({','.join(map(str, widths))}))"
    yield from _rows({"intervals, 199 points": ours}, "curstatCI", counts, call, 3)


def _cox_rows(name: str, data: cox.IntervalData) -> Iterator[Row]:
    ours = {
        f"Cox fit, {name}": _warm(lambda: cox.fit(cox.IntervalData(data.left, data.right, data.covariates))),
        f"Cox refit, {name}": _warm(lambda: cox.bootstrap(data, [1], bandwidth=0.6, seed=1), 1, units=1000),
    }
    columns = {"left": data.left, "right": data.right, "a": data.covariates[:, 0], "b": data.covariates[:, 1]}
    call = "ic_sp(cbind(left, right) ~ a + b, d, B = c(0, 1))"
    yield from _rows(ours, "icenReg", columns, call, 9, f"{cox.fit(data).loglik} - r$llk")


def _competing_rows() -> Iterator[Row]:
    def fit(n: int) -> Callable[[], Any]:
        return partial(competing_risks.mle, scenario(f"experiment=competing_risks n={n}").sample(0))

    # MLEcens takes rectangles in (time, cause). It would need minutes for the larger sample.
    time, cause = scenario("experiment=competing_risks n=2000").sample(0).columns().values()
    failed = cause > 0
    boxes = {
        "x1": np.where(failed, 0, time),
        "x2": np.where(failed, time, 100),
        "y1": np.where(failed, cause - 0.25, 0.75),
        "y2": np.where(failed, cause + 0.25, 2.25),
    }
    ours, difference = {"competing risks MLE, n = 2,000": _warm(fit(2000))}, f"{fit(2000)().loglik} + abs(r$llh)"
    yield from _rows(ours, "MLEcens", boxes, "computeMLE(as.matrix(d))", 9, difference)
    yield _alone("competing risks MLE, n = 25,000", _warm(fit(25_000)))
    if PUBLIC.is_dir():
        data = competing_risks.CompetingRisksData(*np.loadtxt(PUBLIC / "bangkok.txt").T)
        refits = partial(competing_risks.bootstrap, data, np.linspace(15.4, 34.8, 99), rule="basic", seed=1)
        yield _alone("1,000 hazard refits, Bangkok data", _warm(refits, 3))


def speed() -> Iterator[Row]:
    """A refit is one bootstrap resample, which starts from the fit to the sample."""
    yield from _current_status_rows()
    for n in (1000, 2000):
        yield from _cox_rows(f"n = {n:,}", scenario(f"experiment=cox_bandwidth n={n}").sample(0))
    if PUBLIC.is_dir():
        tooth = pd.read_csv(PUBLIC / "tooth.csv")
        yield from _cox_rows("tooth data", cox.IntervalData(tooth.left, tooth.right, tooth[["sex", "dmf"]]))
    yield from _competing_rows()


def growth() -> Iterator[Row]:
    """How time grows with the size of the problem."""

    def row(task: str, sizes: tuple[int, ...], timer_for: Callable[[int], Timer]) -> Row:
        turns = Turns.of({f"{size:,}": timer_for(size) for size in sizes}, 3)
        power = np.polyfit(np.log(sizes), np.log([turns.seconds(size) for size in turns.rounds]), 1)[0]
        times = ", ".join(map(turns.time, turns.rounds))
        return {"task": task, "sizes": "; ".join(turns.rounds), "times": times, "power": f"{power:.2f}"}

    def fit(experiment: str, estimator: Callable[..., object], n: int) -> Timer:
        return _warm(partial(estimator, scenario(f"experiment={experiment} n={n}").sample(0)))

    sizes = (1000, 10_000, 100_000)
    yield row("pair bootstrap, n", sizes, lambda n: per_replicate(f"n={n}", "naive_bootstrap", 1))
    yield row("pair bootstrap, B", sizes, lambda b: per_replicate(f"bootstraps={b}", "naive_bootstrap", 1))
    yield row("Sen–Xu, n", sizes, lambda n: per_replicate(f"n={n}", "sen_xu", 1))
    yield row("Cox fit, n", sizes, partial(fit, "cox_bandwidth", cox.fit))
    yield row("competing risks MLE, n", (2500, 25_000, 250_000), partial(fit, "competing_risks", competing_risks.mle))
