"""Redoing, dropping and retrying; joining stores; and mending a store's own files."""

import json
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sim
from sim.store.journal import Block, Marker, as_lines, read_journal
from tests.sim.conftest import assert_same_cube, contents, edit, start

pytestmark = pytest.mark.slow

TOY = "experiment=toy"


def calls():
    return len(Path("calls.txt").read_text())


def outcomes(store="a.zarr"):
    return [run["outcome"] for run in json.loads(sim.load(store).attrs["runs"])]


@pytest.fixture
def resume(scheduler):
    return lambda words="", store="a.zarr", **more: sim.resume(
        store, *words.split(), *scheduler, progress=False, **more
    )


def test_redo_and_drop_leave_the_other_methods_alone(run, cli, scheduler, resume):
    study = f"{TOY} methods=[counted,resampled,fussy] n=10,20"
    run(study)
    edit("size=(20,", "size=(30,")
    before, counted = contents("a.zarr"), calls()
    status, _, errors = cli("resume a.zarr")
    assert (status, "--redo resampled" in errors, "--drop resampled" in errors) == (2, True, True)
    assert contents("a.zarr") == before
    edit("def fussy", "def gone")
    assert "add --drop fussy" in cli("resume a.zarr --redo resampled")[2]
    for _ in range(2):
        assert cli("resume a.zarr --redo resampled --drop fussy", *scheduler)[0] == 0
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


def test_retry_failed_computes_only_the_failures(run, cli, resume):
    edit(
        'raise ArithmeticError("<b>too large</b>")\n    return usual(x)', "raise ArithmeticError\n    return counted(x)"
    )
    study = f"{TOY} methods=[fussy,resampled] replicates=400"
    failed = run(study).failed[0, 0].item()
    assert resume(retry_failed=True).failed[0, 0].item() == failed > 40
    edit("if x[0, 0] > limit:", "if x[0, 0] > 2 * limit:")
    status, _, errors = cli("resume a.zarr")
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
    assert failed <= calls() - before <= failed + 7


@pytest.mark.parametrize("flag", ["--redo fussy", "--drop fussy", "--retry-failed"])
def test_a_repair_survives_kills(run, cli, scheduler, flag):
    edit("if x[0, 0] > limit:", 'if x[0, 0] > limit and not Path(__file__).with_name("ok").exists():')
    old = run(f"{TOY} methods=[fussy,resampled] replicates=2000").compute()
    Path("ok").touch()
    rng, journal = random.Random(flag), Path("a.zarr/replicates/study.json")
    for pause in (0.002, 0.5):
        before, driver = journal.stat().st_mtime_ns, start(f"resume a.zarr {flag}", *scheduler)
        while journal.stat().st_mtime_ns == before and driver.poll() is None:
            time.sleep(0.0005)
        time.sleep(pause * rng.random())
        driver.kill(), driver.communicate()
        now = sim.load("a.zarr")
        assert_same_cube(now.sel({"method": ["resampled"]}), old.sel({"method": ["resampled"]}))
        assert (now.completed + now.failed == now.replicate_failed.count("replicate")).all()
    assert cli("resume a.zarr", *scheduler)[0] == 0  # the repair is remembered
    methods = "[resampled]" if "drop" in flag else "[fussy,resampled]"
    assert_same_cube("a.zarr", run(f"{TOY} methods={methods} replicates=2000", "clean.zarr"))


def test_merge_joins_scenarios_methods_and_replicates_and_resumes(run, cli, resume):
    run(f"{TOY} methods=[fussy] n=10,20 replicates=37")
    run(f"{TOY} methods=[resampled,fussy] n=20,30 replicates=70", "b.zarr")
    before = contents("a.zarr") | contents("b.zarr")
    status, output, _ = cli("merge a.zarr b.zarr --out c.zarr")
    assert (status, "covsim resume" in output, contents("a.zarr") | contents("b.zarr") == before) == (0, True, True)
    merged = sim.load("c.zarr").sel({"method": ["fussy", "resampled"]})
    assert (merged.completed + merged.failed).values.tolist() == [[37, 0], [70, 70], [70, 70]]
    assert_same_cube(merged.sel(n=[20, 30]), sim.load("b.zarr").sel({"method": ["fussy", "resampled"]}))
    clean = run(f"{TOY} methods=[resampled,fussy] n=10,20,30 replicates=70", "clean.zarr")
    assert_same_cube(resume(store="c.zarr"), clean)
    assert "exists" in cli("merge a.zarr b.zarr --out c.zarr")[2]


def test_merge_refuses_conflicts_by_name(run, cli, resume):
    def refusal():
        status, _, errors = cli("merge a.zarr b.zarr --out c.zarr")
        assert (status, list(Path().glob("*c.zarr*"))) == (2, [])
        shutil.rmtree("b.zarr")
        return errors

    edit("    return Z *", '    return float(Path(__file__).with_name("z.txt").read_text()) *')
    Path("z.txt").write_text("1.96")
    study = f"{TOY} methods=[usual] replicates=8"
    run(study)
    run(f"{study} seed=2 n=20", "b.zarr")
    assert "seed is 1 in a.zarr but 2 in b.zarr. To keep both as scenarios, add --along seed" in refusal()
    run(f"{study} design.mean=1 n=20", "b.zarr")
    sim.merge("a.zarr", "b.zarr", out="d.zarr", along="design.mean")
    assert sim.load("d.zarr").completed.values.ravel().tolist() == [8, 0, 0, 8]
    assert "design.mean is 0" in refusal()
    assert_same_cube(resume(store="d.zarr"), run(f"{study} design.mean=0,1 n=10,20", "clean.zarr"))
    Path("z.txt").write_text("2")
    run(study, "b.zarr")
    assert "disagree on method usual: replicate 0 of n=10 differs by" in refusal()
    edit("x.std(axis=0)", "x.std(axis=0, ddof=1)")
    run(f"{study} n=20", "b.zarr")
    assert "method.usual.revision is" in refusal()


def test_merge_spreads_a_store_over_the_settings_of_a_method_it_lacks(run, cli):
    study = f"{TOY} method.fussy.limit=1,2 replicates=8"
    run(f"{study} methods=[fussy]"), run(f"{TOY} methods=[usual] replicates=8", "b.zarr")
    assert "none of the stores sets design.typo" in cli("merge a.zarr b.zarr --out c.zarr --along design.typo")[2]
    assert_same_cube(sim.merge("a.zarr", "b.zarr", out="c.zarr"), run(f"{study} methods=[fussy,usual]", "clean.zarr"))


def test_merge_makes_named_designs_a_dimension(run):
    study = "experiment=banerjee_wellner n=30 replicates=8 grid=[0.5,1]"
    run(study), run(f"{study} design=weibull", "b.zarr")
    sim.merge("a.zarr", "b.zarr", out="c.zarr")
    assert sim.status("c.zarr")["state"] == "finished"
    assert_same_cube("c.zarr", run(f"{study} design=truncated_exponential,weibull", "clean.zarr"))


@pytest.mark.parametrize("spare", [True, False])
def test_a_truncated_manifest_loses_nothing(run, resume, spare):
    run(f"{TOY} n=20 methods=[resampled] replicates=20")
    whole = run(f"{TOY} n=10,20 replicates=20").compute()
    manifest = Path("a.zarr/replicates/study.json")
    manifest.write_bytes(manifest.read_bytes()[:100])
    if spare:
        with pytest.warns(UserWarning, match="study.json is damaged"):
            assert_same_cube("a.zarr", whole)
    else:
        manifest.with_name("study.spare.json").unlink()
        with pytest.raises(sim.InputError, match="covsim resume"):
            sim.load("a.zarr")
    with pytest.warns(UserWarning, match="study.json is damaged"):
        assert_same_cube(resume(config_dir="conf"), whole)
    assert json.loads(manifest.read_text())["plan"]["replicates"] == 20
    assert outcomes() == ["finished"] * 2  # nothing was computed again


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("damage", "message"), [(lambda text: "x" + text[1:], "1 damaged line"), (lambda text: text[:-5], "lost")]
)
def test_damage_to_the_journal_is_announced_until_it_is_mended(run, cli, resume, damage, message):
    whole, journal = run(TOY).compute(), Path("a.zarr/replicates/journal.txt")
    journal.write_text(damage(journal.read_text()))
    with pytest.warns(UserWarning, match=message):
        assert sim.load("a.zarr").completed.max() < 100
    assert message in cli("status a.zarr")[1]
    with pytest.warns(UserWarning, match=message):
        resume()
    assert_same_cube("a.zarr", whole)


def test_a_block_whose_withdrawal_is_damaged_does_not_count_twice():
    old, *halves = (Marker(Block(0, (0,), start, size), 1) for start, size in ((0, 4), (0, 2), (2, 2)))
    Path("journal").write_bytes(as_lines([old]) + b"damaged\n" + as_lines(halves))
    assert read_journal(Path("journal")).markers == halves


def test_replay_tells_rounding_from_a_change(run, cli):
    edit("    return Z *", '    return float(Path(__file__).with_name("z.txt").read_text()) *')
    Path("z.txt").write_text("1.96")
    run(f"{TOY} methods=[usual] replicates=8")
    manifest = Path("a.zarr/replicates/study.json")
    manifest.write_text(manifest.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    Path("z.txt").write_text("1.960000000001")
    status, output, _ = cli("replay a.zarr --replicate 3")
    assert (status, "rounding: it differs by up to" in output, "e-13" in output) == (0, True, True)
    assert f"numpy was 1.0 and is {np.__version__} here" in output
    assert_array_equal(run(f"{TOY} methods=[usual] replicates=12").completed, 12)
    Path("z.txt").write_text("1.97")
    status, output, _ = cli("replay a.zarr --replicate 3")
    assert (status, "DIFFERS from the stored result by up to 0.00" in output) == (1, True)
