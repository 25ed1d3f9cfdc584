from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from estimators import EstimationError, cox
from estimators.cox.estimates import wald_errors
from tests import plain
from tests.estimators.cox.samples import simulate


def check_against_icenreg(sample, expected, names):
    found, expected = (
        cox.fit(cox.IntervalData(sample.left, sample.right, sample[names])),
        expected.set_index("quantity").value,
    )
    assert found.converged
    assert found.gap < 1e-10
    assert found.names == tuple(names)
    assert_allclose(found.coefficients, [expected[f"beta_{name}"] for name in names], atol=1e-4)
    assert expected["loglik"] - 1e-9 <= found.loglik < expected["loglik"] + 1e-4
    baseline = expected.filter(like="F0")
    assert_allclose(found.baseline([float(key[3:-1]) for key in baseline.index]), baseline, atol=1e-4)


def test_reference_sample(reference):
    check_against_icenreg(*(pd.read_csv(reference / f"cox_ic2{end}.csv") for end in ("", "_expected")), ["s1", "s2"])


def test_tooth_data(public):
    check_against_icenreg(*(pd.read_csv(public / f"tooth{end}.csv") for end in ("", "_expected")), ["sex", "dmf"])


@given(st.integers(0, 2**32), st.integers(1, 300), st.sampled_from([1, 12]))
def test_current_status_without_covariates_is_the_isotonic_mle(seed, n, decimals):
    rng = np.random.default_rng(seed)
    time = rng.random(n).round(decimals) + 0.1
    status = rng.random(n) < time
    found = cox.fit(cox.IntervalData(np.where(status, 0, time), np.where(status, time, np.inf)))
    assert_allclose(found.baseline(time), plain.mle(time, status, time), atol=1e-7)


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.integers(15, 40),
    st.integers(0, 2),
    st.sampled_from([1, 12]),
    st.sampled_from([0, 0.3, 1]),
)
@example(10895051, 31, 2, 1, 0.3)
def test_no_general_optimiser_does_better(seed, n, p, decimals, exact):
    data = simulate(seed, n, (1.0, -0.5)[:p], decimals, exact)
    data = replace(data, weights=np.random.default_rng(seed).integers(1, 4, n))
    problem = (data.left, data.right, data.covariates, data.weights)
    best, beta = plain.cox_maximum(*problem)
    assume(np.abs(beta).max(initial=0) < 4)
    found = cox.fit(data)
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-found.at_means.values)  # the baseline can round to 1
    centred = (
        data.left,
        data.right,
        data.covariates - data.weights @ data.covariates / data.weights.sum(),
        data.weights,
    )
    assert_allclose(
        plain.cox_loglik(*centred, found.coefficients, found.at_means.times, hazard), found.loglik, atol=1e-7
    )
    assert best - 1e-8 <= found.loglik < best + 0.02
    assert_allclose(found.coefficients, beta, atol=0.05)


def is_separated(data):
    """Whether some direction (log Λ, β ≠ 0) never lowers the likelihood, by linear programming."""
    times, p = np.unique(np.concatenate((data.left, data.right))), data.covariates.shape[1]
    unit = np.eye(times.size)
    lefts = np.hstack((data.covariates, unit[np.searchsorted(times, data.left)]))[data.left > 0]
    rights = -np.hstack((data.covariates, unit[np.searchsorted(times, data.right)]))[np.isfinite(data.right)]
    rows = np.vstack((lefts, rights, np.hstack((np.zeros((times.size - 1, p)), unit[:-1] - unit[1:]))))
    bounds = [(-1, 1)] * p + [(None, None)] * times.size
    costs = [sign * np.eye(rows.shape[1])[j] for j in range(p) for sign in (1, -1)]
    return any(optimize.linprog(cost, rows, np.zeros(len(rows)), bounds=bounds).fun < -1e-7 for cost in costs)


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(3, 25), st.booleans())
def test_an_error_is_raised_exactly_when_beta_is_not_determined(seed, n, binary):
    data = simulate(seed, n, (2.0, -2.0))
    data = replace(data, covariates=data.covariates.round(0 if binary else 1))
    if is_separated(data):
        with pytest.raises(EstimationError):
            cox.fit(data)
    else:
        assert cox.fit(data).converged


def test_weights_are_frequencies():
    data, weights = simulate(1, 100), np.random.default_rng(1).integers(0, 4, 100)
    rows = np.repeat(np.arange(100), weights)
    repeated = cox.IntervalData(data.left[rows], data.right[rows], data.covariates[rows])
    results = [
        cox.bootstrap(d, [1], bandwidth=0.5, resampling="rows", bootstraps=9, seed=1)
        for d in (replace(data, weights=weights), repeated)
    ]
    assert_allclose(*(result.fit.loglik for result in results))
    assert_allclose(*(result.resampled_coefficients for result in results), atol=1e-4)


def test_twenty_covariates_on_any_scale():
    data, scales = simulate(1, 2000, np.linspace(-1, 1, 20)), 10.0 ** np.arange(-10, 10)
    usual, scaled = cox.fit(data), cox.fit(replace(data, covariates=(data.covariates + 1000) * scales))
    assert scaled.converged
    assert_allclose(scaled.coefficients * scales, usual.coefficients, atol=1e-6)
    assert_allclose(usual.coefficients, np.linspace(-1, 1, 20), atol=0.45)


def test_exact_times_without_covariates_give_the_empirical_distribution():
    time = np.random.default_rng(1).exponential(size=3000).round(3)
    assert_allclose(
        cox.fit(cox.IntervalData(time, time)).baseline(time), (time <= time[:, None]).mean(axis=1), atol=1e-8
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"covariates": d.covariates * [1, 0] + 3}, "s2 is constant"),
        (lambda d: {"covariates": d.covariates[:, [0, 0]] * [1, -2] + 5}, "s2 is collinear"),
        (lambda d: {"covariates": np.column_stack((d.covariates[:, 0], d.left == 0))}, "separation.*s2"),
        (lambda d: {"right": np.full(d.n, np.inf)}, "all subjects are right-censored"),
        (lambda d: {"left": np.zeros(d.n), "right": d.inspections[:, 0]}, "all subjects are left-censored"),
    ],
)
def test_undetermined_fits_are_named(change, message):
    data = simulate(1, 200)
    with pytest.raises(EstimationError, match=message):
        cox.fit(replace(data, **change(data)))


def test_wald_errors_match_the_partial_likelihoods_when_all_times_are_exact():
    rng = np.random.default_rng(1)
    s = rng.normal(size=2000)
    time = rng.exponential(np.exp(-0.5 * s))
    data = cox.IntervalData(time, time, 10 * s)
    fitted, later = cox.fit(data), 10 * s[np.argsort(-time)]
    sums = [np.cumsum(later**power * np.exp(fitted.coefficients * later)) for power in range(3)]
    information = np.sum(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2)
    assert_allclose(wald_errors(data, fitted), 1.03 / np.sqrt(information), rtol=0.005)
