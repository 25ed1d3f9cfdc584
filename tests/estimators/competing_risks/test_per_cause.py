import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from estimators import competing_risks
from estimators import current_status as cs
from estimators.competing_risks import CompetingRisksData
from sim.designs.random_family import RandomCompetingRisks
from tests.estimators.random_designs import GRID, assert_sound, levels, sample, seeds, units


@given(seeds, st.sampled_from([1, 2, 5, 30, 300, 2000]), levels, units)
def test_competing_risks_properties(seed, n, level, unit):
    data = sample(RandomCompetingRisks, seed, n)
    found = competing_risks.robust(data, GRID, level=level)
    other = competing_risks.robust(
        CompetingRisksData.from_counts(unit * data.time, data.counts), unit * GRID, level=level
    )
    assert_sound(found.distribution, other.distribution)
    assert (found.distribution.estimate.sum(axis=0) <= 1 + 1e-12).all()
    assert_sound(found.subdistribution_hazard, other.subdistribution_hazard, np.inf, unit)
    assert_sound(found.cause_specific_hazard, other.cause_specific_hazard, np.inf, unit)


def test_the_likelihood_ratio_per_cause_is_that_of_its_indicator():
    data = sample(RandomCompetingRisks, 2, 300)
    columns, found = data.columns(), competing_risks.likelihood_ratio(data, GRID)
    expected = cs.likelihood_ratio(cs.CurrentStatusData(columns["time"], columns["cause"] == 2), GRID)
    assert_array_equal([found.lower[1], found.upper[1]], [expected.lower, expected.upper])
