import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators import current_status as cs
from estimators.intervals import wilson
from sim.designs.current_status import CurrentStatus
from sim.designs.random_family import RandomCurrentStatus
from tests.estimators.current_status.samples import simulate
from tests.estimators.random_designs import GRID, assert_sound, levels, miss_rates, sample, seeds, units


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_wilsons_limits_solve_their_equation():
    limits = np.concatenate(wilson(np.array([0.2]), np.array([1 / 50]), 2.0))
    assert_allclose((limits - 0.2) ** 2, 4 * limits * (1 - limits) / 50)
    assert limits[0] < 0.2 < limits[1]


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_robust_is_monotone_and_ignores_units_and_the_other_points():
    data, t = simulate(2, 1000), np.linspace(0.01, 1.99, 150)
    found = cs.robust(data, t)
    assert (np.diff(found.estimate) >= -1e-12).all()
    assert_array_equal(cs.robust(data, t[[40]]).lower, found.lower[[40]])
    assert_allclose(
        cs.robust(cs.CurrentStatusData(365 * data.time + 7, data.status), 365 * t + 7).upper, found.upper, atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_robust_covers_on_a_curved_design_and_is_shorter_than_the_likelihood_ratio():
    t, rng, misses, lengths = np.linspace(0.3, 1.6, 14), np.random.default_rng(11), [], []
    truth = 1 - np.exp(-(t**2))
    for _ in range(500):
        time = 2 * rng.random(1000)
        data = cs.CurrentStatusData(time, rng.weibull(2, 1000) <= time)
        found, rival = cs.robust(data, t), cs.likelihood_ratio(data, t)
        misses.append((truth < found.lower) | (truth > found.upper))
        lengths.append([np.mean(one.upper - one.lower) for one in (found, rival)])
    assert 0.025 < np.mean(misses) < 0.06
    assert np.divide(*np.mean(lengths, axis=0)) < 1


@given(seeds, st.sampled_from([1, 2, 3, 10, 100, 2000]), levels, units, st.sampled_from([cs.robust, cs.finite_sample]))
@settings(max_examples=200)
def test_current_status_properties(seed, n, level, unit, method):
    data = sample(RandomCurrentStatus, seed, n)
    found = method(data, GRID, level=level)
    assert_sound(found, method(cs.CurrentStatusData(unit * data.time, data.status), unit * GRID, level=level))
    assert_array_equal(method(data, GRID[4], level=level).upper.round(9), found.upper[[4]].round(9))
    if method is cs.robust:
        fitted = cs.mle(data)(GRID)
        assert ((found.lower <= fitted) & (fitted <= found.upper)).all()
        assert (np.diff(found.estimate) >= -1e-15).all()


@pytest.mark.parametrize("seed", range(301, 307))
def test_robust_covers_on_random_designs(seed):
    design, t = RandomCurrentStatus(seed), np.linspace(0.02, 1.98, 25)
    missed = miss_rates(design, 300, 400, lambda data: cs.robust(data, t), design.truth(t))
    assert 0.004 < missed.mean() < 0.06
    assert missed.max() < 0.11


@pytest.mark.parametrize(("jitter", "resolution"), [(0, None), (0.1, 0.01)])
def test_robust_covers_on_visit_days_and_between_them(jitter, resolution):
    event = {"mixture": [{"law": "lognorm", "s": 0.3, "scale": 3}, {"law": "uniform", "loc": 1e9}]}
    design = CurrentStatus(event, {"visits": [1, 2, 4, 16, 64], "jitter": jitter}, resolution)
    t = np.array(design.default_grid)
    missed = miss_rates(design, 2000, 200, lambda data: cs.robust(data, t), design.truth(t))
    assert 0.02 < missed.max() < 0.1
