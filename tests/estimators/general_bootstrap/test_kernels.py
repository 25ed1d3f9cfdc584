import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators.general_bootstrap import _kernels

KEY = np.uint64(7)


@given(st.integers(0, 50), st.integers(1, 21), st.integers(1, 30), st.integers(1, 30), st.integers(1, 6))
def test_the_loops_are_those_of_numpy(first, count, draws, n, width):
    terms = np.random.default_rng(n).normal(size=(width, n))
    index = _kernels.indices(KEY, first, count, draws, n)
    assert_array_equal(index, _kernels.indices(KEY, 0, first + count, draws, n)[first:])
    assert_array_equal(_kernels.gathered(terms[0], index), terms[0][index])
    assert_array_equal(_kernels.counts(index, n), [np.bincount(row, minlength=n) for row in index])
    assert_allclose(_kernels.means(KEY, first, count, draws, terms), terms[:, index].mean(axis=2).T, atol=1e-12)


@given(st.integers(1, 40), st.integers(0, 3), st.floats(0, 1))
def test_quantiles_leave_out_nan(count, missing, probability):
    values = np.sort(np.random.default_rng(count).normal(size=count))
    found = _kernels.quantiles(np.append(values, [np.nan] * missing)[None], np.array([[probability], [np.nan]]))
    assert_allclose(found[:, 0], [np.quantile(values, probability, method="weibull"), np.nan], atol=1e-8)
