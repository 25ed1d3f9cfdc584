"""Marks for the times at which the data show a known weakness of a default method.

A mark changes no interval, and does not depend on the other times asked for. The constants were tuned by simulation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import competing_risks, cox
from estimators.common.types import Flags
from estimators.current_status import CurrentStatusData
from estimators.current_status.oracle_free import RobustCurve, has_ties
from sim.fitting.cautions import caution
from sim.fitting.models import interval_ends
from sim.fitting.result import Curves
from sim.wording import some_numbers

#: Before a corner, F rises by this many standard errors within one bandwidth.
_STEEP = 10
#: As shares of that rise: the least that F rises around the corner, and the most that it rises on the plateau.
_STILL_RISING, _FLAT = 0.2, 0.1
#: A higher plateau may be at 1, where the upper limit is safe.
_HIGHEST_PLATEAU = 0.95
#: The last inspections belong to one visit if the first of them is after this share of the last time.
_ONE_VISIT = 0.8
#: A rise has just begun if F, early in the smoother's window, is below this share of its value late in the window.
_JUST_BEGUN = 0.03
_HAZARD_POINTS = 101


@dataclass(frozen=True)
class Mark:
    #: What the column `caution` shows.
    label: str
    #: Takes the sample and the method's curve, and says which of its intervals get the mark.
    find: Callable[[Any, Curves], Flags]
    reason: str


def _at_a_corner(data: CurrentStatusData, fitted: Curves) -> Flags:
    """Where a steep rise ends in a plateau below 1. The smoother cuts such a corner."""
    t, curve = fitted.t, RobustCurve.of(data, minds_unevenness=has_ties(data))
    bandwidth = np.interp(t, curve.nodes, curve.weights.bandwidth)
    lower, upper = curve.score_limits(t, 1)
    standard_error = (upper - lower) / 2
    rise = curve.at(t) - curve.at(t - bandwidth)
    plateau, later = curve.at(t + 0.5 * bandwidth), curve.at(t + 1.5 * bandwidth)

    is_steep = rise > _STEEP * standard_error
    is_still_rising = plateau - curve.at(t - 0.25 * bandwidth) > _STILL_RISING * rise
    turns_flat = later - plateau < _FLAT * rise
    is_plateau_seen = (t + 0.75 * bandwidth < data.time[-1]) & (later < _HIGHEST_PLATEAU)
    is_smoothed = np.interp(t, curve.nodes, curve.uneven.guarded) < 1
    return is_steep & is_still_rising & turns_flat & is_plateau_seen & is_smoothed


def _before_any_event(data: cox.IntervalData, fitted: Curves) -> Flags:
    """Where the lower limit excludes 0 although no event is known to have happened."""
    assert fitted.lower is not None
    return (fitted.t < data.right[data.weights > 0].min()) & (fitted.lower > 0)


def _late_in_the_last_visit(data: cox.IntervalData, fitted: Curves) -> Flags:
    """Among the last n^⅔ inspections and after them, if they are close together but not all at one time.

    If F is flat there, the MLE is biased upwards, because no later inspection holds it down.
    """
    times, sizes = interval_ends(data)
    latest_first = np.argsort(-times)
    is_enough = np.cumsum(sizes[latest_first]) >= data.n ** (2 / 3)
    if not is_enough.any():
        return np.zeros(fitted.t.size, bool)
    start, last = times[latest_first][is_enough][0], times.max()
    return (fitted.t > start) & (_ONE_VISIT * last < start < last)


def _on_a_steep_start(data: competing_risks.CompetingRisksData, fitted: Curves) -> Flags:
    """Where a cause has only just begun to occur, and its hazard clearly rises within one bandwidth."""
    t, grid = fitted.t, np.linspace(data.time[0], data.time[-1], _HAZARD_POINTS)
    found = competing_risks.robust(data, grid)
    hazard = found.subdistribution_hazard
    assert hazard.bandwidth is not None
    by_cause = []
    for distribution, lower, upper, bandwidths in zip(
        found.distribution.estimate, hazard.lower, hazard.upper, hazard.bandwidth, strict=True
    ):
        bandwidth = np.interp(t, grid, bandwidths)
        earlier, later = np.interp([t - 0.75 * bandwidth, t + 0.5 * bandwidth], grid, distribution)
        has_just_begun = earlier < _JUST_BEGUN * later
        lower_here, lower_after = np.interp([t, t + 0.5 * bandwidth], grid, lower)
        # Stay away from the first inspection, where the upper limit is huge.
        before = np.maximum(t - 0.5 * bandwidth, (grid[0] + t) / 2)
        upper_before = np.interp([t - bandwidth, before], grid, upper).min(axis=0)
        rises = np.maximum(lower_here, lower_after) > upper_before
        by_cause.append(has_just_begun & rises & (lower_here > 0))
    return np.array(by_cause)


_CORNER = Mark("corner", _at_a_corner, "F seems to turn sharply into a plateau, so the upper limit may be too low")
_NO_EVENT = Mark(
    "no event yet", _before_any_event, "no event is known to have happened by then, so read the lower limit as 0"
)
_LAST_VISIT = Mark(
    "last visit", _late_in_the_last_visit, "few inspections come later, so the lower limit may be too high if F is flat"
)
_STEEP_RISE = Mark(
    "steep rise", _on_a_steep_start, "the hazard starts to rise steeply, and smoothing flattens such a rise"
)
#: By the method and the statistic.
_MARKS = {
    ("robust", "distribution"): [_CORNER],
    ("cox_robust", "distribution"): [_NO_EVENT, _LAST_VISIT],
    ("competing_robust", "hazard"): [_STEEP_RISE],
    ("competing_robust", "cause_hazard"): [_STEEP_RISE],
}


def mark(method: str, statistic: str, sample: Any, fitted: Curves) -> np.ndarray | None:
    """The label of each interval's mark, or None if there is no mark at all. Each kind of mark is also a warning."""
    labels = np.full(fitted.estimate.shape, "", dtype=object)
    for one in _MARKS.get((method, statistic), []):
        is_marked = one.find(sample, fitted)
        if is_marked.any():
            labels[is_marked] = one.label
            times = some_numbers(fitted.t[np.atleast_2d(is_marked).any(axis=0)])
            caution(f'the intervals marked "{one.label}", at t = {times}, may miss too often: {one.reason}')
    return labels if (labels != "").any() else None
