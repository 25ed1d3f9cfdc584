import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sim
from tests.tools import ROOT, assert_same_cube, contents, edit, finish, needs_r, start

#: The commits, by the store format that they write.
RELEASES = {1: "9638253", 2: "daab254", 3: "95620ef"}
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


@pytest.fixture(scope="module")
def third_release(tmp_path_factory):
    return os.environ | {"PYTHONPATH": str(installed(RELEASES[3], tmp_path_factory.mktemp("released")))}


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
    assert old.replicate_warned.isnull().all()  # that release recorded no warnings
    assert_same_cube(run(f"{study} replicates=150"), fresh, but=["replicate_warned"])
    assert_same_cube(run(f"{study} replicates=150", "c.zarr").sel(n=[10, 20]), fresh, but=["replicate_warned"])
    assert "format version 4" in released("status a.zarr", 2)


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
    assert all(part in said for part in ("redo=['unseeded']", "method lucky gave another", "did not store est"))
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
    old = old.drop_vars("empirical_se_mcse")  # that release assumed normal estimates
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


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_frozen_store_of_format_4_keeps_its_readings_and_its_corrected_truth(resume):
    shutil.copytree(ROOT / "tests/fixtures/format4.zarr", "a.zarr")
    old = sim.load("a.zarr").compute()
    assert_allclose(xr.open_zarr("a.zarr").bias, (old.estimate - 1).mean("replicate"))
    made = int((old.upper - old.lower != 2).sum())
    assert f"This applies to {made} of 8 replicates. Not used for it: robust.se." in sim.table(old)
    new = resume("replicates=12")
    assert_array_equal(new.lower.isel(replicate=slice(8)), old.lower)
    assert_allclose(new.rejection, (new.test_decision.fillna(0) + (new.pvalue <= 0.05)).mean("replicate"))


BEFORE_READINGS = """
import numpy as np
def draw(n, rng, delta=0.5): return rng.normal(delta, 1, n)
def truth(delta): return delta
def wald(x): return {"estimate": x.mean(), "se": x.std(), "ci.lb": x.min()}
def gappy(x): return {"estimate": x.mean(), "lower": np.nan if x[0] > 1 else x.min(), "upper": x.max()}
def decides(x): return wald(x) | {"reject": x[0] > 0}
"""


def run_with(release, design, methods):
    config = {"design": design, "methods": list(methods), "n": 5, "replicates": 20}
    config["method"] = {name: {"_target_": target} for name, target in methods.items()}
    Path("conf/experiment/old.yaml").write_text(json.dumps(config))
    finish(start("run --config-dir conf experiment=old cluster=serial out=a.zarr", env=release))


@pytest.mark.slow
@pytest.mark.xdist_group("released")
def test_a_store_of_format_3_says_what_is_wrong_in_it_and_is_mended(third_release, run, resume, cli):
    Path("old.py").write_text(BEFORE_READINGS)
    design = {"_target_": "old.draw", "truth": {"_target_": "old.truth"}}
    run_with(third_release, design, {name: f"old.{name}" for name in ("wald", "gappy", "decides")})
    before, old = contents("a.zarr"), sim.load("a.zarr").compute()
    assert (old.attrs["format_version"], old.truth.item()) == (3, 0)
    text = cli("summary a.zarr")[1]
    assert all(words in text for words in ("wald, decides: An earlier covsim", "--retry-failed", "assumes normal"))
    assert contents("a.zarr") == before
    with pytest.raises(sim.InputError, match=r"may have misread the method's result.*redo=\['decides'\]"):
        resume()
    with pytest.warns(UserWarning) as said:
        resume("replicates=30", redo="decides")
    messages = " ".join(str(warning.message) for warning in said)
    assert "the truth has changed" in messages and "Add retry_failed=True" in messages
    mended = resume(retry_failed=True)
    assert_same_cube(mended, run("experiment=old replicates=30", "clean.zarr"))
    assert "This applies to 10 of 30 replicates. Not used for it: ci.lb." in sim.table(mended)


@needs_r
@pytest.mark.slow
@pytest.mark.xdist_group("released")
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) >= "2.5.0", reason="that release cannot call R with this NumPy")
def test_a_store_of_format_3_keeps_the_generator_that_r_really_used(third_release, resume):
    Path("old.R").write_text('RNGkind("L\'Ecuyer-CMRG")\ndraw <- function(n) rnorm(n)\nf <- function(x) x[1]')
    run_with(third_release, {"_target_": "old.R::draw", "truth": 0}, {"f": "old.R::f"})
    old = sim.load("a.zarr").compute()
    for replicates in (25, 30):
        assert_array_equal(resume(replicates=replicates).estimate.isel(replicate=slice(20)), old.estimate)
    assert sim.replay("a.zarr", 3).methods["f"].matches
    assert (resume(redo="f").estimate.isel(replicate=slice(20)) != old.estimate).all()
