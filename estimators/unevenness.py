"""How far a smoother can be trusted, judged by how evenly the inspection times fill its window.

Across scheduled visits, or times that span powers of ten, F can bend in ways that the smoother cannot see. There the
robust intervals turn into likelihood-ratio intervals with the χ² critical value, which assume no smoothness.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats

#: The Kolmogorov distance of m uniform draws is seldom more than this divided by √m.
_NOISE = 1.0
#: `guarded` rises from 0 to 1 between the first two of these distances, and `unsmoothed` between the last two.
_STEPS = (0.06, 0.14, 0.22)


@dataclass(frozen=True, eq=False)
class Unevenness:
    """Two weights per point, both 0 for evenly spread times.

    As the times get uneven, first one rises to 1, then the other.
    """

    #: How far the critical value of the guard (a short likelihood-ratio interval) is moved towards z², from 0 to 1.
    guarded: Floats
    #: How far the smoother's estimate and limits are moved towards unsmoothed ones, from 0 to 1.
    unsmoothed: Floats

    @classmethod
    def of(cls, times: Floats, sizes: Floats, t: Floats, bandwidth: Floats) -> Self:
        """`times` are distinct and sorted."""
        distance = _distances(times, sizes, t, bandwidth) if times.size else np.zeros(t.size)
        return cls(np.interp(distance, _STEPS[:2], (0, 1)), np.interp(distance, _STEPS[1:], (0, 1)))


@compiled
def _distances(times: Floats, sizes: Floats, t: Floats, bandwidth: Floats) -> Floats:
    """For each window, the Kolmogorov distance between its times and a law with a linear density.

    The distance that chance alone would give is subtracted. A linear density is allowed because a density that only
    rises or falls does not harm a local quadratic fit.
    """
    found = np.ones(t.size)
    for j in range(t.size):
        start, end = max(t[j] - bandwidth[j], times[0]), min(t[j] + bandwidth[j], times[-1])
        low, high = np.searchsorted(times, start), np.searchsorted(times, end, "right")
        if high > low and end > start:
            total, before, distance, mean = sizes[low:high].sum(), 0.0, 0.0, 0.0
            for i in range(low, high):
                mean += sizes[i] * (times[i] - start) / (end - start) / total
            tilt = min(max(6 * mean - 3, -1.0), 1.0)
            for i in range(low, high):
                u = (times[i] - start) / (end - start)
                even = u + tilt * u * (u - 1)
                distance = max(distance, even - before / total, (before + sizes[i]) / total - even)
                before += sizes[i]
            found[j] = distance - _NOISE / total**0.5
    return found
