from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sim
from sim.calls.reading import returns
from sim.calls.reading.returns import Points
from sim.studies.protocol import ContractError
from tests.toys import MEAN

LOWER, UPPER = np.array([0.0, 1, 2, 3]), np.array([2.0, 3, 4, 5])
ESTIMATE = LOWER + 1


@pytest.mark.parametrize(
    "result",
    [
        (ESTIMATE, LOWER, UPPER),
        np.array([ESTIMATE, LOWER, UPPER]),
        np.column_stack([LOWER, UPPER]),
        list(zip(ESTIMATE, LOWER, UPPER, strict=True)),
        pd.DataFrame({0: LOWER, 1: UPPER}),
        pd.DataFrame({"upper": UPPER, "lower": LOWER, "estimate": ESTIMATE}),
        {"upper": list(UPPER), "lower": LOWER, "iterations": 3},
        SimpleNamespace(lower=LOWER, upper=UPPER),
        pd.DataFrame({"ci_high": UPPER, "ci_low": LOWER}),
        (pd.Series(LOWER, list("wxyz")), pd.Series(UPPER, list("wxyz"))[::-1]),
        namedtuple("Interval", "low high")(LOWER, UPPER),
        namedtuple("Interval", "ci_low ci_high est")(LOWER, UPPER, ESTIMATE),
    ],
)
def test_forms_of_a_return_value(result):
    reading = returns.read(result, Points((4,), labels=tuple("wxyz")))
    assert_array_equal([reading.parts["lower"], reading.parts["upper"]], [LOWER, UPPER])
    assert (reading.parts.get("estimate", ESTIMATE) == ESTIMATE).all()


def test_missing_values_and_open_ends():
    reading = returns.read((np.ma.masked_less(LOWER, 1), [2, None, 4, 5]), Points((4,)))
    assert np.isnan([reading.parts["lower"][0], reading.parts["upper"][1]]).all()
    assert_array_equal(returns.read((-np.inf, UPPER), Points((4,))).parts["lower"], [-np.inf] * 4)


@pytest.mark.parametrize(
    ("result", "message"),
    [({"lower": LOWER, "uper": UPPER}, "no upper"), (namedtuple("Fit", "est se")(ESTIMATE, UPPER), r"\(est, se\)")],
)
def test_unreadable_returns(result, message):
    with pytest.raises(ContractError, match=message):
        returns.read(result, Points((4,)))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda x: (x[:3, 0], x[:3, 0]), r"lower has shape \(3,\); expected \(2,\)"),
        (lambda x: (0.0, 1.0), r"lower has shape \(\)"),
        (lambda x: None, "returned a NoneType; expected"),
        (lambda x: x, "of length 10"),
        (lambda x: ("a", "b"), "not numbers"),
        (lambda x, sigma: x, "needs the argument sigma"),
    ],
)
def test_a_wrong_return_is_explained_at_once(run, returned, message):
    with pytest.raises(sim.InputError, match=rf"mine.*{message}"):
        run("experiment=toy replicates=1000000", methods={"mine": returned})


def test_other_returns_and_nan(run):
    def nan(x):
        return x[0] * np.nan, x[0]

    cube = run(
        "experiment=toy",
        methods={"pair": lambda x: (x[0], x[0] + 1), "dict": lambda x: {"lower": x[0], "upper": x[0] + 1}, "nan": nan},
    )
    assert_array_equal(cube.noncoverage[0, 0], cube.noncoverage[0, 1])
    assert cube.bias.isnull().all()
    assert cube.failed.values.tolist() == [[0, 0, 100]]


def test_a_rare_wrong_return_is_a_failure(run):
    def moody(x):
        return None if x[0, 0] > 1.5 else (np.nan, np.nan) if x[0, 0] < -1.5 else (x[0], x[0] + 1)

    assert 0 < run("experiment=toy", methods=[moody]).failed.item() < 30
    assert {f["reason"].split(":")[0] for f in sim.status("a.zarr")["failures"]} == {
        "wrong return value",
        "EstimationError",
    }


@pytest.mark.parametrize(
    ("result", "message"),
    [({"estimate": 0, "se": -1}, "se is not positive"), ({"pvalue": 5}, "between 0 and 1"), ({"se": 1}, "dict of se")],
)
def test_a_wrong_test_is_refused(run, result, message):
    with pytest.raises(sim.InputError, match=message):
        run("n=5", design=MEAN, methods={"m": lambda x: result})
