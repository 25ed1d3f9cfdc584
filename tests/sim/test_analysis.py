import io
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import sim
from sim.analysis import tables
from sim.analysis.figures.style import method_styles
from sim.analysis.measures import wilson
from tests.sim.conftest import assert_same_cube


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def worked(run):
    """Four replicates whose estimates are −3, 0, 1, 4 at t = 1 and 0 at t = 2; the truth is 0."""
    firsts = run("experiment=toy replicates=4", "probe.zarr", methods={"first": lambda x: (x[0], x[0])}).lower.values
    estimates = dict(zip(firsts[0, 0, :, 0].tolist(), (-3.0, 0.0, 1.0, 4.0), strict=True))

    def method(half):
        def interval(x):
            estimate = np.array([estimates[x[0, 0]], 0])
            return estimate, estimate - half, estimate + half

        return interval

    return run("experiment=toy replicates=4 level=0.9", methods={"narrow": method(0.75), "wide": method(3.5)})


def figures_of(table, method="narrow"):
    return {row.measure: (row.value, row.mcse) for row in table[table.method == method].itertuples()}


def test_measures_at_a_point_worked_by_hand(worked):
    sd = np.sqrt(25 / 3)
    expected = {
        "noncoverage": (3 / 4, np.sqrt(3 / 64)),
        "below": (1 / 2, 1 / 4),  # the truth is below the intervals around 1 and 4
        "above": (1 / 4, np.sqrt(3 / 64)),
        "bias_eliminated_coverage": (1 / 2, 1 / 4),  # the mean estimate is 0.5
        "simultaneous_noncoverage": (3 / 4, np.sqrt(3 / 64)),
        "length": (1.5, 0),
        "interval_score": (1.5 + 20 * 5.75 / 4, 20 * np.std([2.25, 0, 0.25, 3.25], ddof=1) / 2),
        "bias": (0.5, sd / 2),
        "empirical_se": (sd, sd / np.sqrt(6)),
        "mse": (6.5, np.sqrt(169 / 12)),
    }
    found = figures_of(sim.summarise(worked, at=1))
    assert found.keys() == expected.keys()
    for name, figures in expected.items():
        assert_allclose(found[name], figures, err_msg=name)
        if name in worked:
            point = worked.sel(n=10, t=1).isel(method=0)
            assert_allclose([point[name], point[f"{name}_mcse"]], figures, err_msg=name)


def test_averages_and_paired_differences_worked_by_hand(worked):
    averaged = figures_of(sim.summarise(worked, between=(0, 5)))
    assert_allclose(averaged["noncoverage"], (3 / 8, 1 / 8))  # per replicate: ½, 0, ½, ½
    assert_allclose(averaged["empirical_se"][0], np.sqrt(25 / 3) / 2)
    paired = sim.summarise(worked, at=1, versus="wide")
    assert_allclose(figures_of(paired)["noncoverage"], (1 / 2, np.sqrt(1 / 12)))  # 1, 0, 1, 0
    assert figures_of(paired)["length"] == (-5.5, 0)
    assert figures_of(paired)["mse"] == (0, 0)
    assert paired.set_index("measure").flag[["noncoverage", "length"]].tolist() == ["", "low"]


def test_wilson_limits_and_flags(worked):
    assert_allclose(wilson(81 / 263, 263), (0.2553, 0.3662), atol=5e-5)  # Newcombe (1998), example 1
    table = sim.summarise(worked, at=1, measures=["noncoverage"])
    assert table.flag.tolist() == ["high", ""]
    assert_allclose(table.loc[0, ["lower", "upper"]].astype(float), wilson(0.75, 4))


def test_summary_formats(worked, cli):
    assert "0.75 (0.22)+" in cli("summary a.zarr --at 1")[1]
    assert "| narrow |" in cli("summary a.zarr --format markdown")[1]
    assert r"worst\_point" in cli("summary a.zarr --format latex")[1]
    table = pd.read_csv(io.StringIO(cli("summary a.zarr --range 1,2 --format csv method=wide")[1]))
    assert (len(table), set(table.method)) == (10, {"wide"})
    assert cli("summary a.zarr --out t.tex")[0] == 0
    assert Path("t.tex").read_text().startswith(r"\begin{tabular}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("summary a.zarr --at 1.4", "the nearest is 1"),
        ("summary a.zarr --range 5,6", "no grid point"),
        ("summary a.zarr --measures power", "unknown measure"),
        ("summary a.zarr n=11", "no n=11"),
        ("summary a.zarr size=1", "unknown dimension"),
        ("summary nowhere.zarr", "there is no store"),
        ("status conf", "not a covsim store"),
        ("plot a.zarr --kind pie", "unknown figure"),
        ("plot a.zarr --kind rate", "two sample sizes"),
        ("plot a.zarr --at 1", "takes no option at"),
        ("plot a.zarr --out a.doc", "cannot tell the format"),
        ("plot a.zarr --out mine.py/a.png", "cannot write"),
        ("export a.zarr --out a.zarr/x.csv", "would change the input"),
        ("replay a.zarr --replicate 4", "from 0 to 3"),
    ],
)
def test_bad_requests(run, cli, words, message):
    run("experiment=toy replicates=4")
    status, _, errors = cli(words)
    assert (status, message in errors, errors.count("\n")) == (2, True, 1)


def test_users_text_stays_text():
    table = pd.DataFrame({"method": ["=cmd|x", "a_b & 5% <i>"], "bias": [-1.5, 2.0]})
    assert tables.render(table, "csv").splitlines()[1] == "'=cmd|x,-1.5"
    assert r"=cmd\|x" in tables.render(table, "markdown")
    assert r"a\_b \& 5\% $<$i$>$" in tables.render(table, "latex")


def test_figures(run, cli):
    cube = run("methods=[sen_xu,likelihood_ratio] n=50,100 replicates=30 bootstraps=20 grid.points=9")
    panels = sim.plot(cube)
    lines = {line.get_label(): line for line in panels[1].lines}
    assert [axes.get_title() for axes in panels] == ["n = 50", "n = 100"]
    assert_array_equal(lines["sen_xu"].get_ydata(), cube.noncoverage[1, 0])
    assert set(lines["nominal"].get_ydata()) == {0.05}
    assert_allclose(
        panels[1].collections[0].get_paths()[0].vertices[:, 1].max(), 0.05 + 1.96 * np.sqrt(0.0475 / 30), rtol=1e-4
    )
    own = pyplot.subplots()[1]
    assert sim.plot(cube.sel({"n": 100, "method": "sen_xu"}), "length", ax=own) is own
    assert own.lines[0].get_color() == lines["sen_xu"].get_color()
    assert "length" in own.get_ylabel()
    slope = np.log2(np.sqrt(cube.mse[1, 0].mean() / cube.mse[0, 0].mean()))
    assert f"{slope:.2f}" in sim.plot(cube, "rate").get_legend().get_texts()[0].get_text()
    assert {"MLE", "SMLE", "truth"} <= {line.get_label() for line in sim.plot(cube, "band", replicate=3)[0].lines}
    missed = sim.plot(cube, "zip", at=1)[0].collections[1].get_segments()
    assert len(missed) == cube.noncoverage_count.sel(t=1)[0, 0]
    assert len(sim.plot(xr.open_zarr("a.zarr"), "bias")) == 2
    for suffix, start in ((".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        assert cli(f"plot a.zarr --kind heatmap --out f{suffix}")[0] == 0
        assert Path(f"f{suffix}").read_bytes().startswith(start)


def test_eight_methods_have_eight_colours():
    names = ["sen_xu", "robust", "likelihood_ratio", *"abcde"]
    assert len({style["color"] for style in method_styles(names).values()}) == 8


@pytest.mark.parametrize("lines", [0, 3])
def test_an_incomplete_study_says_so_everywhere(run, cli, lines):
    run("experiment=toy n=5,10")
    journal = Path("a.zarr/replicates/journal.txt")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:lines]))
    assert "Incomplete study" in sim.plot("a.zarr")[0].figure.get_suptitle()
    assert "Incomplete study" in cli("summary a.zarr --at 1")[1]
    assert "Incomplete study" in sim.report("a.zarr", "r.html").read_text()
    assert len(pd.read_csv(sim.export("a.zarr", "r.csv", replicates=True))) == 2 * sim.load("a.zarr").completed.sum()


def test_exports(run):
    cube = run("experiment=toy n=5,10 methods=[fussy,usual]")
    for read, name in ((partial(pd.read_csv, engine="pyarrow"), "x.csv"), (pd.read_parquet, "x.parquet")):
        rows = (
            read(sim.export("a.zarr", name, replicates=True)).set_index(["n", "method", "replicate", "t"]).sort_index()
        )
        assert_array_equal(rows.upper, cube.upper.values.ravel())
        assert rows.failure.fillna("").str.contains("too large").tolist() == rows.upper.isna().tolist()
        summary = read(sim.export("a.zarr", name)).query("measure == 'length'")
        assert_allclose(summary[["value", "mcse"]].T, [cube.length.values.ravel(), cube.length_mcse.values.ravel()])
    with xr.open_dataset(sim.export("a.zarr", "x.nc", replicates=True)) as exported:
        assert_same_cube(exported.drop_vars("method"), cube.drop_vars("method"))


def test_replay(run, cli):
    cube = run("experiment=toy n=5,10 methods=[fussy,resampled]")
    failed = int(cube.replicate_failed.sel(n=10)[0].values.argmax())
    status, output, _ = cli(f"replay a.zarr --replicate {failed} n=10 --save x.csv --plot x.png")
    assert status == 0
    assert all(part in output for part in ("fails as it did", "Traceback", "in fussy", "resampled: matches"))
    assert_allclose(pd.read_csv("x.csv").mean(), cube.estimate.sel(n=10, replicate=failed)[1])
    assert Path("x.png").exists()
    Path("elsewhere").mkdir()
    for name in ("conf", "mine.py"):
        shutil.move(name, "elsewhere")
    assert cli("replay a.zarr --replicate 1 --method resampled --config-dir elsewhere/conf")[0] == 0


def test_dry_run_counts_what_is_missing_and_writes_nothing(run, cli):
    status, output, _ = cli("run --config-dir conf experiment=toy out=a.zarr --dry-run")
    assert (status, Path("a.zarr").exists()) == (0, False)
    assert all(part in output for part in ("100 replicates to run", "core-hours", "MB of disk"))
    run("experiment=toy")
    assert "150 replicates to run" in cli("resume a.zarr replicates=250 --dry-run")[1]


def test_a_selection_of_replicates_is_summarised_on_its_own(worked):
    some = worked.isel(replicate=slice(1, 3))  # the estimates 0 and 1
    assert_allclose(figures_of(sim.summarise(some, at=1, measures="empirical_se"))["empirical_se"][0], np.sqrt(0.5))
    assert "replicate = 1" in sim.plot(some, "band")[0].get_title()


def test_a_band_is_judged_by_the_whole_curve(run, cli):
    def first_point_misses_often(x):
        return np.array([x[0, 0] - 1.6, -9]), np.array([x[0, 0] + 1.6, 9])

    cube = run("experiment=toy replicates=1000", methods={"my_band": first_point_misses_often})
    flags = sim.summarise(cube).set_index("measure").flag
    assert (flags["noncoverage"], flags["simultaneous_noncoverage"]) == ("", "high")
    assert pd.read_csv(io.StringIO(cli("summary a.zarr --format csv")[1])).any_point_flag.item() == "high"
