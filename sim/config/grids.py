"""Grids of points, as a config gives them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.errors import InputError
from sim.config.schema import structured


@dataclass
class GridRange:
    start: float | None = None
    stop: float | None = None
    step: float | None = None
    points: int | None = None


def make_grid(value: Any, name: str, span: Support | None = None) -> Floats:
    """The points of `written_grid`, ascending and without repeats."""
    return np.unique(written_grid(value, name, span))


def written_grid(value: Any, name: str, span: Support | None = None) -> Floats:
    """A list of points, or {start, stop} with `step` or `points` (99 by default).

    Without `start` or `stop`, the points stop one step short of that end of `span`.
    """
    points = _spaced(structured(GridRange, value, f"{name}."), name, span) if isinstance(value, dict) else value
    return checks.grid(checks.vector(points, name))


def _spaced(grid: GridRange, name: str, span: Support | None) -> Floats:
    default_start, default_stop = span or (math.nan, math.nan)
    start = default_start if grid.start is None else grid.start
    stop = default_stop if grid.stop is None else grid.stop
    if not -math.inf < start <= stop < math.inf:
        raise InputError(f"{name} needs a finite {name}.start and {name}.stop, with start ≤ stop")
    open_start, open_stop = grid.start is None, grid.stop is None
    if grid.step is None:
        points = checks.whole_number(99 if grid.points is None else grid.points, f"{name}.points", 1, 10**9)
        step = (stop - start) / max(points - 1 + open_start + open_stop, 1)
    elif grid.points is not None:
        raise InputError(f"give {name}.step or {name}.points, not both")
    else:
        step = checks.positive(grid.step, f"{name}.step")
        steps = round(min((stop - start) / step, 1e15), 9)
        points = (math.ceil(steps) if open_stop else math.floor(steps) + 1) - open_start
    if points > checks.MAX_GRID_POINTS:
        raise InputError(f"{name} has {points:,} points; the limit is {checks.MAX_GRID_POINTS:,}")
    # Rounded so that 0.3 is the float a user types when selecting it.
    return np.array([float(f"{start + step * (k + open_start):.12g}") for k in range(points)])
