from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube
from tests.toys import NORMAL, wald


def shifted(x, rng, by, times=1):
    return {"estimate": times * (x.mean() + by) + rng.normal()}


def test_each_value_makes_a_method_on_the_same_random_numbers(run):
    varied = {"_target_": shifted, "variants": {"by": np.array([0.5, 2]), "times": (1, 3)}}
    cube = run("n=5 replicates=8", design=NORMAL, methods={"own": varied, "wald": wald})
    assert cube.method.values.tolist() == [*(f"own:by={by}:times={k}" for by in (0.5, 2) for k in (1, 3)), "wald"]
    alone = run("n=5 replicates=8", "b.zarr", design=NORMAL, methods={"own": {"_target_": shifted, "by": 0.5}})
    assert_array_equal(cube.estimate[:, :1], alone.estimate)
    paired = sim.summarise(cube, measures="bias", versus="own:by=0.5:times=1")
    assert_allclose(paired[["value", "mcse"]].values[1], [1.5, 0], atol=1e-12)


@pytest.mark.slow
def test_the_name_of_the_method_stands_for_all_its_variants(run, resume, cli):
    Path("own.py").write_text("def f(x, by, times=1):\n    return {'estimate': times * x.mean(0) + by}\n")
    Path("conf/method/own.yaml").write_text("_target_: own.f\nvariants: {by: [0.1, 0.2]}\n")
    study = "experiment=toy methods=[own] replicates=4 method.own.times=1,2"
    run(study)
    more = resume("method.own.variants.by=[0.1,0.2,0.3] replicates=6")
    assert_same_cube(more, run(f"{study} method.own.variants.by=0.1,0.2,0.3 replicates=6", "b.zarr"))
    assert_allclose(more.bias.diff("method"), 0.1)
    assert more.bias.diff("method.own.times").all()
    assert cli("summary a.zarr method=own times=2")[1].count("own:by=") == 3
    assert resume(drop="own:by=0.2").method.values.tolist() == ["own:by=0.1", "own:by=0.3"]
    Path("own.py").write_text("def f(x, by, times=1):\n    return {'estimate': x.mean(0) - by}\n")
    with pytest.raises(sim.InputError, match=r"own:by=0\.1"):
        run(study)
    assert_allclose(resume(redo="own").bias.diff("method"), -0.2)


@pytest.mark.parametrize(
    ("variants", "words", "message"),
    [
        ({"by": 1}, "", "must be a list"),
        ({"by": [1, 1.0]}, "", "have the same label"),
        ({"by": [1, 2]}, "method.own.by=1,2", "variants differ in it"),
        ({"by": [1, 2]}, "method.own.by=3", "variants differ in it"),
        ({"bye": [1]}, "", "unknown key"),
    ],
)
def test_mistakes(run, variants, words, message):
    with pytest.raises(sim.InputError, match=message):
        run(f"n=5 {words}", design=NORMAL, methods={"own": {"_target_": shifted, "variants": variants}})
