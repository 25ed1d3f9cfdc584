import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.toys import scenarios


@pytest.mark.parametrize("name", ["naive_bootstrap", "sen_xu", "banerjee_wellner", "compare"])
def test_the_standard_design(name):
    (found,) = scenarios(f"experiment={name}")
    assert (found.settings.n, found.settings.bootstraps, found.settings.level) == (1000, 1000, 0.95)
    assert found.grid.tolist() == [k / 50 for k in range(1, 100)]
    assert_allclose(found.layout.constant("truth"), (1 - np.exp(-found.grid)) / (1 - np.exp(-2)))
    assert_allclose(found.design.density_slope(found.grid), -np.exp(-found.grid) / (1 - np.exp(-2)), rtol=1e-7)


def test_rounded_times_are_tied_on_grid_points():
    (found,) = scenarios("design.resolution=0.1")
    assert set(found.sample(0).time) == {k / 10 for k in range(21)}
