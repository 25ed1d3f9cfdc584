from collections import namedtuple
from types import SimpleNamespace

import pytest

import sim
from tests.toys import NORMAL, normal


def test_a_result_without_any_number_is_refused(run):
    with pytest.raises(sim.InputError, match="it returned note; expected some of"):
        run("n=5", design=NORMAL, methods={"own": lambda x: {"note": "text"}})


@pytest.mark.parametrize(
    ("method", "name"),
    [
        (lambda x: {"est": x[0], "lower": x[0], "upper": x[0]}, "est"),
        (lambda x: SimpleNamespace(Estimat=x[0], lower=x[0], upper=x[0]), "Estimat"),
        (lambda x: {"mean": x.mean()}, "mean"),
        (lambda x: {"estimate": x[0], "stderr": 1}, "stderr"),
    ],
)
def test_a_name_that_is_nearly_a_part_is_shown_as_an_output(run, capsys, method, name):
    assert name in run("n=5 replicates=4", design=NORMAL, methods={"own": method})
    assert f"Stored as outputs: {name}\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda x: {"estimate": x[0], "all": x, "a/b": 1, "text": "1"}, "does not store its all, a/b, text"),
        (lambda x: namedtuple("Rates", "fdp power")(0, 1), r"\(fdp, power\) are read by position"),
    ],
)
def test_a_doubt_is_a_warning(run, method, message):
    with pytest.warns(UserWarning, match=message):
        run("n=5 replicates=4", design=NORMAL, methods={"own": method})


def test_what_needs_a_truth_says_so(run):
    with pytest.raises(sim.InputError, match="no truth to judge it by"):
        run("n=5", design=normal, methods={"own": lambda x: {"lower": x.min(), "upper": x.max()}})
    with pytest.raises(sim.InputError, match="takes `truth`, but the design has none"):
        run("n=5", design=normal, methods={"own": lambda x: x[0]}, scores={"s": lambda truth: truth})
    with pytest.warns(UserWarning, match="bias and coverage are not measured"):
        cube = run("n=5 replicates=40", design=normal, methods={"own": lambda x: {"estimate": x[0] + 3, "se": 1}})
    values, found = cube.estimate.values, sim.summarise(cube).set_index("measure").value
    assert (cube.empirical_se.item(), found["empirical_se"]) == pytest.approx([values.std(ddof=1)] * 2)
    assert (cube.mean_estimate.item(), found["mean_estimate"]) == pytest.approx([values.mean()] * 2)
    assert cube.bias.isnull().all() and cube.noncoverage.isnull().all() and cube.rejection > 0.5
