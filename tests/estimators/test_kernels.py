import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from estimators.kernels import KERNELS
from estimators.smoothing import Smoother

SHAPES = {
    "triweight": lambda u: 35 / 32 * (1 - u**2) ** 3,
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "biweight": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "tricube": lambda u: 70 / 81 * (1 - abs(u) ** 3) ** 3,
    "rectangular": lambda u: 0.5,
    "gaussian": stats.norm.pdf,
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_tables_match_quadrature(name):
    shape, reach = SHAPES[name], KERNELS[name].reach

    def density(u):
        return shape(u) if abs(u) < reach else 0.0

    def integral(u):
        return 0.5 + integrate.quad(shape, 0, np.clip(u, -reach, reach))[0]

    t, x, h = np.array([0.53, 0.71, 1.37, 1.93]), np.array([0.56, 0.94, 1.52, 1.99]), 0.45
    smoother = Smoother.checked(t, h, (0.5, 2), name)
    for table, g, left in ((smoother.weights(x), integral, 1), (smoother.scale_weights(x), density, -1)):
        expected = [[g((s - y) / h) + left * g((s + y - 1) / h) - g((4 - s - y) / h) for s in t] for y in x]
        assert_allclose(table, expected, atol=1e-12)
