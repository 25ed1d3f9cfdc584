import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import cox
from sim.designs.cox import CoxVisits
from tests.toys import scenarios


def test_the_cox_design_has_its_coefficients():
    from estimators import cox

    fit = cox.fit_parametric(scenarios("experiment=cox_coverage design=cox_effect n=50000")[0].sample(0), "weibull")
    assert_allclose([*fit.coefficients, fit.log_rate, fit.shape], [1, -0.5, 0, 1], atol=0.1)


def test_visits_draw_what_they_describe():
    law = {"law": "uniform", "loc": 0.99, "scale": 0.02}
    design = CoxVisits({"law": "expon", "scale": 2}, 3, law, [{"law": "bernoulli", "p": 0.5}], [0.7], 0.25, 0.2, 1)
    data = design.sample(20_000, np.random.default_rng(1))
    exact = data.left == data.right
    assert set(data.left[~exact]) == {0, 1, 2, 3}
    assert np.mean((data.left == 0) & np.isinf(data.right)) == pytest.approx(0.8 * 0.25**3, abs=0.003)
    assert exact[data.covariates[:, 0] == 0].mean() == pytest.approx(0.2 * design.truth(3.0), abs=0.012)
    fitted = cox.fit(data)
    assert_allclose([*fitted.coefficients, fitted.baseline(2)], [0.7, design.truth(2.0)], atol=0.03)
