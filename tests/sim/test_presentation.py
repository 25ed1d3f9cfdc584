"""How results reach a reader: rounded tables, the list, selection by name, and the way into R."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sim
from sim.analysis import tables
from sim.analysis.rounding import labels, rounded
from tests.conftest import ROOT

NAN, INF = float("nan"), float("inf")


@pytest.mark.parametrize(
    ("values", "errors", "cells"),
    [
        ([0.999, 1.0, 0.05], [0.001, 0, 0.0069], ["0.999 (0.001)", "1.000 (0.000)", "0.050 (0.007)"]),
        ([0.07775, 0.15], [0.00007, 0.0004], ["0.07775 (0.00007)", "0.15000 (0.00040)"]),
        ([0.75, 0.25], [0.22, 0.22], ["0.75 (0.22)", "0.25 (0.22)"]),
        ([0.0525], [0.011], ["0.052 (0.011)"]),
        ([123.456, INF, NAN], [0.0001, NAN, NAN], ["123.5 (<0.1)", "inf", ""]),
        ([-0.0001, 0.3], [0.02, 0.02], ["0.00 (0.02)", "0.30 (0.02)"]),
        ([1e-12, 1e-3], [1e-13, 1e-4], ["1.00e-12 (1e-13)", "1.00e-03 (1e-04)"]),
        ([0.5, 1.0, 1.25], None, ["0.50", "1.00", "1.25"]),
        ([1 / 3, 1.0, 1e-17], None, ["0.333", "1.000", "0.000"]),
        ([0.0, 0.0], [0.0, 0.0], ["0 (0)", "0 (0)"]),
    ],
)
def test_a_column_is_rounded_alike(values, errors, cells):
    assert rounded(values, errors) == cells


@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(1e-6, 1e3)), min_size=1))
def test_rounding_moves_no_value_by_more_than_its_error_or_fourth_digit(cells):
    values, errors = zip(*cells, strict=True)
    shown = [text.split()[0] for text in rounded(values, errors)]
    assert len({len(text.partition(".")[2]) for text in shown}) == 1
    for text, value, error in zip(shown, values, errors, strict=True):
        assert abs(float(text) - value) <= max(error, abs(value) / 1000)


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([365.25, 730.5, 1095.75], ["365.25", "730.50", "1095.75"]),
        ([2020.00091234, 2020.2, 2020.4], ["2020.00", "2020.20", "2020.40"]),
        ([0.99999, 0.999999], ["0.999990", "0.999999"]),
        ([1 / 3, 1.0, NAN], ["0.3333", "1.0000", ""]),
        ([1e-12, 0.5], ["1e-12", "0.5"]),
    ],
)
def test_labels_are_not_rounded_away(values, cells):
    assert labels(values) == cells


@given(st.lists(st.floats(-1e12, 1e12), unique_by=lambda value: float(f"{value:.11g}")))
def test_no_two_labels_look_alike(values):
    values = [float(f"{value:.11g}") for value in values]
    assert len(set(labels(values))) == len(values)


def test_tables_keep_calendar_years_settings_and_small_hazards(run, cli):
    run("experiment=toy methods=[usual] grid=[2020.25,2020.5] level=0.99999,0.999999 replicates=8")
    rows = [line.split() for line in cli("summary a.zarr --at 2020.25,2020.5")[1].splitlines()[:5]]
    found = {(row[rows[0].index("level")], row[rows[0].index("t")]) for row in rows[1:]}
    assert found == {(level, t) for level in ("0.999990", "0.999999") for t in ("2020.25", "2020.50")}
    assert tables.cells(pd.DataFrame({"t": [9.0], "estimate": [3.14e-5]}), 4)[1] == [["9", "0.000031"]]


def test_a_cube_without_its_methods_is_refused(run):
    cube = run("experiment=toy replicates=8")
    assert (cube.length - cube.length.sel(procedure="usual", drop=True)).sel(procedure="usual").max() == 0
    for changed in (cube.sel(procedure="usual", drop=True), cube.swap_dims(method="procedure")):
        with pytest.raises(sim.InputError, match="lost its dimension"):
            sim.summarise(changed)


def test_the_list_groups_designs_and_methods_by_model(cli):
    groups, heading = {}, None
    for line in cli("list --config-dir conf")[1].splitlines():
        if line.startswith("    "):
            groups[line.split()[0]] = heading
        else:
            heading = line.strip()
    for names, model in {
        "steep robust": "current status",
        "cox_thesis cox_exact cox_basic": "interval-censored",
        "rare_cause competing_smooth": "competing risks",
        "normal usual": "your own",
    }.items():
        assert all(groups[name].startswith(model) for name in names.split())


def test_procedure_selects_a_method_in_new_and_old_stores(run, cli):
    cube, old = run("experiment=toy"), sim.load(ROOT / "tests/fixtures/format1.zarr")
    for whole in (cube, xr.open_zarr("a.zarr"), old):
        name = whole.method.values[-1]
        xr.testing.assert_identical(whole.sel(procedure=name).bias, whole.sel({"method": name}).bias)
        assert whole.sel(procedure=[name]).method.values.tolist() == [name]
    one = cube.sel(procedure="resampled", n=10)
    assert set(sim.summarise(one).method) == {"resampled"}
    assert sim.plot(one).lines
    assert cli("summary a.zarr procedure=usual") == cli("summary a.zarr method=usual")


def test_the_documented_ways_into_r(run, cli):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(ncdf4)"], capture_output=True).returncode
    ):
        pytest.skip("R with ncdf4 is not installed")
    cube = run("methods=[likelihood_ratio,sen_xu] n=100,1000 replicates=20 bootstraps=50", "results/compare.zarr")
    section = (ROOT / "docs/cube.md").read_text().split("## In R\n")[1].split("\n## ")[0]
    for words in re.findall(r"(?m)^covsim (.+)$", section):
        assert cli(words)[0] == 0
    snippets = re.findall(r"(?s)```r\n(.*?)```", section)
    assert len(snippets) == 2
    for code in snippets:
        Path("read.R").write_text(code + "\ncat(format(curve, digits = 15))")
        printed = subprocess.run(["Rscript", "read.R"], capture_output=True, text=True, check=True).stdout
        assert_allclose(np.array(printed.split(), float), cube.noncoverage.sel(n=1000, procedure="sen_xu"))
