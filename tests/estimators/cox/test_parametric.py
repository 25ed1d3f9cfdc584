import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from estimators import cox
from tests.estimators.cox.samples import simulate


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_parametric_fit_matches_a_general_optimiser(family):
    data = simulate(2, 300, exact=0.2)

    def negative(x):
        shape, rate = x[3] if family == "weibull" else 1.0, np.exp(x[2] + data.covariates @ x[:2])
        before, after = (np.exp(-rate * end**shape) for end in (data.left, data.right))
        density = rate * shape * np.maximum(data.left, 1e-9) ** (shape - 1) * before
        return -np.log(np.where(data.left == data.right, density, before - after)).sum()

    best, found = optimize.minimize(negative, [0.5, 0, 0, 1.0]), cox.fit_parametric(data, family)
    assert_allclose([*found.coefficients, found.log_rate, found.shape, found.loglik], [*best.x, -best.fun], atol=1e-4)
