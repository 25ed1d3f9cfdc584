import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from estimators.isotonic import pool_violators

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 40))
def test_pool_violators(seed, size):
    values, weights = np.random.default_rng(seed).random((2, size))
    assert_allclose(pool_violators(values, weights), optimize.isotonic_regression(values, weights=weights).x)
