import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import EstimationError, cox
from sim.designs.cox import CoxVisits
from sim.designs.random_family import RandomCoxCase2, RandomCoxVisits
from tests.estimators.random_designs import GRID, assert_sound, levels, miss_rates, sample, seeds, units


@given(seeds, st.sampled_from([RandomCoxCase2, RandomCoxVisits]), st.sampled_from([40, 300]), levels, units)
def test_cox_properties(seed, family, n, level, unit):
    data = sample(family, seed, n)
    inspections = None if data.inspections is None else unit * data.inspections
    moved = cox.IntervalData(unit * data.left, unit * data.right, data.covariates + 50, inspections=inspections)
    try:
        found = cox.robust(data, GRID, level=level, bootstraps=30, seed=1)
    except EstimationError:
        assume(False)
    other = cox.robust(moved, unit * GRID, level=level, bootstraps=30, seed=1)
    assert_sound(found.baseline, other.curve([50, 50]))
    assert_allclose(other.coefficients.lower, found.coefficients.lower, atol=1e-5)
    assert (found.coefficients.lower < found.coefficients.estimate).all()


def test_a_cox_curve_covers_away_from_the_means():
    covariates = [{"law": "bernoulli", "p": 0.5}]
    design = CoxVisits({"law": "weibull_min", "c": 2}, 4, {"law": "uniform"}, covariates, [0.8], missed=0.2, exact=0.1)
    t = np.array([0.3, 0.7, 1.2])
    truth = 1 - (1 - design.truth(t)) ** np.exp(0.8)
    missed = miss_rates(design, 200, 250, lambda data: cox.robust(data, t, bootstraps=60, seed=1).curve([1]), truth)
    assert 0.015 < missed.mean() < 0.075
