import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
from sim.analysis.extremes import is_more_than_chance
from sim.analysis.headline import headline
from tests.toys import NORMAL


def failing(limit, instead=None):
    """An interval that fails if `x[limit]` is large, or else has the centre `instead` there."""

    def method(x):
        if x[limit] > 1 and instead is None:
            raise ArithmeticError
        return {"estimate": instead if x[limit] > 1 else x[0] * limit, "se": 1}

    return method


@pytest.mark.slow
def test_the_possible_rates_are_those_of_methods_that_do_not_fail(run):
    ends = {"": None, "_covers": 0, "_misses": 9}
    methods = {f"{name}{end}": failing(k, ends[end]) for k, name in ((1, "a"), (2, "b")) for end in ends}
    cube = run("n=3 replicates=60 null_value=0", design=NORMAL, methods=methods)
    table, wide = sim.summarise(cube, measures="coverage").set_index("method"), headline(cube).set_index("method")
    possible, value = ["lowest_possible", "highest_possible"], table.value
    assert_allclose(table.loc["a", possible].tolist(), value[["a_misses", "a_covers"]])
    for rate in ("noncoverage", "rejection"):
        assert_allclose(wide.loc["a", [f"{rate}_lowest", f"{rate}_highest"]].tolist(), wide[rate][1:3])
    paired = sim.summarise(cube, measures="coverage", versus="b").iloc[0]
    assert_allclose(paired[possible].tolist(), [value.a_misses - value.b_covers, value.a_covers - value.b_misses])
    assert f"{value.a_misses:.3f}" in sim.table(cube.sel(procedure="a"), measures="coverage")
    assert "lowest" not in sim.table(cube.sel(procedure="a_covers"), measures="coverage")


def test_a_worst_point_is_seldom_marked_by_chance():
    rates, trials = np.random.default_rng(0).binomial(1000, 0.05, (1000, 200)) / 1000, np.full(200, 1000)
    assert 0.02 < np.mean([is_more_than_chance(own, trials, 0.05) for own in rates]) < 0.06
    assert is_more_than_chance(np.append(rates[0, 1:], 0.08), trials, 0.05)
    assert is_more_than_chance(np.append(np.full(199, np.nan), 0.065), trials, 0.05)
