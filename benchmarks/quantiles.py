"""The coverage of the intervals of `covsim fit --quantiles`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measuring import Row, scenario
from estimators import Interval, competing_risks, cox, current_status
from estimators.common.types import Floats
from sim.fitting.quantiles import invert, search_grid

#: A method, a design, and two times between which its quantiles lie.
_CASES = (
    ("robust", "weibull", 0, 2),
    ("robust", "scheduled_status", 1, 90),
    ("cox_robust", "cox_visits", 0, 3),
    ("cox_robust", "cox_scheduled", 1, 90),
    ("competing_robust", "two_causes", 0, 1.5),
    ("competing_robust", "scheduled_causes", 1, 90),
)
_REPLICATES, _PROBABILITIES = 400, (0.25, 0.5)


def _curve(method: str, sample: Any, t: Floats) -> Interval:
    if method == "cox_robust":
        return cox.robust(sample, t, bootstraps=50, seed=1).baseline
    return current_status.robust(sample, t) if method == "robust" else competing_risks.robust(sample, t).distribution


def coverage() -> Iterator[Row]:
    """At n = 300 with 400 replicates, for the baseline of a Cox model and the commonest cause."""
    for method, design, start, stop in _CASES:
        study = scenario(f"design={design} methods={method} n=300 grid={{start:{start},stop:{stop},points:2000}}")
        truth = np.atleast_2d(study.layout.constant("truth"))
        cause, truth = truth[:, -1].argmax(), truth[truth[:, -1].argmax()]
        assert truth[0] < min(_PROBABILITIES) and max(_PROBABILITIES) < truth[-1]
        wanted, covered = np.interp(_PROBABILITIES, truth, study.layout.coords["t"]), []
        for sample in map(study.sample, range(_REPLICATES)):
            found = _curve(method, sample, t := search_grid(sample))
            estimate, lower, upper = (np.atleast_2d(part)[cause] for part in (found.estimate, found.lower, found.upper))
            limits = np.array([invert(t, estimate, lower, upper, p) for p in _PROBABILITIES])
            covered.append((limits[:, 1] <= wanted) & (wanted <= limits[:, 2]))
        rates = zip(_PROBABILITIES, np.mean(covered, axis=0), strict=True)
        yield {"method": method, "design": design} | {f"p = {p}": f"{rate:.3f}" for p, rate in rates}
