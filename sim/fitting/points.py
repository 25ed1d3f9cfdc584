"""The times at which `fit` and `check` report, unless the user gives some."""

import math

import numpy as np

from estimators.common.types import Floats, Support

#: A visit day needs at least this share and this number of the inspections. If there are few distinct times, the number
#: is enough.
_VISIT_SHARE, _VISIT_SIZE, _FEW_TIMES = 0.03, 3, 30
#: Times belong to one visit if each is at most _NEXT times the previous one, and the last at most _LAST times the
#: first.
_NEXT, _LAST = 1.15, 1.6


def usual_points(span: Support, times: Floats, sizes: Floats) -> Floats:
    """Round values across the span, and the visit days. `sizes` says how many inspections each of `times` has."""
    return distinct(np.concatenate((visit_days(times, sizes), round_points(*span))))


def distinct(points: Floats) -> Floats:
    """The sorted points, without those that differ only by rounding, such as 2.5999999999999996 and 2.6."""
    points = np.unique(points)
    return points[np.append(np.diff(points) > 1e-12 * points[1:], True)]


def visit_days(times: Floats, sizes: Floats) -> Floats:
    """Times that many subjects share, and the medians of tight groups of times, as when visits are a few days off."""
    if not times.size:
        return times
    times, which = np.unique(times, return_inverse=True)
    sizes = np.bincount(which, sizes).astype(np.float64)
    enough = max(_VISIT_SIZE, _VISIT_SHARE * sizes.sum())
    is_visit = sizes >= (_VISIT_SIZE if times.size <= _FEW_TIMES else enough)
    for group in np.split(np.arange(times.size), np.flatnonzero(times[1:] > _NEXT * times[:-1]) + 1):
        reached = np.cumsum(sizes[group])
        is_tight = group.size < times.size and times[group[-1]] <= _LAST * times[group[0]]
        if is_tight and reached[-1] >= enough and not is_visit[group].any():
            is_visit[group[np.searchsorted(reached, reached[-1] / 2)]] = True
    return times[is_visit]


def round_points(first: float, last: float) -> Floats:
    """The first time, where a boundary problem would show, and about twenty round values after it."""
    if last - first <= 1e-9 * last:
        return np.array([first])
    unit = 10.0 ** math.floor(math.log10((last - first) / 20))
    step = next(unit * factor for factor in (1, 2, 5, 10) if (last - first) / (unit * factor) <= 25)
    rounded = [float(f"{k * step:.12g}") for k in range(math.floor(first / step) + 1, math.ceil(last / step))]
    return np.array([first, *(t for t in rounded if first < t < last)])
