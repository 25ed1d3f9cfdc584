import math

import pytest
from scipy import special

from sim.config.search import Solve
from sim.searches.solving import AT_LIMIT, FOUND, NOT_MONOTONE, OUTSIDE
from tests.searching import PROBLEMS, Problem, solved, t_power, z_power


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_limits_hold_the_exact_root(name):
    problem = PROBLEMS[name]
    root, found = problem.root(), [solved(problem, seed)[0] for seed in range(50)]
    assert all(own.outcome == FOUND and own.upper - own.lower <= 2 * problem.search.within for own in found)
    assert sum(own.lower <= root <= own.upper for own in found) >= 44


def test_the_exact_case_of_the_t_test():
    assert PROBLEMS["n for the power of a t-test"].root() == pytest.approx(33.367, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "outcome"),
    [
        (Problem(Solve("n", 5, 20, "rejection", 0.8, 0.5), t_power), OUTSIDE),
        (Problem(Solve("n", 60, 200, "rejection", 0.8, 0.5), t_power), OUTSIDE),
        (Problem(Solve("effect", -1.0, 2.0, "rejection", 0.8, 0.01), z_power), NOT_MONOTONE),
        (Problem(Solve("effect", -0.4, 2.0, "rejection", 0.8, 0.01), z_power), NOT_MONOTONE),  # it crosses only once
    ],
)
def test_no_number_is_given_without_one_answer(problem, outcome):
    for seed in range(10):
        found, _ = solved(problem, seed)
        assert (found.outcome, math.isnan(found.value), math.isnan(found.lower)) == (outcome, True, True)


def test_a_target_that_is_only_approached_gets_one_limit():
    found, _ = solved(Problem(Solve("x", 0.0, 9.0, "coverage", 0.95, 0.1), lambda x: 0.95 * special.ndtr(x)), 1, 5000)
    assert (found.outcome, math.isnan(found.value), math.isnan(found.upper), found.lower > 0) == (AT_LIMIT, *[True] * 3)


def test_a_search_at_its_limit_gives_the_limits_that_it_has():
    found, _ = solved(PROBLEMS["n for the power of a t-test"], 1, most=500)
    assert (found.outcome, found.lower < 33.367 < found.upper, found.upper - found.lower > 1) == (AT_LIMIT, True, True)


@pytest.mark.parametrize("mean", [lambda x: 3.92 / math.sqrt(x), lambda x: 1.0 * (x < 61.4656)], ids=["smooth", "step"])
def test_a_measure_without_error_is_bracketed(mean):
    found, _ = solved(Problem(Solve("x", 1.0, 100.0, "length", 0.5, 0.01), mean, lambda x: 0), 1)
    assert (found.outcome, found.lower <= 61.4656 <= found.upper) == (FOUND, True)
