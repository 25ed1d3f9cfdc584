"""One inspection time per subject."""

import math
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats
from estimators.errors import InputError
from sim.designs.laws import Law, draw, make_law
from sim.designs.schedule import Schedule
from sim.wording import unknown


class InspectedOnce:
    """The part that designs with a single inspection share.

    `inspection` is a law, or a schedule as {visits: [1, 7, 28], jitter: 0.1}.
    `resolution` rounds the times to its multiples, which gives ties. `support` is where smoothers
    reflect; by default it is the inspection law's.
    """

    def __init__(self, inspection: Any, resolution: float | None, support: Any) -> None:
        self._inspection = _law_or_schedule(inspection)
        self._resolution = None if resolution is None else checks.positive(resolution, "design.resolution")
        self._first, self._last = map(float, self._inspection.support())
        if self._first < 0:
            raise InputError("design.inspection can be negative, but it is a time. Add truncate: [0, b] to its law")
        self.support = checks.support(support or (self._first, self._last), self._first, self._last)
        #: The default grid lies inside this.
        self.span = (self._first, self._last)
        if isinstance(self._inspection, Schedule):
            self.default_grid = self._inspection.points()
        elif math.isinf(self._last):
            self.span = (self._first, float(self._inspection.ppf(np.array([0.95]))[0]))

    def inspection_times(self, n: int, rng: np.random.Generator) -> Floats:
        when = self._inspection
        times = when.one_visit(n, rng) if isinstance(when, Schedule) else draw(when, n, rng)
        if self._resolution is None:
            return times
        return np.clip(rounded(times, self._resolution), self._first, self._last)


def _law_or_schedule(config: Any) -> Law | Schedule:
    if not (isinstance(config, dict) and config.get("visits") is not None):
        return make_law(config, "design.inspection")
    for key in {key for key, value in config.items() if value is not None} - {"visits", "jitter"}:
        raise unknown("key of the schedule design.inspection:", key, ["visits", "jitter"])
    return Schedule.of(config["visits"], config.get("jitter") or 0, "design.inspection.")


def rounded(times: Floats, resolution: float | None) -> Floats:
    # The second rounding makes 3 × 0.1 the grid point 0.3, not a time just after it.
    return times if resolution is None else np.round(np.rint(times / resolution) * resolution, 12)
