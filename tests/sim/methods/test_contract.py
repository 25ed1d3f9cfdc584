import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.tools import assert_same_cube
from tests.toys import rows, scenario


def test_a_method_may_reuse_its_arrays_and_change_its_arguments():
    buffer = np.empty(2)

    def thrifty(x):
        buffer[:] = x[0]
        x[:] = 0
        return buffer, buffer

    study = scenario("experiment=toy methods=[usual]", thrifty=thrifty, other=lambda x: (x[0], x[0]))
    found = rows(study, 50)
    assert_array_equal(found[::2], found[1::2])
    assert np.unique(found[:, 3]).size == 50


@pytest.mark.parametrize("pair", [lambda x: (x, x), lambda x: {0: x, 1: x}])
def test_an_array_that_a_sample_holds_twice_stays_one(pair):
    def method(sample):
        sample[0][:] = 1
        return sample[1], sample[1]

    (bound,) = scenario("experiment=toy methods=[usual]", method=method).methods.values()
    sample = pair(np.zeros(2))
    assert (bound(sample, None, None)[0].tolist(), sample[0].tolist()) == ([1, 1], [0, 0])


def test_a_method_cannot_spoil_the_sample_for_the_next(run):
    def vandal(x, grid):
        x[:], grid[:] = 0, 0
        return grid, grid

    together = run("experiment=toy", methods=[vandal, "resampled"])
    assert_same_cube(together.sel({"method": ["resampled"]}), run("experiment=toy methods=[resampled]", "b.zarr"))


def test_an_own_method_beside_a_shipped_one(run):
    from estimators import current_status

    def again(data, grid, level):
        return current_status.likelihood_ratio(data, grid, level=level)

    cube = run(methods=[again, "likelihood_ratio"], n=50, replicates=8)
    assert_array_equal(cube.lower[0, 0], cube.lower[0, 1])
