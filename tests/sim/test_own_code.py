"""Users' own methods and designs."""

import importlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import sim
from sim.designs.current_status import CurrentStatus
from sim.usercode.fingerprint import fingerprint
from tests.conftest import ROOT
from tests.sim.conftest import assert_same_cube, edit

TUTORIAL = ROOT / "docs/tutorial"


@pytest.mark.slow
def test_the_tutorial_has_the_exact_coverage():
    shutil.copytree(TUTORIAL, "tutorial")
    page = (ROOT / "docs/tutorial.md").read_text()
    for path in (*TUTORIAL.glob("*.py"), *TUTORIAL.rglob("*.yaml")):
        assert path.read_text() in page, path
    # Files of the same names as covsim's packages must not get in the way.
    for name in ("sim.py", "estimators.py"):
        Path("tutorial", name).write_text("raise SystemExit('the wrong module')")
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    subprocess.run(
        ["bash", "-e", "-c", re.search(r"```sh\n(.*?)```", page, re.S)[1]], cwd="tutorial", env=environment, check=True
    )
    for name in ("sim.py", "estimators.py"):
        Path("tutorial", name).unlink()
    subprocess.run([sys.executable, "study.py"], cwd="tutorial", check=True)

    methods = {}
    exec((TUTORIAL / "binomial.py").read_text(), methods)
    for store in ("proportion", "sawtooth"):
        cube = sim.load(f"tutorial/results/{store}.zarr")
        for n in cube.n.values:
            for name in ("wald", "wilson"):
                counts, p, found = np.arange(n + 1)[:, None], cube.t.values, cube.sel({"n": n, "method": name})
                chance, (_, lower, upper) = stats.binom.pmf(counts, n, p), methods[name](counts, n, 0.95)
                exact = (chance * ((p < lower) | (p > upper))).sum(axis=0)
                assert (abs(found.noncoverage - exact) <= 4 * np.sqrt(exact * (1 - exact) / 10_000)).all()
                assert (abs(found.length - (chance * (upper - lower)).sum(axis=0)) <= 4 * found.length_mcse).all()
                assert (abs(found.mse - p * (1 - p) / n) <= 4 * found.mse_mcse).all()


@pytest.mark.slow
def test_the_manuals_example_covers():
    Path("example.py").write_text(re.search(r"```python\n(.*?)```", (ROOT / "docs/own-code.md").read_text(), re.S)[1])
    subprocess.run([sys.executable, "example.py"], check=True)
    assert (abs(sim.load("results/effect.zarr").noncoverage - 0.05) < 0.015).values.ravel().tolist() == [True, True]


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


def test_a_method_cannot_spoil_the_sample_for_the_next(run):
    def vandal(x, grid):
        x[:], grid[:] = 0, 0
        return grid, grid

    together = run("experiment=toy", methods=[vandal, "resampled"])
    assert_same_cube(together.sel({"method": ["resampled"]}), run("experiment=toy methods=[resampled]", "b.zarr"))


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("x.mean(axis=0) + half_width(x)", "x.mean(axis=0) + 2 * half_width(x)", "method.usual.revision"),
        ("x.std(axis=0)", "x.std(axis=0, ddof=1)", "method.usual.revision"),
        ("Z = 1.96", "Z = 2", "method.usual.revision"),
        ("normal(mean, 1,", "normal(mean, 2,", "design revision"),
    ],
)
def test_a_change_of_source_is_noticed(run, cli, old, new, key):
    run("experiment=toy replicates=4")
    edit(old, new)
    status, _, errors = cli("resume a.zarr replicates=8")
    assert (status, f"{key} is source" in errors) == (2, True)
    status, output, _ = cli("replay a.zarr --replicate 0")
    assert (status, "code has changed" in output) == (1, True)
    Path("mine.py").unlink()
    assert cli("summary a.zarr")[0] == 0


def test_comments_and_new_functions_are_no_change(run):
    run("experiment=toy replicates=4")
    edit("def usual(x):\n", 'def other():\n    pass\n\n\ndef usual(x):  # a comment\n    """Words."""\n')
    assert (run("experiment=toy replicates=8").completed == 8).all()


def test_helper_files_travel_and_count(run):
    Path("helper.py").write_text("def factor():\n    return 1.96\n")
    edit("Z = 1.96", "import helper")
    edit("Z *", "helper.factor() *")
    assert (run("experiment=toy replicates=4").completed == 4).all()
    edit("1.96", "2.58", "helper.py")
    with pytest.raises(sim.InputError, match=r"usual\.revision"):
        run("experiment=toy")


def test_a_users_file_may_be_named_estimators(run):
    shutil.copy("mine.py", "estimators.py")
    edit("mine.", "estimators.", "conf/method/usual.yaml")
    assert (run("experiment=toy replicates=4").completed == 4).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def usual", "def unusual", "cannot find mine.usual"),
        ("Z = 1.96", "Z = (", "SyntaxError"),
        ("import time", "import tme", "tme"),
    ],
)
def test_a_missing_or_broken_target(cli, old, new, message):
    edit(old, new)
    status, _, errors = cli("run --config-dir conf experiment=toy")
    assert (status, message in errors, errors.count("\n")) == (2, True, 1)


def test_an_own_method_beside_a_shipped_one(run):
    from estimators import current_status

    def again(data, grid, level):
        return current_status.likelihood_ratio(data, grid, level=level)

    cube = run(methods=[again, "likelihood_ratio"], n=50, replicates=8)
    assert_array_equal(cube.lower[0, 0], cube.lower[0, 1])


def test_a_design_with_a_single_estimand(run):
    def draw(n, rng, rate):
        return rng.exponential(1 / rate, n)

    def exact(x, level):
        return tuple(stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], len(x)) / x.sum())

    design = {"_target_": draw, "rate": 1, "truth": lambda grid, rate: rate}
    cube = run(design=design, methods=[exact], n=5, level=0.5, replicates=400, sweep={"design.rate": [1, 2, 4]})
    assert cube.truth.values.ravel().tolist() == [1, 2, 4]
    assert (abs(cube.noncoverage - 0.5) < 0.1).all()
    assert sim.plot(cube).get_xlabel() == "design.rate"


def test_a_rare_wrong_return_is_a_failure(run):
    def moody(x):
        return None if x[0, 0] > 1.5 else (np.nan, np.nan) if x[0, 0] < -1.5 else (x[0], x[0] + 1)

    assert 0 < run("experiment=toy", methods=[moody]).failed.item() < 30
    assert {f["reason"].split(":")[0] for f in sim.status("a.zarr")["failures"]} == {
        "wrong return value",
        "EstimationError",
    }


@pytest.mark.slow
def test_trouble_with_the_machine_is_not_recorded_as_a_failure(run):
    def writes(x):
        raise OSError(28, "No space left on device")

    with pytest.warns(UserWarning, match="stopped early.*No space left"):
        assert run("experiment=toy", methods=[writes]).failed.item() == 0


def test_swept_designs_made_from_one_function_stay_apart(run):
    def draw(n, rng, mean):
        return rng.normal(mean, 1, (n, 2))

    designs = [{"name": f"at{mean}", "_target_": partial(draw, mean=mean), "truth": mean} for mean in (0, 5)]
    assert (abs(run("experiment=toy", design=designs).bias) < 0.2).all()


def test_the_state_of_a_design_object_counts(run):
    def design(rate):
        return CurrentStatus({"law": "expon"}, {"law": "expon", "scale": rate, "truncate": [0, 2]})

    for _ in range(2):
        run(design=design(1), methods=["likelihood_ratio"], n=20, replicates=4)
    with pytest.raises(sim.InputError, match="it or the design uses has changed"):
        run(design=design(2), methods=["likelihood_ratio"], n=20, replicates=4)


def test_a_file_imported_inside_a_method_counts(run):
    Path("late.py").write_text("Z = 1.96\n")
    edit("    return Z *", "    from late import Z\n\n    return Z *")
    run("experiment=toy replicates=4")
    edit("1.96", "2.58", "late.py")
    with pytest.raises(sim.InputError, match="usual no longer gives its stored results"):
        run("experiment=toy")


def test_an_imported_function_runs_as_it_was_imported(run, monkeypatch):
    Path("imported.py").write_text("def method(x):\n    return x[0], x[0] + 1\n")
    monkeypatch.syspath_prepend(Path.cwd())
    method = importlib.import_module("imported").method
    before = fingerprint(method)
    edit("+ 1", "+ 22", "imported.py")
    assert run("experiment=toy replicates=4", methods=[method]).length.values.round(9).tolist() == [[[1, 1]]]
    assert fingerprint(method) != fingerprint(importlib.reload(sys.modules.get("imported")).method) != before
