"""The tables of docs/findings.md are those that results/published/findings.py writes."""

import importlib
import re
import shutil

import pytest

from tests.tools import ROOT

PUBLISHED = ROOT / "results/published"


@pytest.fixture
def findings(monkeypatch):
    monkeypatch.syspath_prepend(PUBLISHED)
    return importlib.import_module("findings")


@pytest.fixture
def page():
    return (ROOT / "docs/findings.md").read_text(encoding="utf-8")


def marker(name):
    return f"<!-- table: {name} -->\n"


def table(page, name):
    return re.search(re.escape(marker(name)) + r"((?:\|.*\n)+)", page)[1]


def with_table(page, name, lines):
    return page.replace(marker(name) + table(page, name), marker(name) + lines)


def test_the_tables_are_those_of_the_published_results(findings, page):
    assert findings.rewritten(page) == page, "run `python results/published/findings.py`"


def test_swapped_tables_are_put_right(findings, page):
    damaged = with_table(page, "typical_cases", table(page, "worst_cases"))
    damaged = with_table(damaged, "worst_cases", table(page, "typical_cases"))
    assert damaged != page
    assert findings.rewritten(damaged) == page


def test_a_changed_result_changes_its_table_alone(findings, page, tmp_path):
    folder = shutil.copytree(PUBLISHED, tmp_path / "published", ignore=shutil.ignore_patterns("*.png"))
    summary = folder / "compare/summary.csv"
    summary.write_text(re.sub(r"(,sen_xu,)[\d.]+", r"\g<1>0.777", summary.read_text()))
    written = findings.rewritten(page, folder)
    assert "| `sen_xu` | 0.777 (" in table(written, "standard_design")
    assert with_table(written, "standard_design", table(page, "standard_design")) == page


def test_a_missing_file_is_named_with_its_command(findings, page, tmp_path):
    with pytest.raises(findings.NotPublished, match=r"publish\.py worst_cases`"):
        findings.rewritten(page, tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({marker("bands"): ""}, r"the table in line \d+ needs"),
        ({marker("bands"): marker("bends")}, "bends has no maker"),
        ({marker("bands"): marker("by hand")}, "bands needs one marker, but has 0"),
        ({marker("cox_thesis"): marker("bands")}, "bands needs one marker, but has 2"),
        ({marker("bands"): marker("spare") + marker("bands")}, "no table begins in the line after the marker spare"),
        ({marker("bands"): marker("cox_thesis"), marker("cox_thesis"): marker("bands")}, "cox_thesis stands where"),
    ],
)
def test_markers_that_do_not_match_the_makers_are_refused(findings, page, changes, message):
    damaged = "".join(changes.get(line, line) for line in page.splitlines(True))
    with pytest.raises(findings.PageError, match=message):
        findings.rewritten(damaged)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "name"),
    [("cox_coverage",) * 2, ("cox_studentised", "cox_coverage"), ("competing_risks", "competing_bootstraps")],
)
def test_the_details_of_a_small_run_fill_their_table(findings, page, run, tmp_path, experiment, name):
    publish = importlib.import_module("publish")
    cube = run(f"experiment={experiment} replicates=2 bootstraps=40")
    folder = shutil.copytree(PUBLISHED, tmp_path / "published", ignore=shutil.ignore_patterns("*.png"))
    publish.DETAILS[experiment](cube).to_csv(folder / experiment / "details.csv", index=False)
    written = findings.rewritten(page, folder)
    assert table(written, name) != table(page, name)
    assert re.sub(r"\d\.\d{3}", "x", table(written, name)) == re.sub(r"\d\.\d{3}", "x", table(page, name))
