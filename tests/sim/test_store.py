"""The cube and its guarantees."""

import json
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sim
from sim.config.overrides import parse_override
from sim.config.request import new_request
from sim.execution.driver.planner import Planner
from sim.store import lock
from sim.store.counts import Counts
from sim.store.extension import reconcile
from sim.store.journal import read_journal
from sim.store.sums import SumTree, block_sums, measure_shapes
from sim.studies.coverage import STUDY
from sim.studies.protocol import Layout
from tests.conftest import ROOT
from tests.sim.conftest import assert_same_cube, contents, finish, start

TOY = "experiment=toy"


def chunk_files(store):
    return sorted(Path(store).glob("replicates/scenario*/*/*.0.0"))


def test_xarray_alone_opens_the_cube_without_a_warning(run):
    run("n=50,100 level=0.9,0.95 methods=[sen_xu,likelihood_ratio] replicates=20 bootstraps=30")
    code = (
        "import sys, xarray; cube = xarray.open_zarr('a.zarr').load(); assert 'sim' not in sys.modules\n"
        "print(cube.noncoverage.dims, cube.sel(n=50, t=0.3, level=0.9).sel({'method': 'sen_xu'}).completed.item())"
    )
    shown = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-W", "error::RuntimeWarning", "-c", code],
        capture_output=True,
        text=True,
    )
    assert (shown.stdout, shown.stderr) == ("('n', 'level', 'method', 't') 20\n", "")
    cube = xr.open_zarr("a.zarr")
    for name in ("completed", "failed", "noncoverage_count", "below_count", "above_count"):
        assert cube[name].dtype == np.int64
    assert {"truth", *(f"{name}_mcse" for name in ("noncoverage", "length", "bias", "mse"))} <= set(cube)
    assert cube.attrs["format_version"] == 2
    assert json.loads(cube.attrs["config"])["bootstraps"] == 30
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__
    assert [entry["outcome"] for entry in json.loads(cube.attrs["runs"])] == ["finished"]


def test_the_summary_is_that_of_the_replicates(run):
    cube = run(f"{TOY} methods=[fussy,resampled]").compute()
    known, error = cube.lower.notnull(), cube.estimate - cube.truth
    assert_array_equal(cube.below_count, (cube.truth < cube.lower).sum("replicate").transpose(*cube.length.dims))
    assert_array_equal(cube.noncoverage_count, cube.below_count + cube.above_count)
    assert_array_equal(cube.completed, known.sum("replicate").isel(t=0))
    assert_allclose(cube.noncoverage_mcse, np.sqrt(cube.noncoverage * (1 - cube.noncoverage) / cube.completed))
    for name, values in {"length": cube.upper - cube.lower, "bias": error, "mse": error**2}.items():
        assert_allclose(cube[name], values.mean("replicate"))
        assert_allclose(cube[f"{name}_mcse"], values.std("replicate", ddof=1) / np.sqrt(known.sum("replicate")))


def test_blocks_are_ordinary_zarr_chunks(run):
    cube, path = run(TOY), chunk_files("a.zarr")[-1]
    array = zarr.open_array(path.parent, mode="r")
    first = int(path.name.split(".")[0]) * array.chunks[0]
    assert_array_equal(array[first, :, 1:3], cube.estimate.sel(n=10, replicate=first))


@given(st.randoms(use_true_random=False), st.integers(1, 300))
def test_sums_do_not_depend_on_the_blocks_or_their_order(random, replicates):
    scalars = dict.fromkeys(("mean_bandwidth", "unstudentised_points", "failed_resamples"), ())
    variables = dict.fromkeys(("estimate", "lower", "upper"), ("t",)) | scalars
    layout = Layout({"t": [1, 2]}, variables, {"truth": (("t",), [0, 0]), "nominal": ((), 0.05)}, {"": "x"})
    rows = np.random.default_rng(replicates).lognormal(0, 5, (replicates, layout.width))
    rows[:, 0] = np.arange(replicates) % 7 == 3

    def total(largest):
        blocks, start, tree = [], 0, SumTree(measure_shapes(STUDY, layout))
        while start < replicates:
            size = random.choice(
                [s for s in (1, 2, 4, 8, 64, 256) if s <= min(largest, replicates - start) and start % s == 0]
            )
            blocks.append((start, size))
            start += size
        random.shuffle(blocks)
        for start, size in blocks:
            tree.add(start, size, block_sums(STUDY, layout, rows[start : start + size]))
        return [(a.count.tobytes(), a.total.tobytes(), a.squares.tobytes()) for a in tree.averages().values()]

    assert total(1) == total(256)


def test_numbers_depend_on_neither_workers_nor_company(run):
    common = "replicates=24 bootstraps=40 grid.points=9"
    together = run(f"{common} n=60,90 level=0.9,0.95 methods=[robust,sen_xu,naive_bootstrap,likelihood_ratio]")
    finish(start(f"run {common} n=90 methods=[naive_bootstrap,sen_xu] cluster.workers=1 out=b.zarr"))
    assert_same_cube(
        "b.zarr", together.sel(n=[90], level=0.95, drop=True).sel({"method": ["naive_bootstrap", "sen_xu"]})
    )
    assert_array_equal(*(together.estimate.sel({"method": name}) for name in ("sen_xu", "likelihood_ratio")))
    assert (run(f"{common} n=90 methods=[sen_xu] seed=2", "c.zarr").bias != sim.load("b.zarr").bias).all()


def test_extending_computes_only_what_is_missing_and_equals_one_go(run, scheduler):
    run(f"{TOY} methods=[counted] replicates=37")
    sim.resume("a.zarr", *scheduler, replicates=90, progress=False)
    run(f"{TOY} methods=[resampled] n=5 replicates=20")
    extended = run(f"{TOY} methods=[counted] level=0.95,0.8")
    checks = 2 * 8 + 6 + 6 + 8  # the trial; then before each extension, some of what is stored
    assert len(Path("calls.txt").read_text()) == 100 * 2 * 2 + checks
    assert_same_cube(extended, run(f"{TOY} methods=[counted,resampled] n=10,5 level=0.8,0.95", "b.zarr"))


def test_designs_and_grids_can_be_swept_and_extended(run, scheduler):
    run("experiment=banerjee_wellner n=30 replicates=8 grid=[0.5,1],[1,1.5]")
    cube = sim.resume("a.zarr", "design=truncated_exponential,weibull", *scheduler, progress=False)
    assert cube.noncoverage.sizes == {"n": 1, "design": 2, "grid": 2, "method": 1, "t": 3}
    first = cube.sel(n=30, design="weibull").isel(grid=0, method=0)
    assert first.length.isnull().values.tolist() == first.lower[0].isnull().values.tolist() == [False, False, True]
    assert_allclose(*cube.lower.sel(t=1).transpose("grid", ...))


def test_a_finished_study_is_left_alone(run, cli):
    run(TOY)
    before = contents("a.zarr")
    assert "Nothing was left" in cli(f"run --config-dir conf {TOY} replicates=50 out=a.zarr")[1]
    assert contents("a.zarr") == before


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


def test_failures_are_data(run, cli):
    cube = run(f"{TOY} methods=[fussy,usual]")
    failed = cube.replicate_failed.sel(n=10).values
    assert cube.failed.values.tolist() == [[failed[0].sum(), 0]]
    assert 5 < failed[0].sum() < 30
    assert_array_equal(cube.lower[0, 0].values[failed[0] == 0], cube.lower[0, 1].values[failed[0] == 0])
    assert cube.lower[0, 0].isnull().all("t").values.tolist() == (failed[0] == 1).tolist()
    assert sim.status("a.zarr")["failures"] == [
        {
            "scenario": {"n": 10},
            "method": "fussy",
            "reason": "ArithmeticError: <b>too large</b>",
            "count": failed[0].sum(),
        }
    ]
    assert "results failed" in cli("summary a.zarr")[1]
    assert "too large" in cli("status a.zarr")[1]


def test_if_everything_fails_the_run_stops_and_can_be_corrected(run):
    with pytest.raises(sim.InputError, match=r"every replicate.*too large"):
        run(f"{TOY} methods=[fussy] method.fussy.limit=-99 replicates=1000000")
    assert sim.status("a.zarr")["done"] < 10_000
    assert run(f"{TOY} methods=[fussy] method.fussy.limit=99").completed.item() == 100


def test_a_method_that_only_ever_failed_can_be_corrected(run):
    run(f"{TOY} methods=[usual,fussy] method.fussy.limit=-99")
    assert_same_cube(run(f"{TOY} methods=[usual,fussy]"), run(f"{TOY} methods=[usual,fussy]", "b.zarr"))


@pytest.mark.parametrize("damage", ["truncate", "delete", "flip", "journal line", "journal tail", "journal", "summary"])
def test_damage_is_found_and_repaired(run, damage):
    run(TOY)
    shutil.copytree("a.zarr", "copy.zarr")
    chunk, journal = chunk_files("copy.zarr")[-1], Path("copy.zarr/replicates/journal.txt")
    content = chunk.read_bytes()
    {
        "truncate": lambda: chunk.write_bytes(content[:-9]),
        "delete": lambda: shutil.rmtree(chunk.parent),
        "flip": lambda: chunk.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:]),
        "journal line": lambda: journal.write_text(journal.read_text().replace('"start":1,', '"start":9,')),
        "journal tail": lambda: journal.write_bytes(journal.read_bytes()[:-5]),
        "journal": journal.unlink,
        "summary": lambda: Path("copy.zarr/length/0.0.0").write_bytes(b"x"),
    }[damage]()
    if damage in ("truncate", "delete", "flip"):
        with pytest.raises(sim.InputError, match="missing or damaged"):
            sim.load("copy.zarr").lower.compute()
    Path("copy.zarr").rename("moved.zarr")
    assert_same_cube(run(TOY, "moved.zarr"), "a.zarr")
    assert_same_cube(xr.open_zarr("moved.zarr"), xr.open_zarr("a.zarr"))
    assert sim.status("moved.zarr")["state"] == "finished"


def test_uncommitted_replicates_are_masked(run):
    run(TOY)
    journal = Path("a.zarr/replicates/journal.txt")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:3]))
    cube = sim.load("a.zarr")
    assert cube.lower.chunks is not None
    assert 3 <= cube.completed[0, 0] == cube.lower[0, 0, :, 0].count() == cube.replicate_failed[0, 0].count() < 100
    assert sim.status("a.zarr")["state"] == "stopped"


@pytest.mark.parametrize("file", [".zattrs", "replicates/study.json"])
def test_a_newer_format_is_refused_by_name(run, cli, file):
    run(f"{TOY} replicates=4")
    path = Path("a.zarr", file)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 3}))
    for command in ("status a.zarr", "summary a.zarr", "resume a.zarr", "run out=a.zarr"):
        status, _, errors = cli(command)
        assert (status, "format version 3" in errors) == (2, True)


def test_target_mcse_stops_at_the_first_checkpoint_that_meets_it(run, scheduler):
    study = f"{TOY} n=3,30 replicates=5000"
    stopped, full = run(f"{study} target_mcse=0.011"), run(study, "full.zarr").compute()
    counts = (
        ((full.truth < full.lower) | (full.truth > full.upper)).cumsum("replicate").isel(replicate=slice(99, None, 100))
    )
    sizes = counts.replicate + 1
    worst = np.sqrt(counts / sizes * (1 - counts / sizes) / sizes).max(["method", "t"])
    assert stopped.planned.values.tolist() == (100 + 100 * (worst <= 0.011).argmax("replicate")).values.tolist()
    assert stopped.planned[0] > stopped.planned[1] > 100
    assert (stopped.completed == stopped.planned).all()
    run(f"{study} target_mcse=0.02 methods=[usual]", "steps.zarr")
    assert_same_cube(
        sim.resume("steps.zarr", "target_mcse=0.011", "methods=[resampled]", *scheduler, progress=False), stopped
    )
    assert run(f"{TOY} replicates=250 target_mcse=0.001", "capped.zarr").completed.values.tolist() == [[250, 250]]


def test_a_live_writer_on_another_host_blocks_and_a_dead_one_does_not(run, monkeypatch):
    """Without shared file locks, all that one host sees of another is the heartbeat."""
    run(f"{TOY} replicates=4")
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 2.0)
    beat = (
        "import json, time\nfile = open('a.zarr/replicates/lock.json', 'r+')\nwhile True:\n"
        "    file.seek(0); file.write(json.dumps(dict(host='far', pid=1, token='x', time=time.time())).ljust(1024))\n"
        "    file.flush(); print(flush=True); time.sleep(0.3)"
    )
    with subprocess.Popen([sys.executable, "-c", beat], stdout=subprocess.PIPE) as other:
        try:
            other.stdout.readline()
            assert sim.status("a.zarr")["state"] == "running"
            with pytest.raises(sim.InputError, match="process 1 on far"):
                run(TOY)
        finally:
            other.kill()
    assert (run(TOY).completed == 100).all()


def test_a_writer_that_lost_its_lock_commits_nothing():
    path = Path("lock.json")
    mine = lock.WriterLock(path, "store")
    with path.open("r+") as file:
        file.write(json.dumps({"host": "far", "token": "x", "time": time.time()}).ljust(1024))
    with pytest.raises(lock.LockLostError):
        mine.check()
    mine.release()
    assert json.loads(path.read_text())["host"] == "far"


def test_the_frozen_store_of_format_1_opens_and_resumes(run, scheduler):
    shutil.copytree(ROOT / "tests/fixtures/format1.zarr", "old.zarr")
    with warnings.catch_warnings(action="error", category=UserWarning):
        plain, old = xr.open_zarr("old.zarr").load(), sim.load("old.zarr").compute()
    assert (plain.completed == 6).all()
    assert_allclose(plain.length, (old.upper - old.lower).mean("replicate"))
    assert sim.status("old.zarr")["state"] == "finished"
    resumed = sim.resume("old.zarr", *scheduler, replicates=10, progress=False)
    assert_array_equal(resumed.lower.isel(replicate=slice(6)), old.lower)
    # Another processor may round differently, so a fresh run is close, not identical.
    fresh = run("methods=[sen_xu,likelihood_ratio] n=30,60 bootstraps=20 grid=[0.5,1] replicates=10")
    assert_allclose(resumed.lower, fresh.lower, atol=1e-9)


def test_a_store_whose_journal_is_lost_is_not_replaced(run):
    run(f"{TOY} replicates=8")
    Path("a.zarr/replicates/journal.txt").unlink()
    with pytest.raises(sim.InputError, match="seed is 1 in the store"):
        run(f"{TOY} seed=2")


def test_a_plan_can_be_cut_back_and_an_unstarted_one_extended(run, scheduler):
    with pytest.warns(UserWarning, match="time limit"):
        run(f"{TOY} replicates=5000 time_limit=0.001")
    resumed = sim.resume("a.zarr", *scheduler, n=20, replicates=10, progress=False)
    assert_same_cube(resumed, run(f"{TOY} n=10,20 replicates=10", "b.zarr"))


def test_a_block_is_sized_by_the_cost_of_its_own_methods(run):
    run(f"{TOY} methods=[usual] replicates=64")
    manifest = reconcile(
        Path("a.zarr"), new_request([parse_override(w) for w in (TOY, "replicates=999")], ["conf"]).plan
    ).manifest
    planner, sizes = Planner(Counts(manifest, read_journal(Path("a.zarr/replicates/journal.txt"))[0])), {1: [], 2: []}
    while block := planner.take(1, 1.0):
        sizes[len(block.methods)].append(block.size)
        planner.finished(block, block.size * (1e-6 if len(block.methods) == 1 else 5.0))
    assert (max(sizes[1]), max(sizes[2])) == (32, 1)
