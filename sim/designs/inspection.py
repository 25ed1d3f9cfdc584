"""One inspection time per subject."""

import math
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError
from sim.designs.laws import draw, make_law


class InspectedOnce:
    """The part that designs with a single inspection share.

    `resolution` rounds the times to its multiples, which gives ties. `support` is where smoothers
    reflect; by default it is the inspection law's.
    """

    def __init__(self, inspection: Any, resolution: float | None, support: Any) -> None:
        self._inspection = make_law(inspection, "design.inspection")
        self._resolution = None if resolution is None else checks.positive(resolution, "design.resolution")
        self._first, self._last = map(float, self._inspection.support())
        if self._first < 0:
            raise InputError("design.inspection can be negative; add truncate: [0, b] to it")
        self.support = checks.support(support or (self._first, self._last), self._first, self._last)
        #: The default grid lies inside this.
        self.span = (
            self._first,
            self._last if math.isfinite(self._last) else float(self._inspection.ppf(np.array([0.95]))[0]),
        )

    def inspection_times(self, n: int, rng: np.random.Generator) -> Floats:
        times = draw(self._inspection, n, rng)
        if self._resolution is None:
            return times
        return np.clip(rounded(times, self._resolution), self._first, self._last)


def rounded(times: Floats, resolution: float | None) -> Floats:
    # The second rounding makes 3 × 0.1 the grid point 0.3, not a time just after it.
    return times if resolution is None else np.round(np.rint(times / resolution) * resolution, 12)
