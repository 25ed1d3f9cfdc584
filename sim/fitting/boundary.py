"""The warning for data that contradict the SMLE's boundary correction by reflection."""

from dataclasses import dataclass

import numpy as np

from estimators.common.types import Floats, Support
from estimators.current_status import CurrentStatusData
from estimators.current_status.profile import CRITICAL_VALUES, profile_interval
from sim.fitting.cautions import caution
from sim.wording import some_numbers


@dataclass(frozen=True, eq=False)
class BoundaryCheck:
    #: Whether each subject had any event.
    data: CurrentStatusData
    grid: Floats
    asked: Floats
    support: Support
    bandwidth: Floats | float

    def warn(self, lower: Floats, upper: Floats, others: list[str]) -> None:
        """Warn where the SMLE's limits do not overlap the likelihood-ratio interval, within a bandwidth of an end.

        `others` are methods that do not reflect, the default first.
        """
        start, end = self.support
        # Use the 99% interval, so that chance alone seldom causes the warning.
        plausible = profile_interval(self.data, self.grid, CRITICAL_VALUES[0.99])
        near = np.minimum(self.grid - start, end - self.grid) < self.bandwidth
        contradicted = near & ((upper < plausible.lower) | (lower > plausible.upper)) & np.isin(self.grid, self.asked)
        if contradicted.any():
            caution(
                f"the data contradict the SMLE near the boundary, at t = {some_numbers(self.grid[contradicted])}: "
                f"reflection forces it to 0 at {start:g} and to the MLE at {end:g}, outside the likelihood-ratio "
                f"interval. At those times, use the default method {others[0]}, or {' or '.join(others[1:])}"
            )
