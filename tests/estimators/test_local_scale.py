import numpy as np
from numpy.testing import assert_allclose

from estimators.local_scale import LocalScale


def test_the_local_scale_is_a_bands_horizontal_half_width():
    knots = np.linspace(0, 10, 41)
    scale = LocalScale.of(knots, 0.1 * knots - 0.03, 0.1 * knots + 0.03, np.array([1, 9]))
    assert_allclose(scale.half_width, 0.3)
    assert_allclose([scale.bandwidth(5.0, 2, 0.45), scale.bandwidth(5.0, 20, 0.45)], [0.6, 4.5])
