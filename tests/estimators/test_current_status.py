import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators import DataWarning, InputError
from estimators import current_status as cs
from estimators._random import stream_key
from estimators.intervals import wilson
from tests import plain

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")
T = np.array([0.13, 0.5, 1.0, 1.31, 1.9])
SMOOTHING = {"bandwidth": 0.7, "support": (0, 2)}
RESAMPLERS = [cs.naive_bootstrap, cs.smooth_bootstrap, cs.sen_xu, cs.mle_bootstrap]


def simulate(seed, n, decimals=12):
    rng = np.random.default_rng(seed)
    time = (2 * rng.random(n)).round(decimals)
    return cs.CurrentStatusData(time, rng.random(n) < 0.1 + 0.4 * time)


def samples(fewest, most):
    return st.builds(simulate, st.integers(0, 2**32), st.integers(fewest, most), st.sampled_from([0, 1, 2, 12]))


def pair_resamples(data, count):
    for b in range(count):
        rows = plain.splitmix_draws(stream_key(3), b, data.n) * data.n >> 32
        yield data.time[rows], data.status[rows]


def smooth_resamples(data, count):
    probabilities = plain.smle(data.time, data.status, data.time, 0.7, 0, 2)
    for b in range(count):
        yield data.time, 1 * (plain.splitmix_draws(stream_key(3), b, data.n) >> 1 < np.rint(probabilities * 2**31))


def check_against_curstatci(data, expected, bandwidth, allow_for_reflection=False):
    assert_allclose(cs.mle(data)(expected.t), expected.mle, atol=1e-10, rtol=0)
    assert_allclose(cs.smle(data, expected.t, bandwidth=bandwidth), expected.smle, atol=1e-10, rtol=0)
    found = cs.naive_bootstrap(data, expected.t, bandwidth=bandwidth, seed=1)
    # curstatCI reflects the original sample's scale estimate at min T, but the SMLE and the resamples'
    # scales at 0. covsim reflects all at 0. That one factor is the whole difference between the two.
    residuals, end = data.status - cs.mle(data)(data.time), data.time[-1]
    theirs, ours = (plain.scale(data.time, residuals, expected.t, bandwidth, a, end) for a in (data.time[0], 0))
    factor = np.where(theirs > 0, theirs / ours, 1) if allow_for_reflection else 1
    for limit, name in ((found.lower, "naive_lower"), (found.upper, "naive_upper")):
        limit = np.minimum(found.estimate + factor * (limit - found.estimate), 1)
        assert (abs(limit - expected[name]) <= 5 * expected[f"{name}_sd"] + 1e-12).all()
    step = 0.025 * data.time[-1] * data.n**-0.25
    distance = abs(cs.subsampling_bandwidth(data, expected.t, seed=1) - expected.subsampling_h)
    assert (distance <= 5 * expected.subsampling_h_sd + step + 1e-9).all()


def test_reference_sample(reference):
    sample, expected = (pd.read_csv(reference / f"current_status{end}.csv") for end in ("", "_expected"))
    data = cs.CurrentStatusData(sample.time, sample.status)
    check_against_curstatci(data, expected, 2 * 1000**-0.2)
    found = cs.likelihood_ratio(data, expected.t)
    assert_allclose([found.lower, found.upper], [expected.lr_lower, expected.lr_upper], atol=1.5e-4, rtol=0)


@pytest.mark.parametrize("name", ["hepatitis_a", "rubella"])
def test_public_samples(public, name):
    data = cs.CurrentStatusData.from_counts(*np.loadtxt(public / f"{name}.txt").T)
    check_against_curstatci(data, pd.read_csv(public / f"{name}_expected.csv"), 20, allow_for_reflection=True)


@given(samples(1, 300))
def test_estimates_equal_the_plain_ones(data):
    t, h = np.append(T, data.time[:3]), np.linspace(0.2, 1.5, 5 + min(data.n, 3))
    assert_allclose(cs.mle(data)(t), plain.mle(data.time, data.status, t), atol=1e-14)
    assert_allclose(
        cs.smle(data, t, bandwidth=h, support=(0, 2)), plain.smle(data.time, data.status, t, h, 0, 2), atol=1e-13
    )


@settings(max_examples=25)
@given(samples(60, 700))
def test_studentised_intervals_equal_the_plain_ones_on_the_same_draws(data):
    sample = (data.time, data.status)
    for method, resamples, centre in [
        (cs.naive_bootstrap, pair_resamples, plain.smle),
        (cs.smooth_bootstrap, smooth_resamples, plain.twice_smoothed),
    ]:
        found = method(data, T, **SMOOTHING, bootstraps=50, level=0.9, seed=3)
        kept = ~found.unstudentised
        expected = plain.studentised(
            *sample, resamples(data, 50), centre(*sample, T[kept], 0.7, 0, 2), T[kept], 0.7, 0, 2, 0.9
        )
        assert_allclose([found.lower[kept], found.upper[kept]], expected, atol=2e-5)


@given(samples(1, 200))
def test_intervals_around_the_mle_equal_the_plain_ones_on_the_same_draws(data):
    sample = (data.time, data.status)
    found = cs.sen_xu(data, T, **SMOOTHING, bootstraps=20, level=0.6, seed=3)
    expected = plain.basic_around_mle(*sample, smooth_resamples(data, 20), plain.smle(*sample, T, 0.7, 0, 2), T, 0.6)
    assert_allclose([found.lower, found.upper], expected, atol=1e-12)
    found = cs.mle_bootstrap(data, T, bootstraps=20, level=0.6, seed=3)
    expected = plain.basic_around_mle(*sample, pair_resamples(data, 20), plain.mle(*sample, T), T, 0.6)
    assert_allclose([found.lower, found.upper], expected, atol=1e-12)


def test_resamples_span_several_tiles():
    data = simulate(1, 600)
    found, centre = cs.naive_bootstrap(data, T, **SMOOTHING, bootstraps=500, seed=3), cs.smle(data, T, **SMOOTHING)
    expected = plain.studentised(data.time, data.status, pair_resamples(data, 500), centre, T, 0.7, 0, 2)
    assert_allclose([found.lower, found.upper], expected, atol=1e-6)


@settings(max_examples=150)
@given(samples(1, 400), st.sampled_from([0.3, 2.26916, 12.0]))
def test_likelihood_ratio_equals_the_plain_one(data, critical):
    t = np.append([2.5, 0, 2, *T], data.time[[0, data.n // 2, -1]])
    found = cs.likelihood_ratio(data, t, critical_value=critical)
    assert_allclose(
        [found.lower, found.upper], plain.likelihood_ratio(data.time, data.status, t, critical), atol=1e-10, rtol=0
    )
    assert_allclose(found.estimate, plain.mle(data.time, data.status, t), atol=1e-14)


def test_bias_correction_shifts_the_interval():
    data = simulate(1, 500)
    usual, corrected = (cs.naive_bootstrap(data, [1], **SMOOTHING, seed=1, density_slope=s) for s in (None, [-0.9]))
    assert_allclose([corrected.lower - usual.lower, corrected.upper - usual.upper], 0.5 * 0.49 * 0.9 / 9)


@pytest.mark.parametrize("method", [cs.naive_bootstrap, cs.smooth_bootstrap, cs.robust])
def test_a_band_is_wider_than_the_intervals(method):
    t = np.linspace(0.3, 1.7, 30)
    usual, band = (method(simulate(1, 800), t, seed=1, simultaneous=whole) for whole in (False, True))
    assert 1.15 < np.mean(band.upper - band.lower) / np.mean(usual.upper - usual.lower) < 1.8


@pytest.mark.parametrize("method", [*RESAMPLERS, cs.likelihood_ratio, cs.robust])
@pytest.mark.parametrize(
    ("time", "status"),
    [
        ([1], [0]),
        ([1], [1]),
        ([0], [1]),
        ([1, 2, 3], [0, 0, 0]),
        ([1, 2, 3], [1, 1, 1]),
        ([1] * 6, [0, 1] * 3),
        ([1, 2], [1, 0]),
    ],
)
def test_degenerate_samples_give_defined_results(method, time, status):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        found = method(cs.CurrentStatusData(time, status), [0, 0.5, 1, 2.5, 9])
    assert ((found.lower >= 0) & (found.lower <= found.upper) & (found.upper <= 1)).all()
    assert ((found.estimate >= 0) & (found.estimate <= 1)).all()


def test_the_missing_scale_estimate_is_recorded():
    data = cs.CurrentStatusData(np.arange(1, 41), [0] * 20 + [1, 0] * 10)
    assert cs.naive_bootstrap(data, [5, 30], bandwidth=4, seed=1).unstudentised.tolist() == [True, False]


def test_heavy_ties_warn():
    with pytest.warns(DataWarning, match="tied"):
        cs.likelihood_ratio(simulate(1, 200, decimals=1), T)
    with warnings.catch_warnings(action="error"):
        cs.likelihood_ratio(simulate(1, 200, decimals=3), T)


def test_wilsons_limits_solve_their_equation():
    limits = np.concatenate(wilson(np.array([0.2]), np.array([1 / 50]), 2.0))
    assert_allclose((limits - 0.2) ** 2, 4 * limits * (1 - limits) / 50)
    assert limits[0] < 0.2 < limits[1]


def test_robust_is_monotone_and_ignores_units_and_the_other_points():
    data, t = simulate(2, 1000), np.linspace(0.01, 1.99, 150)
    found = cs.robust(data, t)
    assert (np.diff(found.estimate) >= -1e-12).all()
    assert_array_equal(cs.robust(data, t[[40]]).lower, found.lower[[40]])
    assert_allclose(
        cs.robust(cs.CurrentStatusData(365 * data.time + 7, data.status), 365 * t + 7).upper, found.upper, atol=1e-6
    )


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


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.CurrentStatusData([1, -2], [0, 1]), r"time\[1\] is -2"),
        (lambda: cs.CurrentStatusData([1, np.nan], [0, 1]), "missing"),
        (lambda: cs.CurrentStatusData([1, 2], [0, 2]), "0 or 1"),
        (lambda: cs.CurrentStatusData([1, 2], [0]), "lengths differ"),
        (lambda: cs.CurrentStatusData([], []), "non-empty"),
        (lambda: cs.CurrentStatusData.from_counts([1], [3], [2]), "exceed total"),
        (lambda: cs.smle(simulate(1, 9), T, bandwidth=-1), "bandwidth must be a positive"),
        (lambda: cs.smle(simulate(1, 9), T, bandwidth=[1, 2]), "one per grid point"),
        (lambda: cs.smle(simulate(1, 9), T, support=(0, 1)), "must hold all times"),
        (lambda: cs.smle(simulate(1, 9), T, kernel="box"), "unknown kernel"),
        (lambda: cs.sen_xu(simulate(1, 9), T, level=95), "write 0.95"),
        (lambda: cs.sen_xu(simulate(1, 9), T, bootstraps=0), "bootstraps"),
        (lambda: cs.sen_xu(simulate(1, 9), T, seed=-1), "seed"),
        (lambda: cs.likelihood_ratio(simulate(1, 9), T, level=0.97), "your own critical_value"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
