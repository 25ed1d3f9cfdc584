import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import assert_same_cube, needs_r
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


def two_fits(x, rng, scale=1):
    with Path("calls.txt").open("a") as log:
        log.write(".")
    mean = x.mean(-1) + rng.normal(size=x.shape[:-1]) / 100
    return {"dl": {"estimate": mean, "se": 0.3 * scale}, "hksj": {"estimate": mean, "se": 0.3 * scale, "df": 4}}


@pytest.mark.slow
@pytest.mark.parametrize("vectorised", [False, 8])
def test_one_call_gives_several_methods(run, resume, vectorised):
    meta = {"_target_": two_fits, "_returns_": ["dl", "hksj"], "_vectorised_": vectorised}
    run(design=NORMAL, methods={"meta": meta}, n=5, replicates=16)
    before = len(Path("calls.txt").read_text())
    cube = resume(replicates=816)
    assert 800 <= (len(Path("calls.txt").read_text()) - before) * (vectorised or 1) < 900
    assert cube.method.values.tolist() == ["meta:dl", "meta:hksj"]
    assert (cube.estimate[0, 0] == cube.estimate[0, 1]).all() and cube.length[0, 0] < cube.length[0, 1]
    assert sim.summarise(cube, measures=["bias"], versus="meta:dl").value.tolist() == [0]
    assert_same_cube(resume(redo=["meta:hksj"]).compute(), resume(redo=["meta"]))
    assert all(own.matches for own in sim.replay("a.zarr", 11).methods.values())


def test_several_results_work_with_variants_labels_and_later_additions(run):
    meta = {"_target_": two_fits, "_returns_": ("dl",), "variants": {"scale": [1, 2]}}
    with pytest.warns(UserWarning, match="meta also returns hksj, which is not stored"):
        run(design=NORMAL, methods={"meta": meta}, n=5, replicates=9)
    meta["_returns_"] = ["dl", "hksj"]
    cube = run(design=NORMAL, methods={"meta": meta}, n=5, replicates=9, labels={"hksj": "Knapp-Hartung"})
    assert_same_cube(cube, run(design=NORMAL, methods={"meta": meta}, n=5, replicates=9, out="b.zarr"))
    assert cube.method.values.tolist()[1:3] == ["meta:dl:scale=2", "meta:hksj:scale=1"]
    assert "meta (Knapp-Hartung, scale = 2)" in sim.table(cube)
    assert run(design=NORMAL, methods={"meta": meta}, n=5, replicates=9, drop=["meta:dl"]).sizes["method"] == 2


def test_each_result_has_the_trouble_of_the_call_and_its_own(run):
    def troubled(x):
        if x[0] > 1:
            raise ArithmeticError
        if x[1] > 1:
            warnings.warn("slow", stacklevel=1)
        return {"a": {"estimate": 1}, "b": None if x[2] > 1 else {"estimate": 2}}

    cube = run(design=NORMAL, methods={"m": {"_target_": troubled, "_returns_": ["a", "b"]}}, n=5, replicates=99)
    assert cube.warned[0, 0] == cube.warned[0, 1] > 0 and 0 < cube.failed[0, 0] < cube.failed[0, 1]
    with pytest.raises(sim.InputError, match="m:c: it returned a, b, but no result named c"):
        run(design=NORMAL, methods={"m": {"_target_": troubled, "_returns_": ["a", "c"]}}, n=5, out="b.zarr")
    with pytest.raises(sim.InputError, match="must be a list of names"):
        run(design=NORMAL, methods={"m": {"_target_": troubled, "_returns_": ["a=1"]}}, n=5, out="b.zarr")


def test_the_reading_says_how_to_declare_several_results(run, capsys):
    advice = r"add _returns_: \[dl, hksj\]"
    cube = run(design=NORMAL, methods=[two_fits], n=5, replicates=3)
    assert re.search(advice, capsys.readouterr().err) and re.search(advice, sim.table(cube, measures=["coverage"]))
    with pytest.raises(sim.InputError, match=advice):
        run(design=NORMAL, methods=[lambda x: {"dl": (0, -1, 1), "hksj": (0, -2, 2)}], n=5, out="b.zarr")
    with pytest.raises(sim.InputError, match=advice):
        run(design=NORMAL | {"truth": {"mu": 0, "tau": 1}}, methods=[two_fits], n=5, out="b.zarr")


@needs_r
@pytest.mark.slow
def test_several_results_in_r_reach_the_scores_as_they_are(run):
    Path("meta.R").write_text(
        "meta <- function(x) list(t = t.test(x), z = list(estimate = mean(x), se = 1))\n"
        "is_test <- function(result) inherits(result, 'htest')\n"
    )
    methods = {"meta": {"_target_": "meta.R::meta", "_returns_": ["t", "z"]}}
    cube = run(design=NORMAL, methods=methods, scores={"is_test": "meta.R::is_test"}, n=5, replicates=6).squeeze()
    assert cube.is_test.values.tolist() == [1, 0] and np.allclose(cube.estimate[0], cube.estimate[1])
    plain = run(design=NORMAL, methods=methods, n=5, replicates=6, out="b.zarr").squeeze()
    assert np.allclose(plain.lower, cube.lower)
