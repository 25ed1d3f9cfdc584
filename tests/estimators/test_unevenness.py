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
        scaled = (inside - start) / (end - start)
        rising = np.clip(3 * scaled.mean() - 1, 0, 1)  # the share of the rising triangle that gives this mean
        law = lambda u: rising * u**2 + (1 - rising) * (1 - (1 - u) ** 2)  # noqa: E731
        distance = stats.ks_1samp(scaled, law, method="asymp").statistic
        distance -= inside.size**-0.5
    times, sizes = np.unique(subjects, return_counts=True)
    found = Unevenness.of(times, 1.0 * sizes, np.array([t]), np.array([bandwidth]))
    assert (found.guarded + found.unsmoothed) / 2 == pytest.approx(np.clip((distance - 0.06) / 0.16, 0, 1))
