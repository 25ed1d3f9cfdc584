import math

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import _elementary


@given(st.floats(-700, 300), st.floats(1e-290, 1e290))
def test_vectorisable_exp_and_log(x, y):
    assert_allclose(_elementary.exp_and_expm1(x), (math.exp(x), math.expm1(x)), rtol=1e-15)
    assert_allclose(_elementary.log(y), math.log(y), rtol=1e-15, atol=1e-300)
