"""How far failed replicates could have moved a rate, and how high chance can make the worst of many rates."""

from typing import Any

import numpy as np
from scipy.special import bdtrc

from estimators.common.types import Floats


def possible_rates(rate: Any, replicates: Any, failed: Any) -> tuple[Any, Any]:
    """The rate if none of the failed replicates had counted towards it, and if all of them had."""
    with np.errstate(all="ignore"):
        lost = np.divide(failed, replicates + failed)
        return rate * (1 - lost), rate * (1 - lost) + lost


def is_more_than_chance(rates: Floats, replicates: Floats, nominal: float) -> bool:
    """Whether the highest of these rates is too high, in a test at the level 5%.

    The points of one replicate are dependent in an unknown way. Bonferroni's bound on the exact binomial tail holds for
    any dependence.
    """
    is_known = ~np.isnan(rates)
    if not is_known.any() or np.isnan(nominal):
        return False
    rates, replicates = rates[is_known], replicates[is_known]
    worst, trials = rates.max(), int(replicates[rates == rates.max()].max())
    return bool(rates.size * bdtrc(round(worst * trials) - 1, trials, nominal) <= 0.05)
