import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.kernels import KERNELS
from estimators.smoothing import Smoother


@pytest.mark.parametrize("name", KERNELS)
def test_boundary_kernel_recovers_a_linear_density_everywhere(name):
    x, t = (np.arange(40_000) + 0.5) / 20_000, np.array([0, 0.1, 1, 1.95, 2])
    weights = Smoother.checked(t, 0.3, (0, 2), name).density_weights(x)
    assert_allclose((1 + x) / 20_000 @ weights, 1 + t, atol=2e-3)


def test_bias_matches_the_triweight_polynomial():
    t = np.array([0, 0.1, 0.3, 0.5, 1, 1.8])
    v = np.minimum(1, np.minimum(t, 2 - t) / 0.5)
    braces = 35 * v / 64 - v**2 + 35 * v**3 / 48 - 7 * v**5 / 32 + v**7 / 16 - 5 * v**9 / 576
    found = Smoother.checked(t, 0.5, (0, 2), "triweight").bias(np.full(6, -3.0))
    assert_allclose(found, 0.5 * 0.25 * -3 * braces, atol=1e-14)
