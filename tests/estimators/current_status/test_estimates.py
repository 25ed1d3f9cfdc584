import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from estimators import current_status as cs
from tests import plain
from tests.estimators.current_status.samples import T, samples

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")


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
