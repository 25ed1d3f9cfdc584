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
        The estimates and the limits. All three have the same shape.
    bandwidth : ndarray or None
        The bandwidth at each t, if the method smooths.
    unstudentised : ndarray of bool, or None
        True where a studentised method had no scale estimate, and gave the basic interval instead.
    failed_resamples : int
        The number of resamples that were left out because their refit failed.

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
