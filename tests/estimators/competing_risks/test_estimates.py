import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators import competing_risks as cr
from tests import plain
from tests.estimators.competing_risks.samples import SMOOTHING, T, simulate


def certify(time, cause, causes):
    found = cr.mle(cr.CompetingRisksData(time, cause, causes))
    loglik, violation = plain.competing_fenchel(np.array(time, float), np.array(cause), causes, found)
    assert found.converged
    assert violation < 1e-9
    assert_allclose(found.loglik, loglik, atol=1e-8)
    return found


def test_reference_sample(reference):
    sample, expected = (pd.read_csv(reference / f"competing_risks{end}.csv") for end in ("", "_expected"))
    found = certify(sample.time, sample.cause, 2)
    assert_allclose(found(expected.t).T, expected[["F1", "F2"]], atol=1e-6, rtol=0)
    assert_allclose(found.loglik, -874.2823, atol=5e-5)


def test_bangkok_cohort(public):
    raw, grouped = (
        cr.CompetingRisksData(*np.loadtxt(public / "bangkok.txt").T),
        np.loadtxt(public / "bangkok_grouped.txt"),
    )
    assert_array_equal(cr.CompetingRisksData.from_counts(grouped[:, 0], grouped[:, 1:]).counts, raw.counts)
    jumps, smooth = (pd.read_csv(public / f"bangkok_{name}_expected.csv") for name in ("mle", "smle"))
    found = cr.mle(raw)
    assert_allclose(np.unique(np.concatenate([steps.times for steps in found.distributions])), jumps.t)
    assert_allclose(found(jumps.t).T, jumps[["F1", "F2", "F3"]], atol=1e-7, rtol=0)
    assert_allclose(found.loglik, -1111.965014, atol=1e-6)
    assert_allclose(cr.smle(raw, smooth.t).T, smooth[["F1", "F2", "F3"]], atol=1e-7, rtol=0)


def test_25000_subjects(public):
    assert_allclose(
        cr.mle(cr.CompetingRisksData(*np.loadtxt(public / "competing_25000.txt").T)).loglik, -22025.8823, atol=5e-5
    )


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(1, 150), st.integers(1, 7), st.sampled_from([0, 1, 12]))
def test_the_fenchel_conditions_hold(seed, n, causes, decimals):
    certify(*simulate(seed, n, causes, decimals), causes)


@pytest.mark.parametrize(
    ("time", "cause", "last"),
    [
        ([1, 2, 3], [0, 0, 0], [0, 0, 0]),  # no failures
        ([1, 2, 3, 4], [1, 3, 3, 3], [0.25, 0, 0.75]),  # only failures, and a cause that never occurs
        ([1, 2, 3], [1, 0, 2], [1 / 3, 2 / 3, 0]),  # the last is a failure, so F₊ = 1 binds
        ([1] * 10, [0] * 5 + [1] * 4 + [2], [0.4, 0.1, 0]),  # one tie, and a cause that occurs once
    ],
)
def test_cases_worked_by_hand(time, cause, last):
    assert_allclose(certify(time, cause, 3)(9), last, atol=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 200), st.sampled_from([1, 12]))
def test_one_cause_is_current_status(seed, n, decimals):
    time, cause = simulate(seed, n, 1, decimals)
    data = cr.CompetingRisksData(time, cause)
    assert_allclose(cr.mle(data)(time)[0], plain.mle(time, cause, time), atol=1e-8)
    assert_allclose(cr.smle(data, T, **SMOOTHING)[0], plain.smle(time, cause, T, 0.4, 0, 1.5), atol=1e-8)


def test_densities_and_hazards_approach_the_truth():
    data, t, k = cr.CompetingRisksData(*simulate(1, 200_000)), np.array([0.02, 0.5, 1.0]), np.array([[1], [2]])
    distribution, density = k / 3 * (1 - np.exp(-k * t)), k * k / 3 * np.exp(-k * t)
    assert_allclose(cr.density(data, t), density, rtol=0.2)
    assert_allclose(cr.hazard(data, t, kind="subdistribution"), density / (1 - distribution), rtol=0.2)
    assert_allclose(cr.hazard(data, t, kind="cause_specific"), density / (1 - distribution.sum(axis=0)), rtol=0.2)
