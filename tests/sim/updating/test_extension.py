import json
import random
import time
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sim
from tests.tools import assert_same_cube, contents, edit, start
from tests.toys import TOY, outcomes


def calls():
    return len(Path("calls.txt").read_text())


@pytest.mark.slow
def test_redo_and_drop_leave_the_other_methods_alone(run, cli, resume):
    study = f"{TOY} methods=[counted,resampled,fussy] n=10,20"
    run(study)
    edit("size=(20,", "size=(30,")
    before = contents("a.zarr")
    status, _, errors = cli(f"run --config-dir conf {study} out=a.zarr")
    assert (status, "--redo resampled" in errors, "--drop resampled" in errors) == (2, True, True)
    assert contents("a.zarr") == before
    edit("def fussy", "def gone")
    assert "add --drop fussy" in cli(f"run --config-dir conf {TOY} methods=[resampled] out=a.zarr --redo resampled")[2]
    counted = calls()
    for _ in range(2):
        assert cli("resume a.zarr --redo resampled --drop fussy", "cluster=serial")[0] == 0
    assert calls() - counted < 40  # only the checks
    assert outcomes()[:3] == ["finished", "redo resampled, drop fussy", "finished"]
    clean = run(f"{TOY} methods=[counted,resampled] n=10,20", "clean.zarr")
    assert_same_cube("a.zarr", clean)
    assert_same_cube(resume(drop="counted"), clean.sel({"method": ["resampled"]}))
    assert_same_cube(xr.open_zarr("a.zarr"), xr.open_zarr("clean.zarr").sel({"method": ["resampled"]}))
    assert not list(Path("a.zarr").glob("replicates/scenario*/methods0*/*.0.0"))  # its space is freed
    for words, message in (("--drop resampled", "every method"), ("--redo usual", "unknown method of the store")):
        assert message in cli(f"resume a.zarr {words}")[2]


def test_redo_takes_edits_of_the_methods_file_and_keeps_overrides(run, resume):
    Path("conf/method/fussy.yaml").write_text("_target_: mine.fussy\nlimit: 1\nstream: a\n")
    run(f"{TOY} methods=[fussy] method.fussy.stream=b replicates=20")
    edit("limit: 1", "limit: 9", "conf/method/fussy.yaml")
    cube = resume(redo=["fussy"])
    assert json.loads(cube.attrs["config"])["method"]["fussy"] == {"_target_": "mine.fussy", "limit": 9, "stream": "b"}
    assert cube.failed.item() == 0


def test_a_method_whose_setting_is_swept_can_be_dropped(run, resume):
    run(f"{TOY} methods=[usual,fussy] method.fussy.limit=1,2 replicates=8")
    resume(drop="fussy")
    assert resume("replicates=12").completed.values.tolist() == [[[12], [12]]]


@pytest.mark.slow
def test_retry_failed_computes_only_the_failures(run, cli, resume):
    edit(
        'raise ArithmeticError("<b>too large</b>")\n    return usual(x)', "raise ArithmeticError\n    return counted(x)"
    )
    study = f"{TOY} methods=[fussy,resampled] replicates=400"
    failed = run(study).failed[0, 0].item()
    assert resume(retry_failed=True).failed[0, 0].item() == failed > 40
    edit("if x[0, 0] > limit:", "if x[0, 0] > 2 * limit:")
    status, _, errors = cli(f"run --config-dir conf {study} out=a.zarr")
    assert (status, "--retry-failed" in errors) == (2, True)
    retried = resume(retry_failed=True)
    assert 0 < retried.failed[0, 0] < failed
    assert_same_cube(retried, run(study, "clean.zarr"))
    assert outcomes() == ["finished", *["retry failed", "finished"] * 2]


def test_a_retry_after_passing_trouble_repeats_no_completed_call(run, resume):
    edit(
        "    if x[0, 0] > limit:",
        '    counted(x)\n    if x[0, 0] > limit and not Path(__file__).with_name("ok").exists():',
    )
    failed = run(f"{TOY} methods=[fussy] replicates=400").failed.item()
    Path("ok").touch()
    before = calls()
    assert resume(retry_failed=True).failed.item() == 0
    assert failed <= calls() - before <= 1.5 * failed  # the rest are checks and controls


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--redo fussy", "--drop fussy", "--retry-failed"])
def test_a_repair_survives_kills(run, cli, flag):
    edit("if x[0, 0] > limit:", 'if x[0, 0] > limit and not Path(__file__).with_name("ok").exists():')
    old = run(f"{TOY} methods=[fussy,resampled] replicates=2000").compute()
    Path("ok").touch()
    rng, journal = random.Random(flag), Path("a.zarr/replicates/study.json")
    for pause in (0.002, 0.5):
        before, driver = journal.stat().st_mtime_ns, start(f"resume a.zarr {flag}", "cluster=serial")
        while journal.stat().st_mtime_ns == before and driver.poll() is None:
            time.sleep(0.0005)
        time.sleep(pause * rng.random())
        driver.kill(), driver.communicate()
        now = sim.load("a.zarr")
        assert_same_cube(now.sel({"method": ["resampled"]}), old.sel({"method": ["resampled"]}))
        assert (now.completed + now.failed == now.replicate_failed.count("replicate")).all()
    assert cli("resume a.zarr", "cluster=serial")[0] == 0  # the repair is remembered
    methods = "[resampled]" if "drop" in flag else "[fussy,resampled]"
    assert_same_cube("a.zarr", run(f"{TOY} methods={methods} replicates=2000", "clean.zarr"))


@pytest.mark.slow
def test_extending_computes_only_what_is_missing_and_equals_one_go(run):
    run(f"{TOY} methods=[counted] replicates=37")
    sim.resume("a.zarr", "cluster=serial", replicates=90, progress=False)
    run(f"{TOY} methods=[resampled] n=5 replicates=20")
    extended = run(f"{TOY} methods=[counted] level=0.95,0.8")
    checks = 2 * 8 + 6 + 6 + 8  # the trial; then before each extension, some of what is stored
    controls = calls() - 100 * 2 * 2 - checks
    assert 0 < controls < 20  # their number depends on the sizes of the blocks
    assert_same_cube(extended, run(f"{TOY} methods=[counted,resampled] n=10,5 level=0.8,0.95", "b.zarr"))


def test_designs_and_grids_can_be_swept_and_extended(run):
    run("experiment=banerjee_wellner n=30 replicates=8 grid=[0.5,1],[1,1.5]")
    cube = sim.resume("a.zarr", "design=truncated_exponential,weibull", "cluster=serial", progress=False)
    assert cube.noncoverage.sizes == {"n": 1, "design": 2, "grid": 2, "method": 1, "t": 3}
    first = cube.sel(n=30, design="weibull").isel(grid=0, method=0)
    assert first.length.isnull().values.tolist() == first.lower[0].isnull().values.tolist() == [False, False, True]
    assert_allclose(*cube.lower.sel(t=1).transpose("grid", ...))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("seed=2", "seed is 1 in the store but 2 now"),
        ("level=0.9,0.8", "level is 0.95 in the store but 0.8 now"),
        ("bootstraps=5 n=20", "bootstraps is 1000 in the store but 5 now"),
        ("design.mean=1", "design.mean is 0 in the store but 1 now"),
        ("method.fussy.limit=2", "method.fussy.limit is 1 in the store but 2 now"),
        ("grid=[1,3]", r"grid is \[1, 2\] in the store but \[1, 3\] now"),
    ],
)
def test_another_study_is_refused_by_key(run, change, message):
    run(f"{TOY} methods=[fussy] replicates=8")
    before = contents("a.zarr")
    with pytest.raises(sim.InputError, match=message):
        run(f"{TOY} methods=[fussy] {change}")
    assert contents("a.zarr") == before


def test_revisions_are_never_mixed(run):
    run("experiment=banerjee_wellner n=20 replicates=4")
    manifest = Path("a.zarr/replicates/study.json")
    manifest.write_text(manifest.read_text().replace('"revision": 1', '"revision": 0'))
    with pytest.raises(sim.InputError, match=r"likelihood_ratio\.revision is 0 in the store but 1 now"):
        run("experiment=banerjee_wellner n=20 replicates=8")
    assert sim.load("a.zarr").completed.item() == 4


def test_a_method_that_only_ever_failed_can_be_corrected(run):
    run(f"{TOY} methods=[usual,fussy] method.fussy.limit=-99")
    assert_same_cube(run(f"{TOY} methods=[usual,fussy]"), run(f"{TOY} methods=[usual,fussy]", "b.zarr"))


def test_a_store_whose_journal_is_lost_is_not_replaced(run):
    run(f"{TOY} replicates=8")
    Path("a.zarr/replicates/journal.txt").unlink()
    with pytest.raises(sim.InputError, match="seed is 1 in the store"):
        run(f"{TOY} seed=2")


def test_a_plan_can_be_cut_back_and_an_unstarted_one_extended(run):
    with pytest.warns(UserWarning, match="time limit"):
        run(f"{TOY} replicates=5000 time_limit=0.001")
    resumed = sim.resume("a.zarr", "cluster=serial", n=20, replicates=10, progress=False)
    assert_same_cube(resumed, run(f"{TOY} n=10,20 replicates=10", "b.zarr"))
