import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from estimators import current_status as cs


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
