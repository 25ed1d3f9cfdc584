import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from estimators import current_status as cs
from estimators._random import stream_key
from tests import plain
from tests.estimators.current_status.samples import T, samples, simulate

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")

SMOOTHING = {"bandwidth": 0.7, "support": (0, 2)}
RESAMPLERS = [cs.naive_bootstrap, cs.smooth_bootstrap, cs.sen_xu, cs.mle_bootstrap]


def pair_resamples(data, count):
    for b in range(count):
        rows = plain.splitmix_draws(stream_key(3), b, data.n) * data.n >> 32
        yield data.time[rows], data.status[rows]


def smooth_resamples(data, count):
    probabilities = plain.smle(data.time, data.status, data.time, 0.7, 0, 2)
    for b in range(count):
        yield data.time, 1 * (plain.splitmix_draws(stream_key(3), b, data.n) >> 1 < np.rint(probabilities * 2**31))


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
