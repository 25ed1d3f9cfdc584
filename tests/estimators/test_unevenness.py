import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.unevenness import Unevenness


@given(st.lists(st.integers(0, 30), min_size=2, max_size=60), st.floats(0, 30), st.floats(1, 20))
def test_it_follows_kolmogorovs_distance_within_the_window(days, t, bandwidth):
    subjects = np.repeat(np.array(days, float), 20)
    start, end = max(t - bandwidth, subjects.min()), min(t + bandwidth, subjects.max())
    inside, distance = subjects[(subjects >= start) & (subjects <= end)], 1
    if inside.size and end > start:
        distance = stats.ks_1samp(inside, stats.uniform(start, end - start).cdf, method="asymp").statistic
        distance -= inside.size**-0.5
    times, sizes = np.unique(subjects, return_counts=True)
    found = Unevenness.of(times, 1.0 * sizes, np.array([t]), np.array([bandwidth]), (0, 0.5, 1))
    assert (found.guarded + found.unsmoothed) / 2 == pytest.approx(max(distance, 0))
