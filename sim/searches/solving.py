"""Finding the value of a key at which a measure reaches a target.

The search keeps a *bracket*: the nearest two values at which the measure is clearly on different sides of the target.
The bracket needs no model. Within it, a curve through the nearest points gives narrower limits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sim.config.search import FIRST_REPLICATES, Solve
from sim.searches.local_curve import Estimates, local_root

FOUND, UNFINISHED, AT_LIMIT = "found", "unfinished", "at the limit"
OUTSIDE, NOT_MONOTONE, NO_VALUES = "outside the range", "not monotone", "no values"

#: The standard errors by which a point must differ from the target, or from another point, to be clearly different.
#: They are high, because many points are examined many times.
_CLEAR, _CLEAR_OF_PAIRS = 3.3, 4.2
#: A round multiplies the replicates near the root by a factor in this range.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 3.0
#: New points lie this many times as far from the root as its limits will.
_SPREAD = 1.5
#: The share of the replicates that goes to the first values, which show whether the measure is monotone.
_FOR_THE_SHAPE = 0.04
_FEWEST_FOR_A_CURVE, _MOST_VALUES, _BLOCK = 3, 100, 32


class Point(NamedTuple):
    """The results at one value of the key."""

    at: float
    value: float
    mcse: float
    #: The replicates that are planned there.
    replicates: int


@dataclass(frozen=True)
class Solution:
    outcome: str
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    #: The replicates that each value of the key should have after the next round.
    goals: dict[float, int] = field(default_factory=dict)


def solve(points: Sequence[Point], search: Solve, most: int, shares_samples: bool) -> Solution:
    """What the points say, and how to go on. `most` is the limit on the replicates of one point."""
    known = sorted(point for point in points if not math.isnan(point.value))
    if not known:
        return Solution(NO_VALUES)
    known = [point._replace(mcse=0.0) if math.isinf(point.value) else point for point in known]
    sides = [_side(point, search.target) for point in known]
    clear = [side for side in sides if side]
    if np.count_nonzero(np.diff(clear)) > 1 or _rises_and_falls(known):
        return Solution(NOT_MONOTONE)
    if len(set(clear)) == 2:
        found = _in_bracket(known, sides, search, shares_samples)
    elif sides[0] and sides[-1]:
        return Solution(OUTSIDE)
    else:
        found = _without_bracket(known, sides)
    if found.outcome == FOUND:
        return found
    planned = {point.at: point.replicates for point in points}
    floor = _in_blocks(_FOR_THE_SHAPE * sum(planned.values()) / len(search.first_values()))
    goals = dict.fromkeys(search.first_values(), floor) | found.goals
    goals = {at: min(goal, most) for at, goal in goals.items() if min(goal, most) > planned.get(at, 0)}
    if max(planned.values()) >= most or len(planned) >= _MOST_VALUES or not goals:
        return replace(found, outcome=AT_LIMIT, goals={})
    return replace(found, goals=goals)


def _side(point: Point, target: float) -> int:
    """1 if the point is clearly above the target, -1 if it is clearly below, and otherwise 0."""
    if abs(point.value - target) > _CLEAR * point.mcse + 1e-12 * abs(target):
        return 1 if point.value > target else -1
    return 0


def _rises_and_falls(points: Sequence[Point]) -> bool:
    values, errors = np.array([(point.value, point.mcse) for point in points]).T
    with np.errstate(invalid="ignore"):
        gains = np.triu(values[None, :] - values[:, None])
        rounding = 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        noise = _CLEAR_OF_PAIRS * np.hypot.outer(errors, errors) + rounding
        return bool((gains > noise).any() and (gains < -noise).any())


def _without_bracket(points: Sequence[Point], sides: Sequence[int]) -> Solution:
    """At an end of the range, the measure is too close to the target to say on which side it is."""
    clear = [point.at for point, side in zip(points, sides, strict=True) if side]
    goals = {points[end].at: 4 * points[end].replicates for end in (0, -1) if not sides[end]}
    lower = max(clear) if sides[0] else math.nan
    upper = min(clear) if sides[-1] else math.nan
    return Solution(UNFINISHED, math.nan, lower, upper, goals)


def _in_bracket(points: Sequence[Point], sides: Sequence[int], search: Solve, shares_samples: bool) -> Solution:
    first_side = next(side for side in sides if side)
    start = max(k for k, side in enumerate(sides) if side == first_side)
    stop = sides.index(-first_side)
    low, high, inside = points[start], points[stop], points[start : stop + 1]
    usable = [point for point in points if point.mcse > 0]  # the others are exact or infinite
    root = None
    if low in usable and high in usable and len(usable) >= _FEWEST_FOR_A_CURVE:
        rows = [(search.scaled(at), first_side * (search.target - value), *rest) for at, value, *rest in usable]
        root = local_root(Estimates(*np.array(rows).T), search.scaled(low.at), search.scaled(high.at), shares_samples)
    if root is None:
        share = (search.target - low.value) / (high.value - low.value)
        value = low.at + (high.at - low.at) * (share if 0 < share < 1 else 0.5)
        found = Solution(UNFINISHED, value, low.at, high.at, _filling(inside, search))
    else:
        value, lower, upper = map(search.unscaled, root)
        found = Solution(UNFINISHED, value, lower, upper)
        found = replace(found, goals=_around_root(found, points, search))
    if found.upper - found.lower <= 2 * search.within:
        return replace(found, outcome=FOUND, goals={})
    return found


def _filling(inside: Sequence[Point], search: Solve) -> dict[float, int]:
    """Goals for a bracket in which no curve fits: new points across it, with more replicates if any were too few."""
    undecided = [point.replicates for point in inside[1:-1]]
    replicates = 2 * max(undecided) if undecided else min(inside[0].replicates, inside[-1].replicates)
    values = search.spread_between(inside[0].at, inside[-1].at, 3)
    return dict.fromkeys(values, max(replicates, FIRST_REPLICATES))


def _around_root(found: Solution, points: Sequence[Point], search: Solve) -> dict[float, int]:
    """Goals for a point on each side of the root, a little beyond where its limits will be after the round."""
    half_width = max((found.upper - found.lower) / 2, search.within)
    growth = min(max(half_width / search.within, _LEAST_GROWTH), _MOST_GROWTH)
    near = sum(point.replicates for point in points if abs(point.at - found.value) <= 4 * half_width)
    each = max(_in_blocks((growth - 1) * near / 2), FIRST_REPLICATES)
    planned, goals = {point.at: point.replicates for point in points}, dict[float, int]()
    for limit, away in ((found.lower, math.floor), (found.upper, math.ceil)):
        wanted = found.value + _SPREAD * (limit - found.value) / math.sqrt(growth)
        if search.is_whole and abs(wanted - found.value) < 1:
            wanted = away(found.value) if abs(away(found.value) - found.value) < 0.75 else round(wanted)
        at = min(planned, key=lambda known: abs(known - wanted))
        if abs(at - wanted) > half_width / 3:
            at = search.rounded(wanted, half_width / 2)
        goals[at] = goals.get(at, planned.get(at, 0)) + each
    return goals


def _in_blocks(replicates: float) -> int:
    return _BLOCK * max(math.ceil(replicates / _BLOCK), 1)
