import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from tests.toys import NORMAL, wald

AWKWARD = r"[*] 5% & $x_1^2$ \input{a} #~<θ ≤ ∞é"


@pytest.fixture
def cube(run):
    methods = {"wald": wald, "first": lambda x: {"estimate": x[0], "steps": x[1]}}
    labels = {"first": AWKWARD, "steps": "Steps"}
    return run("n=5,10 +design.mean=0,0.5,1 replicates=20", design=NORMAL, methods=methods, labels=labels)


@pytest.mark.slow
def test_scenarios_down_and_methods_across(cube, cli):
    words = "summary a.zarr --measures bias,coverage --rows mean,n --columns measure,method"
    table = pd.read_csv(io.StringIO(cli(words, "--format", "csv")[1]))
    assert [name for name in table if "mcse" not in name] == [
        "design.mean",
        "n",
        "bias wald",
        "bias first",
        "coverage wald",
    ]
    expected = cube.sel(procedure="first").squeeze().transpose("design.mean", ...)
    assert_allclose(
        table[["bias first", "bias first_mcse"]].T, [expected.bias.values.ravel(), expected.bias_mcse.values.ravel()]
    )
    lines = cli(words)[1].splitlines()
    assert lines[0].replace("-", "").split() == ["bias", "coverage"] and lines[1].split()[:3] == ["mean", "n", "wald"]
    assert_allclose([float(line.split()[4]) for line in lines[2:8]], table["bias first"], atol=0.051)
    assert sim.table(cube, measures="bias", columns="method") == sim.table(cube, measures="bias", rows="scenario")
    assert "| bias, n = 5 |" in " ".join(sim.table(cube, measures="bias", columns="n", format="markdown").split())
    for flags, message in {"--rows size": "unknown key", "--rows n --columns n": "both"}.items():
        assert message in cli(f"summary a.zarr {flags}")[2]


@pytest.mark.slow
def test_only_what_the_study_has_is_shown_but_csv_keeps_its_columns(cube, cli):
    header = cli("summary a.zarr method=first --measures all")[1].splitlines()[0].split()
    assert {"t", "coverage", "length", "design.mean"}.isdisjoint(header) and {"mean", "rmse", "Steps"} <= set(header)
    assert "No method has length." in cli("summary a.zarr method=first --measures bias,length")[1]
    assert {"design.mean", "worst_point"} <= set(cli("summary a.zarr method=first --format csv")[1].split(","))
    assert "t" in sim.summarise(cube)
    first = cube.sel(procedure="first")
    assert sim.plot(first)[0].get_ylabel() == "Bias"
    with pytest.raises(sim.InputError, match="nothing to draw"):
        sim.plot(first, "noncoverage")


def test_a_two_way_sweep_has_rows_and_columns_of_panels(run):
    methods = {"first": lambda x, grid: {"size": x[0] * grid}}
    axes = sim.plot(run("n=5,10 +design.mean=0,1,2,3 grid=[1,2] replicates=4", design=NORMAL, methods=methods))
    assert [one.get_subplotspec().get_geometry()[:3] for one in axes] == [(2, 4, k) for k in range(8)]
    assert (axes[4].get_title(), axes[4].get_ylabel()) == ("n = 10, mean = 0", "size")
    assert np.isfinite(axes[4].lines[0].get_ydata()).sum() == 2


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_latex_compiles(cube):
    layouts = [{}, {"rows": "method,n", "columns": "mean"}, {"columns": "method", "versus": "wald"}]
    tables = [sim.table(cube, format="latex", **layout) for layout in layouts]
    assert all(r"\toprule" in table and "Model SE" in table for table in tables[:2])
    Path("paper.tex").write_text(
        "\n".join([r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables, r"\end{document}"])
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], capture_output=True)
    assert done.returncode == 0, Path("paper.log").read_text(errors="replace")[-1500:]
