"""A bandwidth that follows the data: the time that a monotone curve takes to rise by its own uncertainty.

That is the horizontal half-width of a band around the MLE. It is short where F rises and long where F is flat.
It is computed without iteration, so it cannot diverge.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats

_EVEN_KNOTS, _DATA_KNOTS = 48, 64
#: Each half-width is averaged with its neighbours, over a distance of this many times its own length.
_AVERAGING = 3.5
#: The most that a bandwidth may change per unit of t, so that a window on a plateau does not reach the next rise.
_STEEPEST = 0.6


def knots_across(distinct_times: Floats, jumps: Floats) -> Floats:
    """Knots that cover the whole range, with more where the times are dense or F rises.

    They depend only on the data.
    """
    first, last = distinct_times[0], distinct_times[-1]
    even = np.linspace(first, last, _EVEN_KNOTS)
    # A knot very close to a time is moved onto it. Otherwise rounding, and so the unit of time, would affect the
    # result.
    slack = 1e-9 * (last - first)
    nearby = distinct_times[np.searchsorted(distinct_times, even - slack).clip(max=distinct_times.size - 1)]
    ranks = np.arange(_DATA_KNOTS) * (distinct_times.size - 1) // (_DATA_KNOTS - 1)
    return np.unique(np.concatenate((np.where(nearby <= even + slack, nearby, even), distinct_times[ranks], jumps)))


@dataclass(frozen=True, eq=False)
class LocalScale:
    knots: Floats
    half_width: Floats
    #: The range of the times, shortened if they have a long, thin tail.
    span: float

    @classmethod
    def of(cls, knots: Floats, lower: Floats, upper: Floats, deciles: Floats) -> Self:
        """From a band's limits at the knots, and the first and last deciles of the times."""
        whole = float(knots[-1] - knots[0]) or float(knots[0]) or 1.0
        span = min(whole, 2 * float(deciles[1] - deciles[0])) or whole
        if knots.size == 1:
            return cls(knots, np.array([span]), span)
        return cls(knots, _averaged(knots, _half_widths(knots, lower, upper, span)), span)

    def bandwidth(self, t: Floats, half_widths: float, most_spans: float) -> Floats:
        """The bandwidth at t: `half_widths` local half-widths, but at most `most_spans` times the span."""
        wanted, ramp = np.minimum(half_widths * self.half_width, most_spans * self.span), _STEEPEST * self.knots
        from_left = np.minimum.accumulate(wanted - ramp) + ramp
        from_right = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
        return np.interp(t, self.knots, np.minimum(from_left, from_right))


@compiled
def _half_widths(knots: Floats, lower: Floats, upper: Floats, span: float) -> Floats:
    """The horizontal half-width of the band at each knot.

    It is the mean of two distances: to the right until the lower limit reaches the band's middle at this knot, and to
    the left until the upper limit does.
    """
    widths = np.empty(knots.size)
    for j in range(knots.size):
        middle, distance, found = (lower[j] + upper[j]) / 2, 0.0, 0
        for step, limit in ((1, lower), (-1, upper)):
            k = j + step
            while 0 <= k < knots.size and (limit[k] - middle) * step <= 1e-9:
                k += step
            if 0 <= k < knots.size:
                beyond = min((limit[k] - middle) / (limit[k] - limit[k - step]), 1.0)
                distance += abs(knots[k] - beyond * (knots[k] - knots[k - step]) - knots[j])
                found += 1
        widths[j] = max(distance / found, 1e-6 * span) if found else span
    return widths


@compiled
def _averaged(knots: Floats, widths: Floats) -> Floats:
    """A geometric mean, in which each knot's weight is a normal density on the scale of its own width."""
    logs, weights = np.zeros(knots.size), np.zeros(knots.size)
    for k in range(knots.size):
        mass = (knots[min(k + 1, knots.size - 1)] - knots[max(k - 1, 0)]) / widths[k]
        own = math.log(widths[k])
        for j in range(knots.size):
            weight = mass * math.exp(-0.5 * ((knots[j] - knots[k]) / (_AVERAGING * widths[k])) ** 2)
            logs[j], weights[j] = logs[j] + weight * own, weights[j] + weight
    for j in range(knots.size):
        logs[j] = math.exp(logs[j] / weights[j])
    return logs
