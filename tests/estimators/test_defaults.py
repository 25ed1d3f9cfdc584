"""The intervals that `fit` gives by default, and the one that is valid for every F."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from estimators import EstimationError, competing_risks, cox
from estimators import current_status as cs
from estimators.competing_risks import CompetingRisksData
from estimators.competing_risks.local_hazard import _fieller
from estimators.cox.estimates import wald_errors
from estimators.cox.guard import pulled_limits
from estimators.current_status.profile import guard_limits
from estimators.local_fit import Cells
from estimators.local_scale import LocalScale
from sim.designs.cox import CoxVisits
from sim.designs.random_family import RandomCompetingRisks, RandomCoxCase2, RandomCoxVisits, RandomCurrentStatus
from tests import plain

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


@given(seeds, st.sampled_from([1, 2, 5, 30, 300, 2000]), levels, units)
def test_competing_risks_properties(seed, n, level, unit):
    data = sample(RandomCompetingRisks, seed, n)
    found = competing_risks.robust(data, GRID, level=level)
    other = competing_risks.robust(
        CompetingRisksData.from_counts(unit * data.time, data.counts), unit * GRID, level=level
    )
    assert_sound(found.distribution, other.distribution)
    assert (found.distribution.estimate.sum(axis=0) <= 1 + 1e-12).all()
    assert_sound(found.subdistribution_hazard, other.subdistribution_hazard, np.inf, unit)
    assert_sound(found.cause_specific_hazard, other.cause_specific_hazard, np.inf, unit)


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


@given(seeds, st.floats(0.2, 3), st.floats(0, 2))
def test_local_weights_match_least_squares(seed, h, t):
    rng = np.random.default_rng(seed)
    cells = Cells.of(np.sort(rng.uniform(0, 2, 300).round(2)))
    found = cells.weights(np.array([t]), np.array([h]))
    level, slope = plain.local_quadratic(cells.time, cells.total, t, h)
    assert_allclose(found.level[0], level, atol=0.02 * abs(level).max())  # the ridge is the difference
    assert_allclose(found.slope[0], slope, atol=0.02 * abs(slope).max())


def test_the_local_scale_is_a_bands_horizontal_half_width():
    knots = np.linspace(0, 10, 41)
    scale = LocalScale.of(knots, 0.1 * knots - 0.03, 0.1 * knots + 0.03, np.array([1, 9]))
    assert_allclose(scale.half_width, 0.3)
    assert_allclose([scale.bandwidth(5.0, 2, 0.45), scale.bandwidth(5.0, 20, 0.45)], [0.6, 4.5])


@given(seeds, st.sampled_from([3, 20, 200]), st.sampled_from([0.2, 1.1, 3]))
@settings(max_examples=25)
def test_the_guard_matches_a_plain_search(seed, n, threshold):
    data = sample(RandomCurrentStatus, seed, n)
    for side, limits in enumerate(guard_limits(data, GRID, threshold, 0.5)):
        expected = [plain.guard_limit(data.time, data.status, t, threshold, 0.5, side) for t in GRID]
        assert_allclose(limits, expected, atol=1e-5)


@pytest.mark.parametrize("family", [RandomCoxCase2, RandomCoxVisits])
def test_the_cox_guard_is_the_fit_with_one_more_subject(family):
    data, t = sample(family, 5, 200), np.array([0.3, 1.0, 1.7])
    data = cox.IntervalData(data.left, data.right, data.covariates - data.covariates.mean(axis=0))
    found = pulled_limits(data, cox.fit(data), t, np.array([[2.0] * 3, [3.0] * 3]))
    for j, point in enumerate(t):
        for side, (left, right, weight) in enumerate([(point, np.inf, 2), (0, point, 3)]):
            more = cox.IntervalData(
                [*data.left, left], [*data.right, right], [*data.covariates, [0, 0]], [*data.weights, weight]
            )
            assert found[side][j] == pytest.approx(cox.fit(more).baseline(point), abs=1e-3)


def test_wald_errors_match_the_partial_likelihoods_when_all_times_are_exact():
    rng = np.random.default_rng(1)
    s = rng.normal(size=2000)
    time = rng.exponential(np.exp(-0.5 * s))
    data = cox.IntervalData(time, time, 10 * s)
    fitted, later = cox.fit(data), 10 * s[np.argsort(-time)]
    sums = [np.cumsum(later**power * np.exp(fitted.coefficients * later)) for power in range(3)]
    information = np.sum(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2)
    assert_allclose(wald_errors(data, fitted), 1.03 / np.sqrt(information), rtol=0.005)


def test_fiellers_limits_solve_their_equation():
    limits = _fieller(*np.array([[0.4], [0.5], [0.01], [-0.002], [0.004]]), 2)
    for limit, bracket in zip(limits, [(0, 0.8), (0.8, 9)], strict=True):
        root = optimize.brentq(lambda x: (0.4 - 0.5 * x) ** 2 - 4 * (0.01 + 0.004 * x + 0.004 * x * x), *bracket)
        assert limit == pytest.approx(root)


@pytest.mark.parametrize("resolution", [0, 0.1])
def test_finite_sample_matches_csci(reference, resolution):
    time, status = pd.read_csv(reference / "current_status.csv").to_numpy().T
    time = np.round(np.ceil(time / resolution) * resolution, 10) if resolution else time
    expected = pd.read_csv(reference / "finite_sample_expected.csv").query(f"resolution == {resolution}")
    found = cs.finite_sample(cs.CurrentStatusData(time, status), expected.t)
    assert_allclose([found.lower, found.upper], [expected.lower, expected.upper], atol=1e-10)


@pytest.mark.parametrize("chances", [[0.3] * 8, [0.5] * 8, [0, 0, 0.2, 0.6, 0.6, 0.6, 0.9, 1], [0.05] * 8])
def test_finite_sample_covers_over_all_outcomes(chances):
    time, missed = np.array([1, 2, 3, 3, 4, 5, 6, 7]), np.zeros(8)
    truth = np.array(chances)[time.searchsorted(time, "right") - 1]
    for status in np.ndindex(*[2] * 8):
        found = cs.finite_sample(cs.CurrentStatusData(time, status), time, level=0.6)
        missed += stats.bernoulli.pmf(status, truth).prod() * ((truth < found.lower) | (truth > found.upper))
    assert 0 < missed.max() <= 0.4


def miss_rates(design, n, replicates, limits, truth):
    rng = np.random.default_rng(1)
    found = [limits(design.sample(n, rng)) for _ in range(replicates)]
    return np.mean([(truth < one.lower) | (truth > one.upper) for one in found], axis=0)


@pytest.mark.parametrize("seed", range(301, 307))
def test_robust_covers_on_random_designs(seed):
    design, t = RandomCurrentStatus(seed), np.linspace(0.02, 1.98, 25)
    missed = miss_rates(design, 300, 400, lambda data: cs.robust(data, t), design.truth(t))
    assert 0.004 < missed.mean() < 0.06
    assert missed.max() < 0.11


def test_hazards_cover_to_the_ends():
    design, t = RandomCompetingRisks(301), np.linspace(0.05, 1.95, 9)
    truth = design.targets(t)["cause_hazard_"].truth
    missed = miss_rates(design, 1000, 150, lambda data: competing_risks.robust(data, t).cause_specific_hazard, truth)
    assert 0.004 < missed.mean() < 0.07
    assert missed.max() < 0.14


def test_a_cox_curve_covers_away_from_the_means():
    covariates = [{"law": "bernoulli", "p": 0.5}]
    design = CoxVisits({"law": "weibull_min", "c": 2}, 4, {"law": "uniform"}, covariates, [0.8], missed=0.2, exact=0.1)
    t = np.array([0.3, 0.7, 1.2])
    truth = 1 - (1 - design.truth(t)) ** np.exp(0.8)
    missed = miss_rates(design, 200, 250, lambda data: cox.robust(data, t, bootstraps=60, seed=1).curve([1]), truth)
    assert 0.015 < missed.mean() < 0.075


def test_the_likelihood_ratio_per_cause_is_that_of_its_indicator():
    data = sample(RandomCompetingRisks, 2, 300)
    columns, found = data.columns(), competing_risks.likelihood_ratio(data, GRID)
    expected = cs.likelihood_ratio(cs.CurrentStatusData(columns["time"], columns["cause"] == 2), GRID)
    assert_array_equal([found.lower[1], found.upper[1]], [expected.lower, expected.upper])


def test_visits_draw_what_they_describe():
    law = {"law": "uniform", "loc": 0.99, "scale": 0.02}
    design = CoxVisits({"law": "expon", "scale": 2}, 3, law, [{"law": "bernoulli", "p": 0.5}], [0.7], 0.25, 0.2, 1)
    data = design.sample(20_000, np.random.default_rng(1))
    exact = data.left == data.right
    assert set(data.left[~exact]) == {0, 1, 2, 3}
    assert np.mean((data.left == 0) & np.isinf(data.right)) == pytest.approx(0.8 * 0.25**3, abs=0.003)
    assert exact[data.covariates[:, 0] == 0].mean() == pytest.approx(0.2 * design.truth(3.0), abs=0.012)
    fitted = cox.fit(data)
    assert_allclose([*fitted.coefficients, fitted.baseline(2)], [0.7, design.truth(2.0)], atol=0.03)
