import numpy as np
import pytest
from scipy import optimize

from estimators import competing_risks
from estimators.competing_risks.local_hazard import _fieller
from sim.designs.random_family import RandomCompetingRisks
from tests.estimators.random_designs import miss_rates


def test_fiellers_limits_solve_their_equation():
    limits = _fieller(*np.array([[0.4], [0.5], [0.01], [-0.002], [0.004]]), 2)
    for limit, bracket in zip(limits, [(0, 0.8), (0.8, 9)], strict=True):
        root = optimize.brentq(lambda x: (0.4 - 0.5 * x) ** 2 - 4 * (0.01 + 0.004 * x + 0.004 * x * x), *bracket)
        assert limit == pytest.approx(root)


def test_hazards_cover_to_the_ends():
    design, t = RandomCompetingRisks(301), np.linspace(0.05, 1.95, 9)
    truth = design.targets(t)["cause_hazard_"].truth
    missed = miss_rates(design, 1000, 150, lambda data: competing_risks.robust(data, t).cause_specific_hazard, truth)
    assert 0.004 < missed.mean() < 0.07
    assert missed.max() < 0.14


def test_between_scheduled_visits_a_hazard_is_left_open():
    counts = [[900, 80, 20], [600, 300, 100], [300, 500, 200], [100, 600, 300]]
    found = competing_risks.robust(competing_risks.CompetingRisksData.from_counts([1, 7, 28, 90], counts), [15, 50])
    assert (found.cause_specific_hazard.lower == 0).all() and np.isinf(found.cause_specific_hazard.upper).all()
