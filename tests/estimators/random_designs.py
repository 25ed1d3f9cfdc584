"""Checks on random designs, for the default intervals of every model."""

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose

GRID = np.array([0, 0.013, 0.2, 0.5, 0.77, 1, 1.4, 1.9, 2, 7])


seeds, levels = st.integers(0, 10**6), st.sampled_from([0.5, 0.8, 0.95, 0.999])


units = st.sampled_from([1e-6, 1 / 12, 365.25, 3e7])


def sample(family, seed, n):
    return family(seed).sample(n, np.random.default_rng(seed))


def assert_sound(found, rescaled, highest=1, factor=1):
    assert ((found.lower >= 0) & (found.lower <= found.estimate) & (found.estimate <= found.upper)).all()
    assert (np.isfinite(found.estimate) & (found.lower < found.upper) & (found.upper <= highest)).all()
    for part in ("estimate", "lower", "upper"):
        assert_allclose(factor * getattr(rescaled, part), getattr(found, part), rtol=1e-4, atol=1e-5)


def miss_rates(design, n, replicates, limits, truth):
    rng = np.random.default_rng(1)
    found = [limits(design.sample(n, rng)) for _ in range(replicates)]
    return np.mean([(truth < one.lower) | (truth > one.upper) for one in found], axis=0)
