import numpy as np
import pytest
from scipy import stats

from sim.searches.maximum import maximum
from tests.searching import maximised, wilson_misses


def test_the_limits_are_those_of_clopper_and_pearson():
    rates, counts = np.array([[10 / 128, np.nan], [40 / 256, 0]]), np.array([[128, 0], [256, 256]])
    found = maximum(rates, counts, np.array([128, 256]), 0.01, most=1024)
    looks, cells = 4, 3
    assert found.lower == pytest.approx(stats.binomtest(40, 256).proportion_ci(1 - 0.05 / looks / cells).low)
    assert found.upper == pytest.approx(stats.binomtest(40, 256).proportion_ci(1 - 0.05 / looks).high)
    assert (found.value, found.place) == (40 / 256, (1, 0))


def test_the_worst_case_of_wilsons_interval_takes_few_replicates():
    rates = wilson_misses(np.arange(1, 51) / 100)
    assert (rates.argmax(), rates.max()) == (19, pytest.approx(0.07170, abs=1e-5))
    found, replicates = zip(*(maximised(rates, 0.005, seed) for seed in range(30)), strict=True)
    assert all(own.upper - own.lower <= 0.01 for own in found)
    assert sum(own.lower <= rates.max() <= own.upper for own in found) >= 28
    assert 3 * np.mean(replicates) < np.mean([maximised(rates, 0.005, seed, is_equal=True)[1] for seed in range(10)])


def test_equal_rates_do_not_look_higher_than_they_are():
    assert all(maximised(np.full(200, 0.05), 0.02, seed)[0].lower <= 0.05 for seed in range(10))
