"""Warnings about a fit that is implausible, or whose method is known to be unreliable at the requested times."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from estimators import Interval, cox
from estimators.common.types import Floats, Ints, Support
from estimators.errors import DataWarning, EstimationError
from sim.fitting.result import Curves
from sim.methods.declare import Weakness
from sim.reading.covariates import about_lone_levels
from sim.reading.reading import Reading
from sim.wording import some_numbers

#: The share of the data's range that counts as an end.
_END = 0.05
#: A curve is flat if it varies by less than this share of its height. A narrower interval prints as a point.
_FLAT, _NO_WIDTH = 0.02, 5e-5


def caution(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


@contextmanager
def naming_lone_levels(reading: Reading) -> Iterator[None]:
    """Reword an error about separation so that it names the levels that only one subject has.

    Such a level often causes separation. If it is the reference level, the solver's own message names another one.
    """
    try:
        yield
    except EstimationError as error:
        sample = reading.sample
        if "separation" not in str(error) or not isinstance(sample, cox.IntervalData):
            raise
        ends = np.cumsum([len(term.names) for term in reading.covariates], dtype=int)
        columns = np.split(sample.covariates, ends, axis=1)  # a row of counts is two rows of the sample
        terms = [replace(term, matrix=own) for term, own in zip(reading.covariates, columns, strict=False)]
        lone = about_lone_levels(terms, sample.weights)
        if not lone:
            raise
        advice = "Merge such a level with another, or remove its row"
        raise EstimationError(f"{lone}, so the coefficients cannot be estimated (separation). {advice}") from None


def about_method(
    name: str,
    weakness: Weakness,
    t: Floats,
    span: Support,
    estimate: Floats,
    default: str,
    trusted: Callable[[], Interval],
) -> None:
    """Warn where the method is known to be unreliable.

    `trusted` gives the default method's intervals. An estimate outside them has been moved too far by smoothing.
    """
    if weakness.where == "curved":
        limits = trusted()
        fails = np.atleast_2d((estimate < limits.lower - 1e-9) | (estimate > limits.upper + 1e-9)).any(axis=0)
    else:
        near_end = np.minimum(t - span[0], span[1] - t) <= _END * (span[1] - span[0])
        fails = near_end | (weakness.where == "everywhere")
    if fails.any():
        place = "" if weakness.where == "everywhere" else f" at t = {some_numbers(t[fails])}"
        caution(f"the method {name} is unreliable{place}: {weakness.reason}. The default, {default}, is safer")


def about_curve(label: str, curve: Curves, asked: Ints, span: Support) -> None:
    """Warn of a curve that is flat, or whose interval has no width. Such a result usually comes from a misread file."""
    of_curve, advice = f" for {label}" if label else "", "Check in the notes that the data were read as you meant"
    inside = (curve.t > span[0]) & (curve.t <= span[1])
    total = np.atleast_2d(curve.estimate).sum(axis=0)[inside]
    if total.size > 1 and np.ptp(total) <= _FLAT * total.max():
        caution(f"the fitted curve{of_curve} is flat, at about {total.mean():.2g}. {advice}")
    if curve.lower is not None and curve.upper is not None:
        has_no_width = (np.atleast_2d(curve.upper - curve.lower) < _NO_WIDTH).all(axis=0) & inside
        if has_no_width[asked].any():
            points = some_numbers(curve.t[asked][has_no_width[asked]])
            caution(f"the interval{of_curve} has no width at t = {points}, so it cannot be trusted. {advice}")


def about_interval(interval: Interval, grid: Floats, asked: Floats) -> None:
    if interval.failed_resamples:
        caution(f"{interval.failed_resamples:,} bootstrap refits failed and were left out")
    if interval.unstudentised is not None:
        points = grid[np.atleast_2d(interval.unstudentised).any(axis=0) & np.isin(grid, asked)]
        if points.size:
            caution(
                f"there is no scale estimate at t = {some_numbers(points)}; basic bootstrap intervals are used there"
            )
