"""The outputs that the README and the manual show are the real ones."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from tests.docs.pages import BLOCK, assert_shown, follow
from tests.tools import ROOT, finish, needs_r, start


@pytest.fixture(autouse=True)
def empty_folder(project, monkeypatch):
    (project / "empty").mkdir()
    monkeypatch.chdir(project / "empty")


def test_a_wrong_output_is_noticed():
    assert_shown("a  0.1\n…", "a 0.1\n\nA note.")
    with pytest.raises(AssertionError):
        assert_shown("a  0.1\n…", "a 0.2\n\nA note.")


def test_the_readme_shows_the_published_comparison():
    rows = re.findall(r"(?m)^1000  (\w+) (.*)…$", (ROOT / "README.md").read_text())
    published = pd.read_csv(ROOT / "results/published/compare/summary.csv", index_col="method")
    assert [method for method, _ in rows] == list(published.index)
    columns = ["noncoverage", "noncoverage_mcse", "worst_point", "any_point", "any_point_mcse", "length", "length_mcse"]
    for method, cells in rows:
        for shown, column in zip(re.findall(r"\d\.\d+", cells), columns, strict=True):
            assert_allclose(float(shown), published.loc[method, column], atol=6 * 10.0 ** (1 - len(shown)), rtol=4e-4)


@pytest.mark.slow
@pytest.mark.readme
def test_the_readmes_command_prints_its_table():
    (block,) = (own for own in BLOCK.finditer((ROOT / "README.md").read_text()) if own["kind"] == "sh")
    (command,) = block["code"].splitlines()
    scripts = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(shlex.split(command), env=os.environ | scripts, capture_output=True, text=True)
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    assert_shown(block["output"], done.stdout)


@pytest.mark.slow
@pytest.mark.readme
@pytest.mark.parametrize("flags", ["", pytest.param("--r", marks=needs_r)])
def test_the_readmes_starter_projects_run(cli, flags):
    assert cli(f"init my_study {flags}")[0] == 0
    os.chdir("my_study")
    assert "Saved in" in finish(start("run --config-dir conf experiment=study replicates=20"))
    assert not sim.load("results/study.zarr").failed.any()


@pytest.mark.slow
@pytest.mark.readme
def test_the_readme_and_the_pages_that_use_its_study(cli):
    for page in ("README.md", "docs/analysis.md", "docs/cube.md", "docs/saved-code.md", "docs/runs.md"):
        follow(page, cli)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        *["own-code", "fast", "outputs", "safeguards", "python", "configs", "data-files", "fit", "searches"],
        pytest.param("simdesign", marks=needs_r),
    ],
)
def test_a_page(page, cli):
    if page == "fit":
        shutil.copytree(ROOT / "sim/examples", "sim/examples")
    follow(f"docs/{page}.md", cli)
