import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import DataWarning
from estimators import current_status as cs
from estimators.current_status.profile import guard_limits
from sim.designs.random_family import RandomCurrentStatus
from tests import plain
from tests.estimators.current_status.samples import T, samples, simulate
from tests.estimators.random_designs import GRID, sample, seeds


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
@settings(max_examples=150)
@given(samples(1, 400), st.sampled_from([0.3, 2.26916, 12.0]))
def test_likelihood_ratio_equals_the_plain_one(data, critical):
    t = np.append([2.5, 0, 2, *T], data.time[[0, data.n // 2, -1]])
    found = cs.likelihood_ratio(data, t, critical_value=critical)
    assert_allclose(
        [found.lower, found.upper], plain.likelihood_ratio(data.time, data.status, t, critical), atol=1e-10, rtol=0
    )
    assert_allclose(found.estimate, plain.mle(data.time, data.status, t), atol=1e-14)


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_heavy_ties_warn():
    with pytest.warns(DataWarning, match="tied"):
        cs.likelihood_ratio(simulate(1, 200, decimals=1), T)
    with warnings.catch_warnings(action="error"):
        cs.likelihood_ratio(simulate(1, 200, decimals=3), T)


@given(seeds, st.sampled_from([3, 20, 200]), st.sampled_from([0.2, 1.1, 3]))
@settings(max_examples=25)
def test_the_guard_matches_a_plain_search(seed, n, threshold):
    data = sample(RandomCurrentStatus, seed, n)
    for side, limits in enumerate(guard_limits(data, GRID, threshold, 0.5)):
        expected = [plain.guard_limit(data.time, data.status, t, threshold, 0.5, side) for t in GRID]
        assert_allclose(limits, expected, atol=1e-5)
