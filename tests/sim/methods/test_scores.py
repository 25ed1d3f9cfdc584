from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube, edit
from tests.toys import NORMAL, normal, wald

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated")


class Moving:
    def sample(self, n, rng):
        self.mean = rng.normal() if rng.random() < 0.3 else 0.0
        return rng.normal(self.mean, 1, n)

    def truth(self, grid):
        return getattr(self, "mean", 0.0)


def test_a_score_gets_the_result_the_truth_and_the_sample_of_its_replicate(run):
    def spoil(result, sample):
        sample[:], result["estimate"] = 0, 0

    scores = {
        "spoil": spoil,
        "error": lambda result, truth: result["estimate"] - truth,
        "several": lambda sample, n, rng: {"mean": sample.sum() / n, "luck": rng.random() + np.random.random()},
    }
    cube = run("n=5 replicates=30", design=Moving(), methods={"a": wald, "b": wald}, scores=scores).squeeze()
    assert_allclose(cube.replicate_error, cube.estimate - cube.truth)
    assert_allclose(cube.replicate_mean, cube.estimate)
    assert_array_equal(*cube.replicate_luck)
    assert cube.attrs["oracles"] == "[]" and np.unique(cube.truth).size > 3 and "spoil" not in cube


@pytest.mark.slow
@pytest.mark.parametrize(
    "as_result",
    [
        np.flatnonzero,
        lambda flags: tuple(np.flatnonzero(flags)),
        lambda flags: set(np.flatnonzero(flags)),
        lambda flags: 1.0 * np.flatnonzero(flags),
    ],
    ids=["array", "tuple", "set", "floats"],
)
@pytest.mark.parametrize("truth", [[0, 1], 1.0], ids=["any truth", "a number"])
def test_a_result_of_any_size_is_left_to_the_scores(run, as_result, truth):
    scores = {"found": lambda result: len(result), "right": lambda result, truth: np.isin(list(result), truth).sum()}
    methods = {"select": lambda x: as_result(x > 0)}
    cube = run("n=4 replicates=100", design={"_target_": normal, "truth": truth}, methods=methods, scores=scores)
    assert np.unique(cube.replicate_found).tolist() == [0, 1, 2, 3, 4] and cube.replicate_right.max() == np.size(truth)
    assert cube.failed == 0 and cube.estimate.isnull().all() and cube.lower.isnull().all()


def test_a_shipped_method_can_be_scored(run):
    scores = {"missed": lambda result, truth: (truth < result.lower) | (truth > result.upper)}
    cube = run("experiment=banerjee_wellner n=50 replicates=20", scores=scores)
    assert_allclose(cube.missed, cube.noncoverage)


def test_a_score_that_fails_is_no_failure_of_the_method(run):
    study = {"design": NORMAL, "methods": [wald], "n": 5, "replicates": 20}
    with pytest.raises(sim.InputError, match="the score s fails on each of its results: KeyError"):
        run(**study, scores={"s": lambda result: result["typo"]})
    with pytest.raises(sim.InputError, match="a score cannot be named 'coverage'"):
        run(**study, scores={"coverage": lambda result: 1})
    with pytest.raises(sim.InputError, match=r"scores\.s needs the argument estimate"):
        run(**study, scores={"s": lambda estimate: 1})
    scores = {"s": lambda result: 1 / int(result["estimate"] > 0)}
    cube = run(**study, scores=scores)
    assert cube.failed == 0 and cube.replicates_with_s == (cube.estimate > 0).sum() == 20 - cube.warned
    with pytest.raises(ZeroDivisionError):
        run("on_error=raise", "b.zarr", **study, scores=scores)


@pytest.mark.slow
def test_scores_belong_to_the_study(run, resume):
    Path("own.py").write_text("def near(result, truth, by):\n    return abs(result[0] - truth)[0] < by\n")
    study = "experiment=toy methods=[usual] replicates=20"
    scored = f"{study} scores.near._target_=own.near scores.near.by=0.3"
    run(study)
    with pytest.raises(sim.InputError, match=r"other scores.*redo=.'usual'"):
        run(scored)
    assert_same_cube(run(scored, redo="usual"), run(scored, "b.zarr"))
    edit("< by", "< 2 * by", "own.py")
    with pytest.raises(sim.InputError, match="differs in near"):
        run(scored)
    assert_same_cube(resume(), "b.zarr")
    run(scored, "c.zarr")
    with pytest.raises(sim.InputError, match="scores revision"):
        sim.merge("b.zarr", "c.zarr", out="d.zarr")
    assert_same_cube(resume(redo="usual"), "c.zarr")
    assert "_target_: own.near" in (sim.unpack("c.zarr", "out") / "repeat/experiment/study.yaml").read_text()
