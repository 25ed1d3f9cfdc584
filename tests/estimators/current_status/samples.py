"""Simulated samples for the tests of this model."""

import numpy as np
from hypothesis import strategies as st

from estimators import current_status as cs

T = np.array([0.13, 0.5, 1.0, 1.31, 1.9])


def simulate(seed, n, decimals=12):
    rng = np.random.default_rng(seed)
    time = (2 * rng.random(n)).round(decimals)
    return cs.CurrentStatusData(time, rng.random(n) < 0.1 + 0.4 * time)


def samples(fewest, most):
    return st.builds(simulate, st.integers(0, 2**32), st.integers(fewest, most), st.sampled_from([0, 1, 2, 12]))
