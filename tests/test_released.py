import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import ROOT, assert_same_cube, contents, edit, finish, start

#: The commits, by the store format that they write.
RELEASES = {1: "9638253", 2: "daab254"}
LEGACY = """
import numpy as np
from scipy.stats import norm
import mine
np.random.seed(1)
class Simulated:
    def __init__(self): self.shift = np.random.normal()
    def sample(self, n, rng): return self.shift + rng.normal(size=(n, 2))
    def truth(self, grid): return self.shift + np.random.normal(size=10_000).mean()
def library(x): return x[0], x[0] + norm.ppf(0.975)
def gappy(x): return x[0], x[0] + [1, np.nan if x[0, 0] > 1 else 1]
def unseeded(x): return x[0], x[0] + np.random.random()
def lucky(x): return x[0], x[0] + np.random.default_rng().random()
def misspelt(x): return {"est": x[0], "lower": x[0], "upper": x[0] + 1}
"""


def installed(commit, folder):
    archive = shutil.which("git") and subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if not archive or archive.returncode:
        pytest.skip("the released commit is not in this checkout's history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", folder / "site", folder], check=True)
    return folder / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return installed(RELEASES[1], tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    """The environment in which it is the one that runs."""
    return os.environ | {"PYTHONPATH": str(installed(RELEASES[2], tmp_path_factory.mktemp("released")))}


@pytest.fixture
def released(site):
    Path("legacy.py").write_text(LEGACY)
    for name in ("library", "gappy", "unseeded", "lucky", "misspelt"):
        Path(f"conf/method/{name}.yaml").write_text(f"_target_: legacy.{name}\n")

    def released(words, expected=0):
        return finish(start(words, env=os.environ | {"PYTHONPATH": str(site)}), expected)

    return released


@pytest.mark.slow
@pytest.mark.xdist_group("released")
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated")  # as old Matplotlib is told by pyparsing
def test_its_store_opens_unchanged_merges_and_resumes_to_a_fresh_run(released, run, cli):
    study = "experiment=toy methods=[resampled,fussy,library,gappy] n=10,20"
    released(f"run --config-dir conf {study} out=a.zarr")
    before, old = contents("a.zarr"), sim.load("a.zarr").compute()
    assert old.attrs["format_version"] == 1
    for words in ("summary a.zarr --at 1", "report a.zarr", "export a.zarr --replicates --out r.csv"):
        assert cli(words)[0] == 0
    assert all(cli(f"replay a.zarr --replicate {k} method=resampled,fussy")[0] == 0 for k in range(4))
    run("experiment=toy methods=[resampled] n=30", "b.zarr")
    sim.merge("a.zarr", "b.zarr", out="c.zarr")
    assert contents("a.zarr") == before
    assert_array_equal(sim.load("c.zarr").sel(n=[10, 20], drop=True).sel({"method": old.method}).lower, old.lower)
    fresh = run(f"{study} replicates=150", "clean.zarr")
    assert old.failed[0, 3] > 0 == fresh.failed[0, 3]  # a NaN at one point now costs that point only
    assert_same_cube(run(f"{study} replicates=150"), fresh)
    assert_same_cube(run(f"{study} replicates=150", "c.zarr").sel(n=[10, 20]), fresh)
    assert "format version 3" in released("status a.zarr", 2)


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_code_that_is_now_refused_still_resumes_there_but_not_once_edited(released, run):
    Path("conf/design/normal.yaml").write_text("_target_: legacy.Simulated\n")
    released("run --config-dir conf experiment=toy methods=[unseeded,lucky,misspelt,usual] out=a.zarr")
    old = sim.load("a.zarr").compute()
    shutil.copytree("a.zarr", "b.zarr")
    with pytest.warns(UserWarning) as caught:
        new = sim.resume("a.zarr", "cluster=serial", replicates=120, progress=False)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("redo=['unseeded']", "method lucky gave another", "'est'"))
    assert_array_equal(new.upper[:, :, :100], old.upper)
    with pytest.warns(UserWarning, match=r"redo=\['unseeded'\]"):
        assert (run("experiment=toy methods=[lucky] replicates=130").completed == 130).all()
    edit("Z = 1.96", "Z = 2")
    edit("+ np.random.random()", "+ 2 * np.random.random()", "legacy.py")
    with pytest.warns(UserWarning), pytest.raises(sim.InputError, match=r"redo=\['unseeded', 'usual'\]"):
        sim.resume("b.zarr", "cluster=serial", replicates=120, progress=False)


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_a_truncated_manifest_of_format_1_is_rebuilt():
    shutil.copytree(ROOT / "tests/fixtures/format1.zarr", "old.zarr")
    old = sim.load("old.zarr").compute()
    Path("old.zarr/replicates/study.json").write_text('{"format_v')
    with pytest.warns(UserWarning, match="rebuilt"):
        resumed = sim.resume("old.zarr", "cluster=serial", progress=False)
    xr.testing.assert_identical(resumed[list(old)].drop_attrs(), old.drop_attrs())


@pytest.mark.slow
@pytest.mark.xdist_group("released")
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_frozen_store_of_format_2_opens_and_resumes(run):
    shutil.copytree(ROOT / "tests/fixtures/format2", "frozen")
    os.chdir("frozen")
    plain, old = xr.open_zarr("study.zarr").load(), sim.load("study.zarr").compute()
    assert_allclose(plain.bias, (old.estimate - old.truth).mean("replicate").transpose(*plain.bias.dims))
    assert [plain[name].sum() > 0 for name in ("failed", "warned", "no_interval_count", "cpu_seconds")] == [True] * 4
    assert [entry["outcome"] for entry in json.loads(plain.attrs["runs"])] == ["finished", "retry failed", "finished"]
    resumed = sim.resume("study.zarr", "cluster=serial", config_dir="conf", replicates=20, progress=False)
    assert_array_equal(resumed.lower.isel(replicate=slice(12)), old.lower)
    assert (resumed.completed + resumed.failed == 20).all()


def test_the_frozen_store_of_format_1_opens_and_resumes(run):
    shutil.copytree(ROOT / "tests/fixtures/format1.zarr", "old.zarr")
    with warnings.catch_warnings(action="error", category=UserWarning):
        plain, old = xr.open_zarr("old.zarr").load(), sim.load("old.zarr").compute()
    assert (plain.completed == 6).all()
    assert_allclose(plain.length, (old.upper - old.lower).mean("replicate"))
    assert sim.status("old.zarr")["state"] == "finished"
    resumed = sim.resume("old.zarr", "cluster=serial", replicates=10, progress=False)
    assert_array_equal(resumed.lower.isel(replicate=slice(6)), old.lower)
    # Another processor may round differently, so a fresh run is close, not identical.
    fresh = run("methods=[sen_xu,likelihood_ratio] n=30,60 bootstraps=20 grid=[0.5,1] replicates=10")
    assert_allclose(resumed.lower, fresh.lower, atol=1e-9)


@pytest.mark.slow
@pytest.mark.xdist_group("released")
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_store_of_format_2_resumes_as_before_and_then_keeps_its_code(second_release, run, resume):
    study = "experiment=toy methods=[resampled,fussy] design.mean=0.0,0.5"
    finish(start(f"run --config-dir conf {study} replicates=20 out=a.zarr", env=second_release))
    before, old = contents("a.zarr"), sim.load("a.zarr").compute()
    assert (old.attrs["format_version"], contents("a.zarr")) == (2, before)
    shutil.copytree("a.zarr", "b.zarr")
    fresh = run(f"{study} replicates=40", "clean.zarr")
    assert_array_equal(resume("replicates=30").upper, fresh.upper.isel(replicate=slice(30)))
    edit("Z = 1.96", "Z = 2")
    with pytest.raises(sim.InputError, match="fussy no longer gives"):
        resume("replicates=40", "b.zarr")
    assert_same_cube(resume("replicates=40"), fresh)


SCRIPT = """
import functools, sys, sim
class Normal:
    truth = 0.0
    def __init__(self, sd): self.sd = sd
    def sample(self, n, rng): return rng.normal(0, self.sd, n)
def wald(x, z, shift=(0,)): return x.mean() + shift[0], x.mean() - z * x.std(), x.mean() + z * x.std()
methods = {"bound": functools.partial(wald, z=1), "set": wald}
sim.run(design=Normal(2), methods=methods, method={"set": {"z": 2.0, "shift": (0.5,)}}, n=[5, 9],
        replicates=int(sys.argv[1]), out=sys.argv[2], progress=False)
"""


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_a_script_of_the_second_release_extends_its_store(second_release):
    Path("script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py", "10", "a.zarr"], env=second_release, check=True)
    assert sim.load("a.zarr").attrs["format_version"] == 2
    for store in ("a.zarr", "clean.zarr"):
        subprocess.run([sys.executable, "script.py", "20", store], check=True)
    assert_same_cube("a.zarr", "clean.zarr")


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_results_of_robust_stand_unless_inspection_times_are_tied(second_release, run):
    study = "experiment=compare methods=[robust] n=200"
    for design in ("weibull", "few_visits"):
        finish(start(f"run {study} design={design} replicates=20 cluster.workers=1 out={design}", env=second_release))
    assert_same_cube(*(run(f"{study} design=weibull replicates=30", store) for store in ("weibull", "clean")))
    before = contents("few_visits")
    with pytest.raises(sim.InputError, match="corrected for samples with tied inspection times"):
        run(f"{study} design=few_visits replicates=30", "few_visits")
    assert contents("few_visits") == before


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_frozen_store_of_format_3_resumes_from_its_saved_code(resume):
    """Its method `given` is a pickle that holds a path, a global generator and a function of a user's package."""
    shutil.copytree(ROOT / "tests/fixtures/format3.zarr", "a.zarr")
    old = sim.load("a.zarr").compute()
    assert_allclose(xr.open_zarr("a.zarr").bias, (old.estimate - old.truth).mean("replicate"))
    new = resume("replicates=400", drop=[] if sys.version_info[:2] == (3, 11) else ["given"])
    assert_array_equal(new.lower.isel(replicate=slice(6)), old.lower.sel({"method": new.method}))
    assert (new.completed == 400).all()
    assert (abs(new.bias - 0.25) < 4 * new.bias_mcse).all()  # the saved data file holds that shift
