"""Simulated samples for the tests of this model."""

import numpy as np

from estimators import cox
from tests import plain


def simulate(seed, n, beta=(1.0, -0.5), decimals=12, exact=0.0):
    rng = np.random.default_rng(seed)
    covariates = rng.random((n, len(beta)))
    event = rng.exponential(size=n) / np.exp(covariates @ np.array(beta))
    first = rng.exponential(1, n).round(decimals) + 0.05
    second = first + rng.exponential(0.5, n).round(decimals)
    data = cox.IntervalData.from_inspections(
        first, second, event <= first, (event > first) & (event <= second), covariates
    )
    seen, event = rng.random(n) < exact, event.round(decimals) + 0.01
    return (
        cox.IntervalData(np.where(seen, event, data.left), np.where(seen, event, data.right), covariates)
        if exact
        else data
    )


def redrawn(data, baseline, beta, key, b):
    """A model-based resample, from the formula."""
    first, second = data.inspections.T
    uniform = plain.splitmix_draws(key, b, data.n) / 2**32
    by_first, by_second = (uniform < 1 - (1 - baseline(t)) ** np.exp(data.covariates @ beta) for t in (first, second))
    return cox.IntervalData.from_inspections(first, second, by_first, by_second & ~by_first, data.covariates)
