import os
import re
import shutil
import subprocess
import sys
import sysconfig
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import sim
from tests.docs.pages import follow
from tests.tools import ROOT, needs_r

TUTORIAL = ROOT / "docs/tutorial"


@pytest.mark.slow
def test_the_tutorial_has_the_exact_coverage(cli, monkeypatch):
    shutil.copytree(TUTORIAL, "tutorial")
    page = (ROOT / "docs/tutorial.md").read_text()
    for path in (*TUTORIAL.glob("*.py"), *TUTORIAL.rglob("*.yaml")):
        assert path.read_text() in page, path
    monkeypatch.chdir("tutorial")
    # Files of the same names as covsim's packages must not get in the way.
    for name in ("sim.py", "estimators.py"):
        Path(name).write_text("raise SystemExit('the wrong module')")
    shell("covsim run --config-dir conf experiment=proportion cluster.workers=1", ".")
    for name in ("sim.py", "estimators.py"):
        Path(name).unlink()
    follow("docs/tutorial.md", cli)
    subprocess.run([sys.executable, "study.py"], check=True)

    methods = {}
    exec((TUTORIAL / "binomial.py").read_text(), methods)
    for store in ("proportion", "sawtooth"):
        cube = sim.load(f"results/{store}.zarr")
        for n in cube.n.values:
            for name in ("wald", "wilson"):
                counts, p, found = np.arange(n + 1)[:, None], cube.t.values, cube.sel({"n": n, "method": name})
                chance, (_, lower, upper) = stats.binom.pmf(counts, n, p), methods[name](counts, n, 0.95).values()
                exact = (chance * ((p < lower) | (p > upper))).sum(axis=0)
                assert (abs(found.noncoverage - exact) <= 4 * np.sqrt(exact * (1 - exact) / 10_000)).all()
                assert (abs(found.length - (chance * (upper - lower)).sum(axis=0)) <= 4 * found.length_mcse).all()
                assert (abs(found.mse - p * (1 - p) / n) <= 4 * found.mse_mcse).all()


def shell(script, folder):
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    subprocess.run(["bash", "-e", "-c", script], cwd=folder, env=environment, check=True)


@pytest.mark.slow
def test_the_starter_project(cli):
    assert cli("init new")[0] == 0
    shell(re.search(r"```sh\n(.*?)```", Path("new/README.md").read_text(), re.S)[1], "new")
    assert sim.load("new/results/study.zarr").rejection.max() > 0.9
    assert "#SBATCH" in cli("submit --config-dir new/conf experiment=study cluster=mysite --dry-run")[1]
    assert "nothing was written" in cli("init new")[2]


@pytest.mark.slow
@needs_r
def test_the_paper(cli, monkeypatch):
    shutil.copytree(ROOT / "docs/paper", "paper")
    page = (ROOT / "docs/paper.md").read_text()
    assert all(path.read_text() in page for path in Path("paper").rglob("*.*") if path.suffix != ".pyc")
    monkeypatch.chdir("paper")
    follow("docs/paper.md", cli)
    cube = sim.load("results/paper.zarr").squeeze()
    assert_allclose(cube.model_se, cube.empirical_se, rtol=0.15)
    assert (abs(cube.noncoverage - 0.05) < 0.04).all()
    assert (abs(cube.bias) < 4 * cube.bias_mcse).all()
    assert (
        abs(cube.rejection - (cube.truth / cube.model_se - 1.96).pipe(lambda z: z.copy(data=stats.norm.cdf(z)))) < 0.09
    ).all()
    assert Path("power.pdf").exists()


@pytest.mark.slow
@needs_r
def test_the_starter_project_in_r(cli):
    assert cli("init --r new")[0] == 0
    assert {path.suffix for path in Path("new").rglob("*.*")} == {".R", ".yaml", ".md"}
    for words in re.findall(r"(?m)^covsim (.+)$", Path("new/README.md").read_text()):
        with chdir("new"):
            assert cli(words, *["replicates=40", "cluster=serial"] * words.startswith("run"))[0] == 0
    assert "Wilcoxon" in Path("new/table.tex").read_text()
    assert sim.load("new/results/study.zarr").rejection.max() > 0.9


@pytest.fixture
def examples(monkeypatch):
    shutil.copytree(ROOT / "docs/examples", "examples", ignore=shutil.ignore_patterns("results", "__pycache__"))
    page = (ROOT / "docs/examples.md").read_text()
    assert all(path.read_text() in page for path in Path("examples").rglob("*.*"))
    monkeypatch.chdir("examples")
    return page


def printed_by(script):
    output = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    return output.split("\n\n")[0]


@pytest.mark.slow
@needs_r
def test_three_models_of_a_hazard_ratio(examples, cli):
    first, second = re.findall(r"(?m)^covsim (.+)$", examples)
    assert cli(first, "replicates=100")[0] == cli(second)[0] == 0
    for gamma, found in sim.load("results/hazards.zarr").squeeze().groupby("design.gamma"):
        rates, found = 0.1 * np.exp([0, -0.5]), found.squeeze()
        events = 1 - np.exp(-rates * 5**gamma)
        times = [integrate.quad(lambda t, rate=rate, k=gamma: np.exp(-rate * t**k), 0, 5)[0] for rate in rates]
        limit = np.diff(np.log(events / times)).item()  # of the exponential model
        assert (abs(found.bias - [limit + 0.5, 0, 0]) < 3 * found.bias_mcse).all()
        assert_allclose(found.model_se, np.sqrt((1 / (150 * events)).sum()), rtol=0.02)
        assert (abs(found.coverage - 0.95) < 3 * (0.95 * 0.05 / 100) ** 0.5).all()
    gap = (found.estimate.sel(procedure="exponential") - found.estimate.sel(procedure="weibull")).mean()
    assert gap == pytest.approx(limit + 0.5, abs=0.005)


@pytest.mark.slow
def test_the_false_discovery_rate_is_exact(examples):
    assert printed_by("discoveries.py") in examples
    cube = sim.load("results/discoveries.zarr")
    found, holm = cube.sel(procedure="benjamini_hochberg"), cube.sel(procedure="holm")
    assert (abs(found.fdp - 0.05 * found["design.nulls"] / 40) < 3 * found.fdp_mcse).all()
    assert (holm.any_false < 0.05 + 2 * holm.any_false_mcse).all()


@pytest.mark.slow
def test_only_the_sandwich_covers_the_slope(examples):
    assert printed_by("sandwich.py") in examples
    slope = sim.load("results/sandwich.zarr").sel(estimand="slope").squeeze()
    assert_allclose(slope.model_se * 500**0.5, [1, 3**0.5], rtol=0.02)  # E x⁴ = 3
    assert (abs(slope.coverage - [2 * stats.norm.cdf(1.96 / 3**0.5) - 1, 0.95]) < 3 * slope.coverage_mcse).all()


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
