"""The result of every interval method."""

from __future__ import annotations

from dataclasses import dataclass

from estimators.common.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Interval:
    """Closed confidence intervals around an estimate. A method of your own may return one.

    Attributes
    ----------
    estimate, lower, upper : ndarray
        Of one shape.
    bandwidth : ndarray or None
        At each t, where the method smooths.
    unstudentised : ndarray of bool, or None
        Where a studentised method had no scale estimate, and gave the basic interval.
    failed_resamples : int
        Those left out because their refit failed.

    Examples
    --------
    >>> from estimators import Interval
    >>> Interval(estimate=[0.5], lower=[0.4], upper=[0.6]).upper
    [0.6]
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    bandwidth: Floats | None = None
    unstudentised: Flags | None = None
    failed_resamples: int = 0
