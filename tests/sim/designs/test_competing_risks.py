import numpy as np
from numpy.testing import assert_allclose

from tests.toys import scenarios


def test_the_competing_risks_design_has_its_truth():
    from estimators import competing_risks

    (found,) = scenarios("experiment=competing_risks n=100000 grid=[0.5,1]")
    k, t = np.array([[1], [2]]), found.grid
    truth, density = k / 3 * (1 - np.exp(-k * t)), k * k / 3 * np.exp(-k * t)
    assert_allclose(found.layout.constant("truth"), truth)
    assert_allclose(found.layout.constant("hazard_truth"), density / (1 - truth))
    assert_allclose(found.layout.constant("cause_hazard_truth"), density / (1 - truth.sum(axis=0)))
    assert_allclose(competing_risks.smle(found.sample(0), t), truth, atol=0.015)
