import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim
from tests.tools import assert_same_cube
from tests.toys import NORMAL, student, wald

MADE = "The interval was made by covsim: estimate ± 1.96 × se"


def other_names(x):
    return wald(x) | {"ci.lb": x.min(), "ci.ub": x.max()}


def complete(x):
    return wald(x) | {"lower": x.min(), "upper": x.max(), "pvalue": 0.5}


def sometimes(x):
    return complete(x) if x[0] < 1.5 else wald(x)


def figure_text(axes):
    return " ".join(np.ravel(axes)[0].figure.get_suptitle().split())


@pytest.mark.slow
def test_a_made_interval_is_noted_wherever_it_is_shown(run, cli, capsys):
    methods = {"one": other_names, "two": other_names, "own": complete}
    cube = run("n=5 replicates=20", design=NORMAL, methods=methods)
    before = capsys.readouterr().err
    assert "truth     0, from design.truth" in before
    assert "one, two  estimate from `estimate`, se from `se`" in before
    assert "Not used for it: ci.lb, ci.ub" in before
    note = f"one, two: {MADE} (Wald; normal, because there is no df). Not used for it: ci.lb, ci.ub."
    for style in ("text", "markdown"):
        assert note in sim.table(cube, measures=["length"], format=style)
        assert note in cli(f"summary a.zarr --format {style}")[1]
    assert r"\par{\footnotesize one, two: The interval was made by covsim" in sim.table(cube, format="latex")
    for words in ("summary a.zarr --format csv", "summary a.zarr --at 0 --format csv", "export a.zarr --out s.csv"):
        _, output, errors = cli(words)
        assert note in errors and "covsim" not in output
    for kind in ("coverage", "zip", "heatmap", "lollipop"):
        assert note in figure_text(sim.plot(cube, kind))
    assert note in sim.table(cube, measures={"widest": lambda lower: lower.min()})
    page = sim.report("a.zarr", "r.html").read_text()
    assert note in page and "estimate from `estimate`" in page
    assert "covsim" not in sim.table(cube, measures=["bias"]) + figure_text(sim.plot(cube, "bias"))
    assert "covsim" not in sim.table(cube.sel(procedure="own"))


def test_a_dry_run_shows_the_reading(cli):
    Path("own.py").write_text("def f(x): return {'estimate': x[0], 'std.error': x[1] ** 2, 'robust.se': 1}")
    output = cli("run --config-dir conf experiment=toy methods=[f] method.f._target_=own.f --dry-run")[1]
    assert "se from `std.error`" in output and "Not used for it: robust.se" in output


def test_the_note_counts_all_replicates_through_retries_and_merges(run):
    study = {"design": NORMAL, "methods": [sometimes]}
    run("n=5 replicates=37", **study)
    cube = run("n=5 replicates=300", **study)
    made = int((cube.pvalue != 0.5).sum())
    assert 0 < made < 40
    assert f"This applies to {made} of 300 replicates." in sim.table(cube, measures=["coverage"])
    for shard in (1, 2, 3):
        run(f"n=5 replicates=300 shard={shard}/3", f"{shard}.zarr", **study)
    merged = sim.load(sim.merge("1.zarr", "2.zarr", "3.zarr", out="merged.zarr"))
    assert_same_cube(merged, cube)
    assert merged.attrs["readings"] == cube.attrs["readings"]


def test_each_estimand_has_its_own_reading(run):
    design = NORMAL | {"truth": {"a": 0, "b": 0}}
    cube = run("n=5 replicates=20", design=design, methods={"m": lambda x: {"a": complete(x), "b": student(x)}})
    assert "m (for b): The interval was made by covsim: estimate ± t × se" in sim.table(cube)
    assert "covsim" not in sim.table(cube, estimand="a") + sim.table(cube.sel(estimand="a"))
    lines = sim.table(cube, format="csv").splitlines()
    assert [line.split(",")[5] for line in lines if ",rejection," in line] == ["0.0", ""]


def test_a_test_against_zero_is_shown_only_on_request(run, cli):
    cube = run("n=5 replicates=20", design=NORMAL, methods=[wald])
    assert cube.rejection.notnull().all() and "rejection" in set(sim.summarise(cube).measure)
    assert "rejection" not in sim.table(cube) + cli("summary a.zarr")[1]
    assert "Rejection rate" not in sim.report("a.zarr", "r.html").read_text()
    for text in (sim.table(cube, measures=["rejection"]), figure_text(sim.plot(cube, "rejection"))):
        assert "It is a test against 0, because null_value is not set" in text


def test_a_method_without_any_of_the_measures_is_explained(run):
    methods = {"nested": lambda x: {"basic": {"lower": x.min(), "upper": x.max()}}, "odd": lambda x: {"lo": 0, "hi": 1}}
    cube = run("n=5 replicates=8", design=NORMAL, methods=methods)
    for layout in ({}, {"rows": "method", "columns": "measure"}):
        text = sim.table(cube, measures=["coverage"], **layout)
        assert "nested completed 8 replicates, but has none of these measures. It returned basic_lower" in text
        assert "It returned hi, lo." in text
    with pytest.raises(sim.InputError, match="It returned basic_lower"):
        sim.plot(cube, "coverage")


def test_a_size_that_is_too_high_is_marked_only_under_the_null(run, cli):
    design = {"_target_": lambda n, rng, mean: rng.normal(mean, 1, n), "truth": lambda mean: mean}
    methods = {"wald": wald, "exact": lambda x, null_value: stats.ttest_1samp(x, null_value)}
    cube = run("n=3 replicates=400 null_value=2 design.mean=2,3", design=design, methods=methods)
    assert sim.summarise(cube, measures=["rejection"]).flag.tolist() == ["high", "", "", ""]
    headline = pd.read_csv(io.StringIO(cli("summary a.zarr --format csv")[1]))
    assert headline.rejection_flag.fillna("").tolist() == ["high", "", "", ""]


def test_a_band_shows_how_often_it_misses_anywhere(run):
    design = {"_target_": lambda n, rng: rng.normal(size=5), "truth": 0}
    methods = {"my_band": lambda x: {"lower": x - 1.96, "upper": x + 1.96}}
    cube = run("n=1 replicates=200 grid=[1,2,3,4,5]", design=design, methods=methods)
    anywhere = cube.simultaneous_noncoverage.item()
    assert f"{anywhere:.2f}" in sim.table(cube).splitlines()[1]
    assert f"(simultaneous_noncoverage) is {anywhere:.3f}" in sim.table(cube, measures=["coverage"])


def test_a_masked_cube_gives_a_table(run):
    cube = run("n=5 replicates=50", design=NORMAL, methods=[wald]).load()
    masked = cube.where(cube.estimate > 0)
    text = sim.table(masked)
    assert "The cube is masked" in text and MADE in text
    assert text.splitlines()[1].split()[-2] == str(int(masked.estimate.count()))
