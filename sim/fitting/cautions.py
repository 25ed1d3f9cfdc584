"""Warnings for a method that is known to fail where it was asked."""

import warnings
from collections.abc import Callable

import numpy as np

from estimators import Interval
from estimators.common.types import Floats, Support
from estimators.errors import DataWarning
from sim.methods.declare import Weakness
from sim.wording import some_numbers

#: The share of the data's range that counts as an end.
_END = 0.05


def caution(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def about_method(
    name: str,
    weakness: Weakness,
    t: Floats,
    span: Support,
    estimate: Floats,
    default: str,
    trusted: Callable[[], Interval],
) -> None:
    """`trusted` gives the default method's intervals, which show where smoothing has moved the estimate too far."""
    if weakness.where == "curved":
        limits = trusted()
        fails = np.atleast_2d((estimate < limits.lower - 1e-9) | (estimate > limits.upper + 1e-9)).any(axis=0)
    else:
        near_end = np.minimum(t - span[0], span[1] - t) <= _END * (span[1] - span[0])
        fails = near_end | (weakness.where == "everywhere")
    if fails.any():
        place = "" if weakness.where == "everywhere" else f" at t = {some_numbers(t[fails])}"
        caution(f"the method {name} is not to be trusted{place}: {weakness.reason}. The default, {default}, is safer")


def about_interval(interval: Interval, grid: Floats, asked: Floats) -> None:
    if interval.failed_resamples:
        caution(f"{interval.failed_resamples:,} bootstrap refits failed and were left out")
    if interval.unstudentised is not None:
        points = grid[np.atleast_2d(interval.unstudentised).any(axis=0) & np.isin(grid, asked)]
        if points.size:
            caution(f"there is no scale estimate at t = {some_numbers(points)}; those intervals are basic ones")
