"""The result of one of SciPy's tests, as a dict of parts."""

from typing import Any

import numpy as np


def is_a_test(result: Any) -> bool:
    return type(result).__module__.startswith("scipy.stats") and hasattr(result, "pvalue")


def as_parts(test: Any, level: float | None) -> dict[str, Any]:
    """The parts of a test's result.

    With a `level`, they include the interval and the estimate, if the test has them.
    """
    names = ["statistic"] if hasattr(test, "statistic") else getattr(test, "_fields", ())
    parts = {name: getattr(test, name) for name in (*names, "pvalue") if name != "stderr"}
    interval = getattr(test, "confidence_interval", None) or getattr(test, "proportion_ci", None)
    if level is None or interval is None or np.ndim(test.pvalue) > 1:
        return parts
    lower, upper = interval(level)
    if not hasattr(test, "df"):  # for a proportion or a correlation, the statistic is the estimate
        is_estimate = hasattr(test, "proportion_ci") or hasattr(test, "correlation")
        return (
            parts | {"estimate": test.statistic, "lower": lower, "upper": upper, "level": level}
            if is_estimate
            else parts
        )
    # A t-test does not show its estimate. It is the middle of the interval, or the end of a one-sided one at 50%.
    ends = (lower, upper) if np.isfinite([lower, upper]).all() else interval(0.5)
    low, high = (np.where(np.isinf(end), other, end) for end, other in (ends, ends[::-1]))
    return parts | {"estimate": (low + high) / 2, "lower": lower, "upper": upper, "level": level}
