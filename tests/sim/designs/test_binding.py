from dataclasses import dataclass
from functools import partial

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sim
from tests.toys import MEAN, student


def test_a_design_with_a_single_estimand(run):
    def draw(n, rng, rate):
        return rng.exponential(1 / rate, n)

    def exact(x, level):
        return tuple(stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], len(x)) / x.sum())

    design = {"_target_": draw, "rate": 1, "truth": lambda grid, rate: rate}
    cube = run(design=design, methods=[exact], n=5, level=0.5, replicates=400, sweep={"design.rate": [1, 2, 4]})
    assert cube.truth.values.ravel().tolist() == [1, 2, 4]
    assert (abs(cube.noncoverage - 0.5) < 0.1).all()
    assert sim.plot(cube).get_xlabel() == "rate"


def test_swept_designs_made_from_one_function_stay_apart(run):
    def draw(n, rng, mean):
        return rng.normal(mean, 1, (n, 2))

    designs = [{"name": f"at{mean}", "_target_": partial(draw, mean=mean), "truth": mean} for mean in (0, 5)]
    assert (abs(run("experiment=toy", design=designs).bias) < 0.2).all()


@dataclass
class Shifted:
    mean: float = 0.0

    def __post_init__(self):
        self.truth = 2 * self.mean

    def sample(self, n, rng):
        return rng.normal(self.truth, 0.001, n)


def test_a_key_of_a_design_object_builds_it_anew_or_is_refused(run):
    study = {"methods": [student], "replicates": 2, "sweep": {"design.mean": [0, 5]}}
    cube = run(design=Shifted(1), **study)
    assert_allclose(
        [cube.truth.values.ravel(), cube.estimate.mean("replicate").values.ravel()], [[0, 10]] * 2, atol=0.01
    )
    changed = Shifted()
    changed.truth = 3
    with pytest.raises(sim.InputError, match=r"design\.mean cannot be set.*'_target_': Shifted"):
        run(design=changed, **study)


def test_a_truth_gets_what_is_bound_to_its_design_and_its_own_keys(run):
    truth = {"_target_": lambda grid, mean=0, factor=1: factor * mean, "factor": 2}
    study = {"methods": [student], "replicates": 2}
    assert run(design={"_target_": partial(MEAN["_target_"], mean=3), "truth": truth}, **study).truth == 6
    with pytest.raises(sim.InputError, match="cannot have its own n"):
        run(design={"_target_": partial(MEAN["_target_"], n=3), "truth": 0}, **study)
