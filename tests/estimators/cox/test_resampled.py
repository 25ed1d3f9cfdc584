from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import cox
from estimators._random import stream_key
from tests import plain
from tests.estimators.cox.samples import redrawn, simulate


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
