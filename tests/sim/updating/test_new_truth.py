import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube, contents, edit
from tests.toys import normal, wald

STUDY = """
from pathlib import Path
def draw(n, rng, mean): return rng.normal(mean, 1, n)
def truth(mean): return mean + 5
def of_sample(sample): return sample[0]
def counted(x):
    with Path("calls.txt").open("a") as file: file.write(".")
    return {"estimate": x.mean(), "se": 0.3}
def error(result, truth): return result["estimate"] - truth
class Design:
    def __init__(self, mean): self.mean = mean
    def sample(self, n, rng): return rng.normal(self.mean, 1, n)
    def truth(self, grid): return self.mean + 5
"""
WORDS = "n=5 replicates=100 design.mean=0,1"
METHODS = {"mean": {"_target_": "own.counted"}}
WITH_FUNCTION = {"_target_": "own.draw", "truth": {"_target_": "own.truth"}}
CORRECTED = "the truth has changed in 2 scenarios"


@pytest.fixture(autouse=True)
def study():
    Path("own.py").write_text(STUDY)


def calls():
    made = len(Path("calls.txt").read_text())
    Path("calls.txt").unlink()
    return made


@pytest.mark.slow
def test_a_corrected_value_keeps_the_samples(run, resume):
    old = run(WORDS, design={"_target_": "own.draw", "truth": 0.5}, methods=METHODS).load()
    calls()
    with pytest.warns(UserWarning, match=rf"{CORRECTED}.*design._stream_ is now {{truth: 0.5}}"):
        new = resume("design.truth=1")
    assert calls() < 20
    assert_allclose(new.bias, old.bias - 0.5)
    assert_array_equal(new.estimate, old.estimate)
    with pytest.warns(UserWarning, match=CORRECTED):
        resume("design.truth=2 replicates=120")
    longer = run(f"{WORDS} replicates=150", design={"_target_": "own.draw", "truth": 2}, methods=METHODS)
    design = json.loads(longer.attrs["config"])["design"]
    assert design["_stream_"] == {"truth": 0.5}
    assert_same_cube(longer, run(f"{WORDS} replicates=150", "b.zarr", design=design, methods=METHODS))
    assert sim.replay("a.zarr", 3).methods["mean"].matches
    with pytest.warns(UserWarning, match=CORRECTED):
        assert "_stream_" not in resume("design.truth=0.5").attrs["config"]


@pytest.mark.parametrize("design", [WITH_FUNCTION, {"_target_": "own.Design"}])
@pytest.mark.slow
def test_an_edited_truth_is_used_without_computing_again(run, design):
    old = run(WORDS, design=design, methods=METHODS).load()
    edit("mean + 5", "mean", "own.py")
    calls()
    with pytest.warns(UserWarning, match=CORRECTED):
        assert_allclose(run(WORDS, design=design, methods=METHODS).bias, old.bias + 5)
    assert calls() < 20
    before = contents("a.zarr/replicates/code")
    edit("mean, 1, n)", "mean, 2, n)", "own.py")
    edit("mean\n", "mean + 1\n", "own.py")
    with pytest.raises(sim.InputError, match="no longer gives its stored results"):
        run(WORDS, design=design, methods=METHODS)
    assert contents("a.zarr/replicates/code") == before


def test_a_resume_uses_an_edited_truth_if_it_is_named(run, resume, capsys):
    old = run(WORDS, design=WITH_FUNCTION, methods=METHODS).load()
    edit("mean + 5", "mean", "own.py")
    assert_array_equal(resume().bias, old.bias)
    assert "design.truth._target_=" in capsys.readouterr().err
    with pytest.warns(UserWarning, match=CORRECTED):
        assert_allclose(resume("design.truth._target_=own.truth").bias, old.bias + 5)


def test_a_function_given_in_python_replaces_a_value(run):
    old = run(WORDS, design={"_target_": normal, "truth": 7}, methods=[wald]).load()
    with pytest.warns(UserWarning, match=CORRECTED):
        new = run(WORDS, design={"_target_": normal, "truth": lambda mean: mean}, methods=[wald])
    assert_array_equal(new.estimate, old.estimate)
    assert new.truth.values.ravel().tolist() == [0, 1]


def test_scores_of_the_old_truth_are_named_until_they_are_redone(run, resume):
    run(WORDS, design={"_target_": "own.draw", "truth": 0.5}, methods=METHODS, scores={"error": "own.error"})
    with pytest.warns(UserWarning) as said:
        resume("design.truth=1")
    assert "wrong: error. Add redo=['mean']" in " ".join(str(one.message) for one in said)
    assert "They need --redo mean" in sim.table("a.zarr", measures=["error"])
    cube = resume(redo="mean")
    assert_allclose(cube.error, cube.bias.squeeze("t"))
    assert "--redo" not in sim.table(cube)


@pytest.mark.parametrize("truths", [(0, {"_target_": "own.of_sample"}), ({"_target_": "own.of_sample"}, 0)])
@pytest.mark.slow
def test_a_truth_per_replicate_needs_a_redo(run, truths):
    old, new = ({"_target_": "own.draw", "truth": truth} for truth in truths)
    run(WORDS, design=old, methods=METHODS)
    with pytest.raises(sim.InputError, match=r"redo=\['mean'\]"):
        run(WORDS, design=new, methods=METHODS)
    with pytest.warns(UserWarning, match=CORRECTED):
        cube = run(WORDS, design=new, methods=METHODS, redo="mean")
    assert bool(cube.truth.any()) == (truths[1] != 0)


def test_scenarios_with_the_same_stream_share_their_random_numbers(run):
    cube = run(WORDS, design={"_target_": normal, "truth": 0, "_stream_": "same"}, methods=[wald]).squeeze()
    assert_allclose(np.diff(cube.estimate, axis=0), 1)


@pytest.mark.slow
def test_redoing_all_methods_uses_the_edited_design(run, resume, capsys):
    methods = METHODS | {"other": METHODS["mean"]}
    old = run(WORDS, design={"_target_": "own.draw", "truth": 0}, methods=methods).load()
    edit("rng.normal(mean,", "rng.normal(mean + 10,", "own.py")
    assert_array_equal(resume(redo="other").bias, old.bias)
    assert "The design's code changes only if you redo all the methods" in capsys.readouterr().err
    assert_allclose(resume(redo="mean,other").bias, old.bias + 10)
    stale, as_loaded = sim.load("a.zarr"), sim.table("a.zarr")
    resume(redo="mean,other")
    assert sim.table(stale) == as_loaded
    with pytest.raises(sim.InputError, match="Load the store again"):
        sim.table(stale, versus="mean")


@pytest.mark.filterwarnings("ignore:.*no truth")
def test_a_forgotten_truth_can_be_added(run, resume):
    old = run(WORDS, design={"_target_": "own.draw"}, methods=METHODS).load()
    with pytest.warns(UserWarning, match=CORRECTED):
        assert_allclose(resume("design.truth=1").bias, old.mean_estimate - 1)
    assert_array_equal(resume("replicates=110").estimate.isel(replicate=slice(100)), old.estimate)
