import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators import InputError, current_status
from estimators import competing_risks as cr
from estimators._random import stream_key
from tests import plain

T = np.array([0.2, 0.6, 1.1])
SMOOTHING = {"bandwidth": 0.4, "support": (0, 1.5)}


def simulate(seed, n, causes=2, decimals=12):
    rng = np.random.default_rng(seed)
    time = (1.5 * rng.random(n)).round(decimals).clip(0, 1.5)
    cause = rng.choice(np.arange(1, causes + 1), n, p=np.arange(1, causes + 1) / (causes * (causes + 1) / 2))
    return time, cause * (rng.exponential(size=n) / cause <= time)


def certify(time, cause, causes):
    found = cr.mle(cr.CompetingRisksData(time, cause, causes))
    loglik, violation = plain.competing_fenchel(np.array(time, float), np.array(cause), causes, found)
    assert found.converged
    assert violation < 1e-9
    assert_allclose(found.loglik, loglik, atol=1e-8)
    return found


def test_reference_sample(reference):
    sample, expected = (pd.read_csv(reference / f"competing_risks{end}.csv") for end in ("", "_expected"))
    found = certify(sample.time, sample.cause, 2)
    assert_allclose(found(expected.t).T, expected[["F1", "F2"]], atol=1e-6, rtol=0)
    assert_allclose(found.loglik, -874.2823, atol=5e-5)


def test_bangkok_cohort(public):
    raw, grouped = (
        cr.CompetingRisksData(*np.loadtxt(public / "bangkok.txt").T),
        np.loadtxt(public / "bangkok_grouped.txt"),
    )
    assert_array_equal(cr.CompetingRisksData.from_counts(grouped[:, 0], grouped[:, 1:]).counts, raw.counts)
    jumps, smooth = (pd.read_csv(public / f"bangkok_{name}_expected.csv") for name in ("mle", "smle"))
    found = cr.mle(raw)
    assert_allclose(np.unique(np.concatenate([steps.times for steps in found.distributions])), jumps.t)
    assert_allclose(found(jumps.t).T, jumps[["F1", "F2", "F3"]], atol=1e-7, rtol=0)
    assert_allclose(found.loglik, -1111.965014, atol=1e-6)
    assert_allclose(cr.smle(raw, smooth.t).T, smooth[["F1", "F2", "F3"]], atol=1e-7, rtol=0)


def test_25000_subjects(public):
    assert_allclose(
        cr.mle(cr.CompetingRisksData(*np.loadtxt(public / "competing_25000.txt").T)).loglik, -22025.8823, atol=5e-5
    )


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(1, 150), st.integers(1, 7), st.sampled_from([0, 1, 12]))
def test_the_fenchel_conditions_hold(seed, n, causes, decimals):
    certify(*simulate(seed, n, causes, decimals), causes)


@pytest.mark.parametrize(
    ("time", "cause", "last"),
    [
        ([1, 2, 3], [0, 0, 0], [0, 0, 0]),  # no failures
        ([1, 2, 3, 4], [1, 3, 3, 3], [0.25, 0, 0.75]),  # only failures, and a cause that never occurs
        ([1, 2, 3], [1, 0, 2], [1 / 3, 2 / 3, 0]),  # the last is a failure, so F₊ = 1 binds
        ([1] * 10, [0] * 5 + [1] * 4 + [2], [0.4, 0.1, 0]),  # one tie, and a cause that occurs once
    ],
)
def test_cases_worked_by_hand(time, cause, last):
    assert_allclose(certify(time, cause, 3)(9), last, atol=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 200), st.sampled_from([1, 12]))
def test_one_cause_is_current_status(seed, n, decimals):
    time, cause = simulate(seed, n, 1, decimals)
    data = cr.CompetingRisksData(time, cause)
    assert_allclose(cr.mle(data)(time)[0], plain.mle(time, cause, time), atol=1e-8)
    assert_allclose(cr.smle(data, T, **SMOOTHING)[0], plain.smle(time, cause, T, 0.4, 0, 1.5), atol=1e-8)


def test_one_cause_has_the_current_status_intervals():
    time, cause = simulate(1, 400, 1)
    data, status = cr.CompetingRisksData(time, cause), current_status.CurrentStatusData(time, cause)
    options = {**SMOOTHING, "bootstraps": 200, "seed": 4}
    for found, expected in [
        (cr.bootstrap(data, T, **options).distribution, current_status.naive_bootstrap),
        (cr.bootstrap(data, T, resampling="multinomial", **options).distribution, current_status.smooth_bootstrap),
        (cr.sen_xu(data, T, **options), current_status.sen_xu),
    ]:
        expected = expected(status, T, **options)
        assert_allclose([found.lower[0], found.upper[0]], [expected.lower, expected.upper], atol=1e-4)


def test_densities_and_hazards_approach_the_truth():
    data, t, k = cr.CompetingRisksData(*simulate(1, 200_000)), np.array([0.02, 0.5, 1.0]), np.array([[1], [2]])
    distribution, density = k / 3 * (1 - np.exp(-k * t)), k * k / 3 * np.exp(-k * t)
    assert_allclose(cr.density(data, t), density, rtol=0.2)
    assert_allclose(cr.hazard(data, t, kind="subdistribution"), density / (1 - distribution), rtol=0.2)
    assert_allclose(cr.hazard(data, t, kind="cause_specific"), density / (1 - distribution.sum(axis=0)), rtol=0.2)


def test_pair_intervals_equal_cold_fits_of_plainly_drawn_resamples():
    data = cr.CompetingRisksData(*simulate(2, 250, decimals=2))
    time, cause = data.columns().values()

    def statistics(time, cause):
        sample = cr.CompetingRisksData(time, cause, 2)
        residuals = (cause == [[1], [2]]) - cr.mle(sample)(time)
        return [
            cr.smle(sample, T, **SMOOTHING),
            *(
                cr.hazard(sample, T, kind=kind, density_bandwidth=0.9, **SMOOTHING)
                for kind in ("subdistribution", "cause_specific")
            ),
            [plain.scale(time, own, T, 0.4, 0, 1.5) for own in residuals],
        ]

    rows = [plain.splitmix_draws(stream_key(3), b, 250) * 250 >> 32 for b in range(40)]
    original, resampled = np.array(statistics(time, cause)), np.array([statistics(time[r], cause[r]) for r in rows])
    options = {**SMOOTHING, "density_bandwidth": 0.9, "bootstraps": 40, "level": 0.8, "seed": 3}
    basic, studentised = cr.bootstrap(data, T, rule="basic", **options), cr.bootstrap(data, T, **options).distribution
    low, high = plain.quantiles(resampled, 0.8)
    for k, found in enumerate((basic.distribution, basic.subdistribution_hazard, basic.cause_specific_hazard)):
        assert_allclose([found.lower, found.upper], np.maximum(2 * original[k] - [high[k], low[k]], 0), atol=1e-4)
    low, high = plain.quantiles((resampled[:, 0] - original[0]) / resampled[:, 3], 0.8)
    assert_allclose(
        [studentised.lower, studentised.upper], np.clip(original[0] - [high, low] * original[3], 0, 1), atol=1e-4
    )


def test_multinomial_resamples_are_drawn_from_the_smle():
    data = cr.CompetingRisksData(*simulate(3, 200, decimals=2))
    time = data.columns()["time"]
    cumulative, values = np.cumsum(cr.smle(data, time, **SMOOTHING), axis=0), []
    for b in range(30):
        uniform = plain.splitmix_draws(stream_key(3), b, 200) / 2**32
        values.append(cr.mle(cr.CompetingRisksData(time, np.select(list(uniform < cumulative), [1, 2]), 2))(T))
    low, high = plain.quantiles(np.array(values) - cr.smle(data, T, **SMOOTHING), 0.8)
    found = cr.sen_xu(data, T, **SMOOTHING, bootstraps=30, level=0.8, seed=3)
    assert_allclose([found.lower, found.upper], np.clip(found.estimate - [high, low], 0, 1), atol=1e-5)


@pytest.mark.parametrize("resampling", ["pairs", "multinomial"])
@pytest.mark.parametrize(("time", "cause"), [([1], [0]), ([1], [2]), ([1, 2, 3], [0, 0, 0]), ([1, 2, 3], [1, 0, 2])])
def test_degenerate_samples_give_defined_intervals(time, cause, resampling):
    found = cr.bootstrap(
        cr.CompetingRisksData(time, cause, 3), [0, 1, 2, 3, 4], resampling=resampling, bootstraps=50, seed=1
    )
    for interval in vars(found).values():
        assert ((interval.lower >= 0) & (interval.lower <= interval.upper)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.CompetingRisksData([1, 2], [0, 1.5]), "whole numbers"),
        (lambda: cr.CompetingRisksData([1, 2], [0, 3], causes=2), "at most 2"),
        (lambda: cr.CompetingRisksData.from_counts([1, 2], [[1, 2]]), "a row per time"),
        (lambda: cr.hazard(cr.CompetingRisksData([1], [1]), [1], kind="crude"), "unknown kind of hazard"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
