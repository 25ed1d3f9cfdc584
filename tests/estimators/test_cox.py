from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from estimators import EstimationError, InputError, cox
from estimators._random import stream_key
from tests import plain


def simulate(seed, n, beta=(1.0, -0.5), decimals=12, exact=0.0):
    rng = np.random.default_rng(seed)
    covariates = rng.random((n, len(beta)))
    event = rng.exponential(size=n) / np.exp(covariates @ np.array(beta))
    first = rng.exponential(1, n).round(decimals) + 0.05
    second = first + rng.exponential(0.5, n).round(decimals)
    data = cox.IntervalData.from_inspections(
        first, second, event <= first, (event > first) & (event <= second), covariates
    )
    seen, event = rng.random(n) < exact, event.round(decimals) + 0.01
    return (
        cox.IntervalData(np.where(seen, event, data.left), np.where(seen, event, data.right), covariates)
        if exact
        else data
    )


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


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_parametric_fit_matches_a_general_optimiser(family):
    data = simulate(2, 300, exact=0.2)

    def negative(x):
        shape, rate = x[3] if family == "weibull" else 1.0, np.exp(x[2] + data.covariates @ x[:2])
        before, after = (np.exp(-rate * end**shape) for end in (data.left, data.right))
        density = rate * shape * np.maximum(data.left, 1e-9) ** (shape - 1) * before
        return -np.log(np.where(data.left == data.right, density, before - after)).sum()

    best, found = optimize.minimize(negative, [0.5, 0, 0, 1.0]), cox.fit_parametric(data, family)
    assert_allclose([*found.coefficients, found.log_rate, found.shape, found.loglik], [*best.x, -best.fun], atol=1e-4)


def redrawn(data, baseline, beta, key, b):
    """A model-based resample, from the formula."""
    first, second = data.inspections.T
    uniform = plain.splitmix_draws(key, b, data.n) / 2**32
    by_first, by_second = (uniform < 1 - (1 - baseline(t)) ** np.exp(data.covariates @ beta) for t in (first, second))
    return cox.IntervalData.from_inspections(first, second, by_first, by_second & ~by_first, data.covariates)


@pytest.mark.parametrize("resampling", ["model", "rows"])
def test_refits_equal_cold_fits_of_plainly_drawn_resamples(resampling):
    data, t, key = simulate(3, 300), [0.5, 1.0], stream_key(7)
    found = cox.bootstrap(data, t, bandwidth=0.5, resampling=resampling, bootstraps=20, seed=7)
    for b in range(20):
        if resampling == "model":
            resample = redrawn(data, lambda x: cox.smle(found.fit, x, bandwidth=0.5), found.fit.coefficients, key, b)
        else:
            rows = plain.splitmix_draws(key, b, 300) * 300 >> 32
            resample = cox.IntervalData(data.left[rows], data.right[rows], data.covariates[rows])
        cold = cox.fit(resample)
        assert_allclose(found.resampled_coefficients[b], cold.coefficients, atol=5e-4)
        assert_allclose(found.resampled_baseline[b], cox.smle(cold, t, bandwidth=0.5), atol=2e-4)


def test_two_step_bandwidth_follows_its_definition():
    data, widths, rng = simulate(4, 200), np.array([0.1, 0.4, 0.7, 1.5]), np.random.default_rng(5)
    found, pilot = cox.two_step_bandwidth(data, 1.0, candidates=widths, bootstraps=25, seed=5), cox.fit_parametric(data)
    steps = [
        (pilot.baseline, pilot.coefficients, found.bmse_par, found.h_par),
        (lambda x: cox.smle(found.fit, x, bandwidth=found.h_par), found.fit.coefficients, found.bmse_smo, found.h_smo),
    ]
    for baseline, beta, bmse, chosen in steps:
        key = stream_key(rng)
        values = [
            cox.smle(cox.fit(redrawn(data, baseline, beta, key, b)), np.ones(4), bandwidth=widths) for b in range(25)
        ]
        assert_allclose(bmse, np.mean((np.array(values) - baseline(1.0)) ** 2, axis=0), rtol=2e-3)
        assert chosen == widths[bmse.argmin()]


@pytest.mark.parametrize("resampling", ["model", "rows"])
def test_interval_rules(resampling):
    found = cox.bootstrap(simulate(5, 400), [0.7], bandwidth=0.4, resampling=resampling, bootstraps=120, seed=1)
    basic, percentile, studentised = (
        found.intervals(rule, level=0.9) for rule in ("basic", "percentile", "studentised")
    )
    low, high = plain.quantiles(found.resampled_coefficients, 0.9)
    assert_allclose([percentile.coefficients.lower, percentile.coefficients.upper], [low, high])
    assert_allclose([basic.coefficients.lower, basic.coefficients.upper], 2 * found.fit.coefficients - [high, low])
    assert_allclose(basic.baseline.lower, 2 * found.baseline - percentile.baseline.upper)
    # The estimates are close to normal, so studentising changes little, but it must change something.
    for name in ("baseline", "coefficients"):
        one, other = getattr(studentised, name), getattr(basic, name)
        assert (one.lower != other.lower).all()
        assert (abs(one.lower - other.lower) < 0.25 * (other.upper - other.lower)).all()


def test_failed_refits_are_counted():
    data = simulate(6, 60)
    rare = np.zeros(60)
    rare[np.flatnonzero((data.left > 0) & np.isfinite(data.right))[:2]] = 1
    found = cox.bootstrap(
        replace(data, covariates=rare, names=()), [1], bandwidth=0.5, resampling="rows", bootstraps=200, seed=1
    )
    absent = sum(not rare[plain.splitmix_draws(stream_key(1), b, 60) * 60 >> 32].any() for b in range(200))
    assert 10 < absent <= found.failed_resamples == 200 - len(found.resampled_coefficients)
    assert found.intervals().coefficients.failed_resamples == found.failed_resamples


def test_a_distant_origin_leaves_the_coefficient_intervals_alone():
    data = simulate(7, 300)
    shifted = cox.bootstrap(replace(data, covariates=data.covariates + 2000), [1], bandwidth=0.5, bootstraps=30, seed=1)
    usual = cox.bootstrap(data, [1], bandwidth=0.5, resampling="rows", bootstraps=30, seed=1)
    assert_allclose(shifted.resampled_coefficients, usual.resampled_coefficients, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cox.IntervalData([2], [1]), "must not exceed right"),
        (lambda: cox.IntervalData([1, 2], [3, 4], [[1], [np.nan]]), r"s1\[1\]"),
        (lambda: cox.IntervalData([1, 2], [3, 4], [1]), "lengths differ"),
        (lambda: cox.IntervalData.from_inspections([1], [2], [1], [1]), "between"),
        (lambda: cox.two_step_bandwidth(simulate(1, 50, exact=0.1), 1), "both inspection times"),
        (lambda: cox.fit_parametric(simulate(1, 50), "gamma"), "unknown parametric family"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
