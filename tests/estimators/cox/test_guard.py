import numpy as np
import pytest
from scipy.stats import binom

from estimators import cox
from estimators.cox.guard import pulled_limits
from sim.designs.random_family import RandomCoxCase2, RandomCoxVisits
from tests.estimators.random_designs import sample


@pytest.mark.parametrize("family", [RandomCoxCase2, RandomCoxVisits])
def test_the_cox_guard_is_the_fit_with_one_more_subject(family):
    data, t = sample(family, 5, 200), np.array([0.3, 1.0, 1.7])
    data = cox.IntervalData(data.left, data.right, data.covariates - data.covariates.mean(axis=0))
    found = pulled_limits(data, cox.fit(data), t, np.array([[1.5] * 3, [2.5] * 3]), 0.5, *np.zeros((2, 3)))
    for j, point in enumerate(t):
        for side, (left, right, weight) in enumerate([(point, np.inf, 2), (0, point, 3)]):
            more = cox.IntervalData(
                [*data.left, left], [*data.right, right], [*data.covariates, [0, 0]], [*data.weights, weight]
            )
            assert found[side][j] == pytest.approx(cox.fit(more).baseline(point), abs=1e-3)


def test_on_visit_days_it_is_the_binomial_likelihood_ratio_interval():
    data, t = cox.IntervalData([0, 1, 7], [1, 7, np.inf], weights=[30, 60, 110]), np.array([1.0, 7])
    limits = pulled_limits(data, cox.fit(data), t, np.ones((2, 2)), 0.0, np.full(2, 3.84), np.zeros(2))
    positives = np.array([30, 90])
    for limit in limits:
        cost = binom.logpmf(positives, 200, positives / 200) - binom.logpmf(positives, 200, limit)
        assert 2 * cost == pytest.approx(3.84, rel=0.1)
