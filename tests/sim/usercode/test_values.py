from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim
from tests.tools import assert_same_cube
from tests.toys import MEAN, student

VALUES = [
    0.0, None, True, (1, 2), range(3), {1: "a"}, {"a": [(0.0,)]}, {2, 1}, Path("x"), 1j, np.float32(0.5), float("nan"),
    np.arange(3, dtype=np.int8), pd.Series({"a": 1.0}), pd.DataFrame({"a": [1]}), np.median, stats,
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_a_setting_arrives_as_it_was_given(run, value):
    shown = repr(value)

    def draw(n, rng, own="default"):
        return rng.normal(size=n), repr(own) == shown

    def method(sample, own="default"):
        return float(sample[1] and repr(own) == shown)

    design, study = {"_target_": draw, "truth": 0}, {"methods": [method], "replicates": 2, "n": 3}
    for _ in range(2):
        assert run(design=design | {"own": value}, method={"method": {"own": value}}, **study).bias == 1
    swept = {"design.own": {"it": value, "other": "x"}, "method.method.own": {"it": value}}
    assert run(out="b.zarr", design=design, sweep=swept, **study).bias.values.ravel().tolist() == [1, 0]


@pytest.mark.slow
def test_the_type_of_a_value_leaves_its_label_and_its_samples_alone(run):
    cubes = [
        run(out=f"{k}.zarr", design=MEAN, methods=[student], replicates=4, sweep={"design.mean": values})
        for k, values in enumerate(([0, 1], [0.0, 1.0], np.arange(2), [np.float64(0), np.int64(1)]))
    ]
    for cube in cubes[1:]:
        assert_same_cube(cube, cubes[0])


def test_an_element_of_an_array_can_be_swept_but_not_part_of_an_object(run):
    design = {"_target_": lambda n, rng, mean: rng.normal(size=n), "truth": lambda grid, mean: (2 * mean)[1]}
    study = {"methods": [student], "replicates": 2}
    cube = run(design=design | {"mean": np.array([1, 2])}, sweep={"design.mean.1": [0.25, 3]}, **study)
    assert cube.truth.values.ravel().tolist() == [0.5, 6]
    with pytest.raises(sim.InputError, match=r"scale cannot be set inside the object norm"):
        run(design=design | {"mean": stats.norm()}, sweep={"design.mean.scale": [1, 2]}, **study)


def test_objects_label_themselves_or_must_be_given_labels(run):
    design = {"_target_": lambda n, rng, law: law.rvs(n, random_state=rng), "truth": 0}
    study = {"design": design, "methods": [student], "replicates": 2}
    cube = run(sweep={"design.law": [stats.norm(), stats.t(3)]}, **study)
    assert cube["design.law"].values.tolist() == ["norm()", "t(3)"]
    for values in ([lambda: 1, lambda: 2], [1, "1"], [1, 1.0]):
        with pytest.raises(sim.InputError, match=r"two different values of design\.law"):
            run(sweep={"design.law": values}, **study)
    with pytest.raises(sim.InputError, match="needs a list of values for kernel"):
        run(sweep={"kernel": "gaussian"}, **study)
