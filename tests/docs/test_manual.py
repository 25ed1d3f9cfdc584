"""The docstrings of the public names, their examples, and the site that is built from them."""

import doctest
import inspect
import re
import shutil
import subprocess
import sys

import pytest

import estimators
import sim
from tests.tools import ROOT

MODULES = (sim, estimators, estimators.current_status, estimators.cox, estimators.competing_risks)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def test_every_public_name_is_in_the_overview_and_completes():
    page = (ROOT / "docs/python.md").read_text()
    for module in MODULES:
        section = page.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
        assert set(re.findall(r"(?m)^\| `(\w+)", section)) == set(module.__all__) <= set(dir(module)), module


def described(thing):
    headings = re.findall(r"(?m)^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(thing))
    return {name for heading in headings for name in heading.split(", ")}


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith(("Error", "Warning", "NotApplicable"))])
def test_help_explains_every_argument_and_the_result(name):
    thing = PUBLIC[name]
    methods = [method for key, method in inspect.getmembers(thing, inspect.isroutine) if key[0] != "_"]
    for one in [thing, *methods]:
        signature = inspect.signature(one)
        assert {key for key in signature.parameters if key != "self" and key[0] != "_"} <= described(one)
        assert inspect.isclass(one) or "Returns\n---" in inspect.getdoc(one)
        assert all(len(str(parameter)) < 80 for parameter in signature.parameters.values())


@pytest.fixture(scope="module")
def usual_store(tmp_path_factory):
    """Most examples of `sim` start by running this study, which then has nothing left to compute."""
    store = tmp_path_factory.mktemp("manual") / "lr.zarr"
    sim.run("experiment=banerjee_wellner", "cluster.workers=1", replicates=100, out=store, progress=False)
    return store


@pytest.mark.xdist_group("manual")
@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = inspect.getdoc(PUBLIC[name])
    if "lr.zarr" in text:
        shutil.copytree(request.getfixturevalue("usual_store"), "lr.zarr")
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, None)
    assert any(line.want for line in example.examples)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.slow
def test_the_site_builds_without_a_broken_link_and_is_searchable(tmp_path):
    pytest.importorskip("sphinx")
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "-c", "docs/site", ".", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    index = (tmp_path / "searchindex.js").read_text()
    assert [name for name in PUBLIC if f'"{name}"' not in index] == ["sim.InputError"]  # an alias
    assert "compare" in (tmp_path / "index.html").read_text()
    assert "The number of resamples" in (tmp_path / "docs/site/current_status.html").read_text()
