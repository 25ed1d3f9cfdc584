import numpy as np
import pytest
from scipy import stats

from sim.measures.calibrated import adjusted_power, calibrated_length, scores_and_lengths


def length_of(estimate, truth, lower, upper, nominal=0.05):
    arrays = (own[:, None].astype(float) for own in np.broadcast_arrays(estimate, truth, lower, upper))
    with np.errstate(all="ignore"):
        return calibrated_length(*scores_and_lengths(*arrays), nominal).item()


def power_of(pvalue, null, alpha=0.05):
    with np.errstate(all="ignore"):
        return adjusted_power(pvalue[:, None], null[:, None], alpha).item()


def test_the_exact_values_for_five_normal_observations():
    x = np.random.default_rng(1).normal(size=(400_000, 5))
    mean, se = x.mean(axis=1), stats.sem(x, axis=1)
    assert length_of(mean, 0, mean - 1.96 * se, mean + 1.96 * se) == pytest.approx(2.33429, abs=0.015)
    pvalue, null = (2 * stats.norm.sf(abs(mean + effect) / se) for effect in (1.5, 0))
    assert power_of(pvalue, null) == pytest.approx(0.7107, abs=0.006)


def test_the_stretched_intervals_just_reach_the_level():
    rng = np.random.default_rng(2)
    estimate, truth, left, right = *rng.normal(size=(2, 99)), *rng.exponential(size=(2, 99))
    factor = length_of(estimate, truth, estimate - left, estimate + right, 0.1) / (left + right).mean()
    for own, covering in ((factor * 1.000001, 90), (factor * 0.999999, 89)):
        assert ((estimate - own * left <= truth) & (truth <= estimate + own * right)).sum() == covering


@pytest.mark.parametrize(
    ("estimate", "lower", "upper", "expected"),
    [
        (np.nan, 1, 3, 4),  # about the midpoint
        (9, 1, 3, 3),  # about the upper limit
        (np.inf, 1, 3, 3),
        (1, 1, 3, np.inf),
        (1, 1, 1, np.inf),
        (0, 0, 0, 0),
        (0, -1, np.inf, np.inf),
        (np.nan, -np.inf, np.inf, np.inf),
    ],
)
def test_unusual_intervals(estimate, lower, upper, expected):
    assert length_of(estimate, np.zeros(19), lower, upper) == expected
    assert np.isnan(length_of(estimate, np.zeros(18), lower, upper)) or np.isinf(upper)


def test_discrete_p_values_give_the_randomised_test():
    """The sign test of 4 observations has the sizes 1/16 and 5/16. For 1/8, it rejects a quarter of the second step."""
    pvalues = np.array([1, 5, 11, 15, 16]) / 16
    null, other = np.repeat(pvalues, [1, 4, 6, 4, 1]), np.repeat(pvalues, [81, 108, 54, 12, 1])
    assert power_of(other, null, 1 / 8) == pytest.approx((81 + 108 / 4) / 256)
    assert power_of(null, null, 0.07) == 0.07
    assert np.isnan(power_of(other, null, 0.05))
