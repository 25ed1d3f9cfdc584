import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators.local_fit import Cells
from tests import plain
from tests.estimators.random_designs import seeds


@given(seeds, st.floats(0.2, 3), st.floats(0, 2))
def test_local_weights_match_least_squares(seed, h, t):
    rng = np.random.default_rng(seed)
    cells = Cells.of(np.sort(rng.uniform(0, 2, 300).round(2)))
    found = cells.weights(np.array([t]), np.array([h]))
    level, slope = plain.local_quadratic(cells.time, cells.total, t, h)
    assert_allclose(found.level[0], level, atol=0.02 * abs(level).max())  # the ridge is the difference
    assert_allclose(found.slope[0], slope, atol=0.02 * abs(slope).max())
