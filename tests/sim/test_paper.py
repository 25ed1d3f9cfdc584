"""Standard errors and power, lists of scenarios, and the projects that show them."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from sim.analysis import figures
from tests.conftest import ROOT
from tests.sim.conftest import assert_same_cube
from tests.sim.test_r import needs_r

pytestmark = pytest.mark.slow

MEAN = {"_target_": lambda n, rng, mean=0, sd=1: rng.normal(mean, sd, n), "truth": lambda grid, mean=0: mean}


def student(x):
    return {"estimate": x.mean(), "se": stats.sem(x), "df": len(x) - 1}


def test_what_a_method_may_leave_out(run, cli):
    def spelled_out(x):
        test = stats.ttest_1samp(x, 0)
        lower, upper = test.confidence_interval(0.9)
        return {"estimate": x.mean(), "lower": lower, "upper": upper, "pvalue": test.pvalue, "se": "not a number"}

    methods = {
        "t": student,
        "all": spelled_out,
        "median": lambda x: np.median(x),
        "test": lambda x: {"pvalue": 0.1 + (x[0] > 0.5) / 2},
    }
    with pytest.warns(UserWarning, match="does not store its se"):
        cube = run("n=8 level=0.9 replicates=200 design.mean=0.5", design=MEAN, methods=methods).squeeze().compute()
    t, whole, median, test = (cube.isel(method=k) for k in range(4))
    assert_allclose([t.lower, t.upper, t.pvalue], [whole.lower, whole.upper, whole.pvalue], atol=1e-12)
    assert_allclose([t.model_se, t.rejection], [np.sqrt((t.se**2).mean()), (t.pvalue <= 0.1).mean()])
    assert (cube.completed == 200).all()
    assert [np.isnan(float(x)) for x in (median.noncoverage, median.bias, test.bias, test.rejection)] == [1, 0, 1, 0]
    assert 0.4 < test.rejection < 0.6
    table = sim.summarise("a.zarr").set_index(["method", "measure"])
    assert_allclose(table.loc["t", "model_se"][["value", "mcse"]].tolist(), [t.model_se, t.model_se_mcse])
    assert re.search(r"model_se +rejection", cli("summary a.zarr")[1])
    assert sim.report("a.zarr", "r.html").read_text().count("<img") >= 5


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"estimate": 0, "se": -1}, "se is not positive"),
        ({"pvalue": 5}, "between 0 and 1"),
        ({"se": 1}, "dict of se"),
        ({"estimate": 0, "lo": 0, "hi": 1}, "expected some of"),
    ],
)
def test_a_wrong_test_is_refused(run, result, message):
    with pytest.raises(sim.InputError, match=message):
        run("n=5", design=MEAN, methods={"m": lambda x: result})


def test_target_mcse_does_not_cut_estimates_short(run):
    cube = run("n=5 replicates=5000 target_mcse=0.02", design=MEAN, methods={"mean": lambda x: x.mean()})
    assert 625 <= cube.completed.item() < 1500


def test_the_measures_match_rsimsum(run, public):
    values = pd.read_csv(public / "misim.csv").set_index(["method", "dataset"])
    expected = pd.read_csv(public / "misim_expected.csv").set_index(["method", "stat"])

    def method(name):
        rows = values.loc[name].to_numpy()
        return lambda k: dict(zip(("estimate", "se"), rows[k], strict=True))

    design = {"_target_": lambda n, rng: rng.bit_generator.seed_seq.spawn_key[1], "truth": 0.5}
    run("n=1 unchecked=design", design=design, methods={name: method(name) for name in ("CC", "MI_T", "MI_LOGT")})
    names = {"bias": "bias", "relative_bias": "rbias", "empirical_se": "empse", "mse": "mse", "model_se": "modelse"}
    names |= {"relative_error_model_se": "relerror", "relative_precision": "relprec", "rejection": "power"}
    names |= {"bias_eliminated_coverage": "becover"}
    for versus, measures in ((None, list(names)), ("CC", ["relative_precision"])):
        for row in sim.summarise("a.zarr", measures=measures, versus=versus).itertuples():
            assert_allclose([row.value, row.mcse], expected.loc[row.method, names[row.measure]], rtol=1e-8, atol=1e-9)


def test_a_list_of_scenarios_extends_merges_and_matches_the_sweep(run, cli, scheduler):
    listed = [{"n": 20, "design.sd": 1}, {"n": 80, "design": {"sd": 2}}]
    study = {"design": MEAN, "methods": [student], "replicates": 16, "level": [0.8, 0.9]}
    cube, product = run(scenarios=listed, **study), run("n=20,80 design.sd=1,2", "product.zarr", **study)
    assert (cube.length.dims, cube["design.sd"].values.tolist()) == (("level", "scenario", "method", "t"), [1, 2])
    assert_array_equal(cube.lower.sel(scenario="n=80 design.sd=2"), product.lower.sel({"n": 80, "design.sd": 2}))
    run(out="first.zarr", scenarios=pd.DataFrame(listed[:1]), **study)
    run("scenarios=[{n:80,design.sd:2}]", "second.zarr", **study)
    assert_same_cube(sim.merge("first.zarr", "second.zarr", out="merged.zarr"), cube)
    assert_same_cube(sim.resume("first.zarr", *scheduler, scenarios=listed[1:], progress=False), cube)
    assert sim.replay("a.zarr", 3, scenario={"n": 80}).methods["student"].matches
    assert "n=20" not in cli("summary a.zarr design.sd=2")[1]
    assert set(sim.summarise(cube.isel(scenario=1)).n) == {80}
    for replicates in (False, True):
        assert pd.read_csv(sim.export("a.zarr", "t.csv", replicates=replicates)).scenario.nunique() == 2
    for name in ("study.json", "study.spare.json"):
        Path("a.zarr/replicates", name).write_text("{")
    with pytest.warns(UserWarning, match="rebuilt"):
        assert_same_cube(sim.resume("a.zarr", *scheduler, progress=False), "merged.zarr")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scenarios=[{n:20},{level:0.9}]", "all must"),
        ("scenarios=[{n:20}] n=30", "set in the list"),
        ("scenarios=[{levle:0.9}]", "Did you mean level"),
        ("scenarios=[{name:a,n:2},{name:a,n:3}]", "two different"),
        ("scenarios=[{design:weibul}]", "Did you mean weibull"),
        ("scenarios=[3]", "must list settings"),
    ],
)
def test_a_wrong_list(cli, words, message):
    status, _, errors = cli(f"run experiment=sen_xu {words} --cfg")
    assert (status, message in errors) == (2, True)


def test_many_scenarios_stay_readable(run, cli):
    listed = [{"n": n, "design.mean": m / 10, "design.sd": sd} for n in (10, 20, 40) for m in range(6) for sd in (1, 2)]
    cube = run(design=MEAN, methods=[student], replicates=32, scenarios=listed)
    assert cli("summary a.zarr")[1].split("Over all 36 scenarios:")[1].count("\n") < 9
    axes = sim.plot(cube, measure="rejection", x="design.mean")
    own = cube.rejection.where((cube.n == 10) & (cube["design.sd"] == 1), drop=True).squeeze()
    assert (len(axes), axes[0].get_title(), axes[0].lines[0].get_ydata().tolist()) == (
        6,
        "n = 10, design.sd = 1",
        own.values.tolist(),
    )
    loops = sim.plot(cube)
    assert sorted(loops.patches[0].get_data().values) == sorted(cube.noncoverage.values.ravel())
    for drawn in (axes, loops, sim.plot(cube, "lollipop", measure="bias")):
        assert figures.as_png(drawn).startswith(b"\x89PNG")
    assert cli("plot a.zarr --x design.men")[2].count("Did you mean design.mean") == 1


def shell(page, folder):
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    script = re.search(r"```sh\n(.*?)```", page, re.S)[1]
    subprocess.run(["bash", "-e", "-c", script], cwd=folder, env=environment, check=True)


def test_the_starter_project(cli):
    assert cli("init new")[0] == 0
    shell(Path("new/README.md").read_text(), "new")
    assert sim.load("new/results/study.zarr").rejection.max() > 0.9
    assert "#SBATCH" in cli("submit --config-dir new/conf experiment=study cluster=mysite --dry-run")[1]
    assert "nothing was written" in cli("init new")[2]


@needs_r
def test_the_paper():
    shutil.copytree(ROOT / "docs/paper", "paper")
    page = (ROOT / "docs/paper.md").read_text()
    assert all(path.read_text() in page for path in Path("paper").rglob("*.*") if path.suffix != ".pyc")
    shell(page, "paper")
    cube = sim.load("paper/results/paper.zarr").squeeze()
    assert_allclose(cube.model_se, cube.empirical_se, rtol=0.15)
    assert (abs(cube.noncoverage - 0.05) < 0.04).all()
    assert (abs(cube.bias) < 4 * cube.bias_mcse).all()
    assert (
        abs(cube.rejection - (cube.truth / cube.model_se - 1.96).pipe(lambda z: z.copy(data=stats.norm.cdf(z)))) < 0.09
    ).all()
    assert Path("paper/power.pdf").exists()
