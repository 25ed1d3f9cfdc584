import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import EstimationError, cox
from estimators.intervals import wilson
from sim.designs.cox import CoxSchedule, CoxVisits
from sim.designs.random_family import RandomCoxCase2, RandomCoxVisits, RandomScheduledCox
from tests.estimators.random_designs import GRID, assert_sound, levels, miss_rates, sample, seeds, units


@given(seeds, st.sampled_from([RandomCoxCase2, RandomCoxVisits]), st.sampled_from([40, 300]), levels, units)
def test_cox_properties(seed, family, n, level, unit):
    data = sample(family, seed, n)
    inspections = None if data.inspections is None else unit * data.inspections
    moved = cox.IntervalData(unit * data.left, unit * data.right, data.covariates + 50, inspections=inspections)
    try:
        found = cox.robust(data, GRID, level=level, bootstraps=30, seed=1)
    except EstimationError:
        assume(False)
    other = cox.robust(moved, unit * GRID, level=level, bootstraps=30, seed=1)
    assert_sound(found.baseline, other.curve([50, 50]))
    assert_allclose(other.coefficients.lower, found.coefficients.lower, atol=1e-5)
    assert (found.coefficients.lower < found.coefficients.estimate).all()


def test_a_cox_curve_covers_away_from_the_means():
    covariates = [{"law": "bernoulli", "p": 0.5}]
    design = CoxVisits({"law": "weibull_min", "c": 2}, 4, {"law": "uniform"}, covariates, [0.8], missed=0.2, exact=0.1)
    t = np.array([0.3, 0.7, 1.2])
    truth = 1 - (1 - design.truth(t)) ** np.exp(0.8)
    missed = miss_rates(design, 200, 250, lambda data: cox.robust(data, t, bootstraps=60, seed=1).curve([1]), truth)
    assert 0.015 < missed.mean() < 0.075


@given(seeds, st.sampled_from([RandomCoxCase2, RandomCoxVisits, RandomScheduledCox]), st.sampled_from([30, 200]))
@settings(max_examples=40)
def test_curves_never_fall_and_reach_0_or_1_only_where_the_data_allow(seed, family, n):
    data = sample(family, seed, n)
    ends = np.concatenate((data.left, data.right[np.isfinite(data.right)]))
    t = np.unique([*ends, *np.linspace(0, 1.1 * ends.max(), 200)])
    try:
        found = cox.robust(data, t, bootstraps=20, seed=1)
    except EstimationError:
        assume(False)
    for curve in (found.baseline, found.curve([3, -3]), found.curve(data.covariates.mean(axis=0))):
        assert np.diff([curve.lower, curve.estimate, curve.upper]).min() >= -1e-12
        assert (curve.estimate[t >= data.right.min()] > 0).all() and (curve.estimate[t <= data.left.max()] < 1).all()
    assert cox.robust(data, t[[50]], bootstraps=20, seed=1).baseline.upper == found.baseline.upper[50]


def test_on_a_schedule_the_visit_days_have_binomial_limits_and_the_gaps_span_them():
    data = cox.IntervalData([0, 1, 7, 28, 90], [1, 7, 28, 90, np.inf], weights=[28, 61, 69, 36, 6])
    found = cox.robust(data, [1, 7, 28, 90, 50], bootstraps=50, seed=1).baseline
    shares = np.array([28, 89, 158, 194]) / 200
    assert_allclose(found.estimate[:4], shares, atol=1e-6)
    assert_allclose([found.lower[:4], found.upper[:4]], wilson(shares, np.full(4, 1 / 200), 1.96), atol=0.006)
    assert (found.lower[4], found.upper[4]) == (found.lower[2], found.upper[3])


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_a_rise_that_ends_between_visits_is_covered(jitter):
    baseline = {"mixture": [{"law": "lognorm", "s": 0.3, "scale": 3}, {"law": "uniform", "loc": 1e9}]}
    design, t = CoxSchedule(baseline, [2, 11, 60], [{"law": "norm"}], [0.3], jitter, 0.4), np.array([2, 8, 11, 30])
    missed = miss_rates(
        design, 300, 100, lambda data: cox.robust(data, t, bootstraps=20, seed=1).baseline, design.truth(t)
    )
    assert 0 < missed.max() <= 0.11


def test_exact_times_between_visits_shorten_the_interval_there():
    rng = np.random.default_rng(1)
    event, is_watched = rng.exponential(20, 1000), rng.random(1000) < 0.5
    days = np.array([0, 1, 7, 28, 90, np.inf])
    left, right = (np.where(is_watched, event, days[days.searchsorted(event) - k]) for k in (1, 0))
    found = cox.robust(cox.IntervalData(left, right), [15], bootstraps=30, seed=1).baseline
    assert found.lower < 1 - np.exp(-15 / 20) < found.upper < found.lower + 0.11
