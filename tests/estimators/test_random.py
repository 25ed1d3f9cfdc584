import numpy as np
from numpy.testing import assert_array_equal
from scipy import stats

from estimators import _random
from tests import plain


def draws(key, resample, n):
    buffer = _random.draw_buffer(n)
    _random.fill_uniform(np.uint64(key), resample, buffer)
    return buffer[:n]


def test_generator_is_splitmix64():
    assert draws(0, 0, 2).view(np.uint64)[0] == 0xE220A8397B1DCDAF  # its published first output
    for key, resample, n in [(1, 0, 1), (2**64 - 1, 7, 33), (12345, 999_999, 1000)]:
        assert_array_equal(draws(key, resample, n), plain.splitmix_draws(key, resample, n))


def test_draws_are_uniform_and_independent_within_and_between_resamples():
    table = np.array([draws(99, b, 1000) for b in range(2000)])
    for bits in (table >> 24, table & 255):
        assert stats.chisquare(np.bincount(bits.ravel())).pvalue > 1e-4
    top = table >> 28
    for first, second in [(top[:, ::2], top[:, 1::2]), (top[:, 1:-1:2], top[:, 2::2]), (top[::2], top[1::2])]:
        assert stats.chisquare(np.bincount((16 * first + second).ravel())).pvalue > 1e-4


def test_resampling_counts_are_multinomial():
    n, counts, table = 51, np.empty(51, np.int32), []
    for b in range(20_000):
        _random.fill_counts(np.uint64(5), b, _random.draw_buffer(n), counts)
        table.append(counts.copy())
    table = np.array(table)
    assert (table.sum(axis=1) == n).all()
    assert stats.chisquare(table.sum(axis=0)).pvalue > 1e-4
    expected = np.append(stats.binom.pmf(range(5), n, 1 / n), stats.binom.sf(4, n, 1 / n)) * table.size
    assert stats.chisquare(np.bincount(np.minimum(table, 5).ravel()), expected).pvalue > 1e-4
