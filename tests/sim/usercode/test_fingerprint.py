import importlib
import sys
from pathlib import Path

import pytest

import sim
from sim.usercode.fingerprint import fingerprint
from tests.tools import edit


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("x.mean(axis=0) + half_width(x)", "x.mean(axis=0) + 2 * half_width(x)", "method.usual.revision"),
        ("x.std(axis=0)", "x.std(axis=0, ddof=1)", "method.usual.revision"),
        ("Z = 1.96", "Z = 2", "method.usual.revision"),
        ("normal(mean, 1,", "normal(mean, 2,", "design revision"),
    ],
)
def test_a_change_of_source_is_noticed(run, cli, old, new, key):
    run("experiment=toy replicates=4")
    edit(old, new)
    status, _, errors = cli("resume a.zarr replicates=8")
    assert (status, f"{key} is source" in errors) == (2, True)
    status, output, _ = cli("replay a.zarr --replicate 0")
    assert (status, "code has changed" in output) == (1, True)
    Path("mine.py").unlink()
    assert cli("summary a.zarr")[0] == 0


def test_comments_and_new_functions_are_no_change(run):
    run("experiment=toy replicates=4")
    edit("def usual(x):\n", 'def other():\n    pass\n\n\ndef usual(x):  # a comment\n    """Words."""\n')
    assert (run("experiment=toy replicates=8").completed == 8).all()


def test_helper_files_travel_and_count(run):
    Path("helper.py").write_text("def factor():\n    return 1.96\n")
    edit("Z = 1.96", "import helper")
    edit("Z *", "helper.factor() *")
    assert (run("experiment=toy replicates=4").completed == 4).all()
    edit("1.96", "2.58", "helper.py")
    with pytest.raises(sim.InputError, match=r"usual\.revision"):
        run("experiment=toy")


def test_an_imported_function_runs_as_it_was_imported(run, monkeypatch):
    Path("imported.py").write_text("def method(x):\n    return x[0], x[0] + 1\n")
    monkeypatch.syspath_prepend(Path.cwd())
    method = importlib.import_module("imported").method
    before = fingerprint(method)
    edit("+ 1", "+ 22", "imported.py")
    assert run("experiment=toy replicates=4", methods=[method]).length.values.round(9).tolist() == [[[1, 1]]]
    assert fingerprint(method) != fingerprint(importlib.reload(sys.modules.get("imported")).method) != before
