import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators import intervals
from tests import plain

seeds = st.integers(0, 2**32)


def test_quantile_ranks_survive_floating_point():
    values = np.random.default_rng(0).permutation(np.arange(1.0, 1001))[:, None]
    for level, expected in [(0.95, [25, 975]), (0.9, [50, 950]), (0.99, [5, 995]), (0.7, [150, 850])]:
        assert np.ravel(intervals.percentile(values, level)).tolist() == expected


@given(seeds, st.integers(1, 1500), st.sampled_from([0.5, 0.9, 0.95, 0.999]), st.sampled_from([0, 1, 12]))
def test_percentile_equals_sorting(seed, count, level, decimals):
    values = np.random.default_rng(seed).normal(size=(count, 2, 3)).round(decimals)
    values[:, 0, 0].sort()
    values[::7, 1, 1], values[::5, 1, 2] = np.inf, -np.inf
    assert_array_equal(intervals.percentile(values, level), list(plain.quantiles(values, level)))


def test_studentised_rule_without_scales():
    resampled = np.random.default_rng(0).normal(size=(200, 2))
    estimate, centre = np.array([1.0, 2.0]), np.array([0.1, 0.2])
    scales = np.column_stack((np.zeros(200), np.full(200, 7.0)))
    found = intervals.studentised(estimate, np.array([3.0, 0.0]), resampled, scales, centre, 0.9)
    assert_allclose(found, intervals.basic(estimate, resampled, centre, 0.9))


def test_sup_t_band_holds_the_level_share_of_fresh_curves():
    rng = np.random.default_rng(0)

    def curves(count):  # of very different tails
        return rng.normal(size=(count, 6)).cumsum(axis=1) ** np.array([1, 1, 1, 3, 5, 7])

    fresh, shares = curves(20_000), []
    for _ in range(30):
        low, high = intervals.sup_t(curves(2000), 0.9)
        shares.append(((fresh >= low) & (fresh <= high)).all(axis=1).mean())
    assert 0.895 < np.mean(shares) < 0.91
    assert high[0] < 3
