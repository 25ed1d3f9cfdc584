"""The result of every interval method."""

from dataclasses import dataclass

from estimators.common.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Interval:
    """Closed confidence intervals around an estimate; the three arrays have one shape."""

    estimate: Floats
    lower: Floats
    upper: Floats
    bandwidth: Floats | None = None
    unstudentised: Flags | None = None
    failed_resamples: int = 0
