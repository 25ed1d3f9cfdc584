import importlib
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim
from sim.usercode.fingerprint import fingerprint, state_digest
from tests.tools import assert_same_cube, edit
from tests.toys import design_of, z


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x.mean(axis=0) + half_width(x)", "x.mean(axis=0) + 2 * half_width(x)"),
        ("Z = 1.96", "Z = 2"),
        ("normal(mean, 1,", "normal(mean, 2,"),
    ],
)
def test_a_change_of_source_is_noticed(run, cli, old, new):
    run("experiment=toy replicates=4")
    edit(old, new)
    status, _, errors = cli("run --config-dir conf experiment=toy out=a.zarr replicates=8")
    assert (status, "has been edited (mine.py)" in errors) == (2, True)
    assert cli("replay a.zarr --replicate 0")[0] == 0  # with the saved code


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
    with pytest.raises(sim.InputError, match=r"usual no longer gives.*edited \(helper\.py\)"):
        run("experiment=toy")


def test_an_imported_function_runs_as_it_was_imported(run, monkeypatch):
    Path("imported.py").write_text("def method(x):\n    return x[0], x[0] + 1\n")
    monkeypatch.syspath_prepend(Path.cwd())
    method = importlib.import_module("imported").method
    before = fingerprint(method, None)
    edit("+ 1", "+ 22", "imported.py")
    assert run("experiment=toy replicates=4", methods=[method]).length.values.round(9).tolist() == [[[1, 1]]]
    assert (
        fingerprint(method, None) != fingerprint(importlib.reload(sys.modules.get("imported")).method, None) != before
    )


class Normal:
    truth = 0.0

    def __init__(self, sd):
        self.sd = sd

    def sample(self, n, rng):
        return rng.normal(0, np.ravel(self.sd)[0], n)


def wide(x, width):
    return x.mean() - width, x.mean() + width


class Wide:
    __slots__ = ("options",)

    def __init__(self, width):
        self.options = SimpleNamespace(widths={"all": [width]})

    def __call__(self, x):
        return wide(x, self.options.widths["all"][0])


def rarely(width):
    """No stored replicate shows the difference."""
    return lambda x: wide(x, width if x[0] > 9 else 1)


STATES = {
    "attribute": lambda k: (Normal(k), z),
    "array": lambda k: (Normal(np.array([k, 1.0])), z),
    "table": lambda k: (Normal(pd.DataFrame({"sd": [k]})), z),
    "law": lambda k: (design_of(lambda self, n, rng: self.law.rvs(n, random_state=rng), law=stats.t(2 + k)), z),
    "closure": lambda k: (Normal(1), lambda x: wide(x, k)),
    "partial": lambda k: (Normal(1), partial(wide, width=k)),
    "slots": lambda k: (Normal(1), Wide(k)),
    "bound method": lambda k: (Normal(1), Wide(k).__call__),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STATES)
def test_state_is_compared_by_run_and_by_merge(run, kind):
    def study(k, out, n=10):
        design, method = STATES[kind](k)
        return run(out=out, design={"name": "d", "_target_": design}, methods={"m": method}, n=n, replicates=4)

    first = study(1, "a.zarr").compute()
    assert_same_cube(study(1, "a.zarr"), first)
    with pytest.raises(sim.InputError, match="has been edited"):
        study(10, "a.zarr")
    study(1, "same.zarr", n=20), study(10, "other.zarr", n=20)
    assert sim.load(sim.merge("a.zarr", "same.zarr", out="both.zarr")).n.values.tolist() == [10, 20]
    with pytest.raises(sim.InputError, match="revision"):
        sim.merge("a.zarr", "other.zarr", out="mixed.zarr")


def test_merge_refuses_a_difference_that_no_replicate_has_shown_yet(run):
    for k in (1, 2):
        run(out=f"{k}.zarr", design=Normal(1), methods={"m": rarely(k)}, n=10 * k, replicates=4)
    with pytest.raises(sim.InputError, match=r"m\.revision"):
        sim.merge("1.zarr", "2.zarr", out="mixed.zarr")


class Node:
    def __init__(self):
        self.neighbours = set()


def test_data_that_lead_in_a_circle_have_a_digest_that_shows_a_change():
    cells = [{"value": k} for k in range(30)]
    for cell in cells:
        cell["all"] = list(cells)
    one, other = Node(), Node()
    one.neighbours, other.neighbours = {other}, {one}
    before = state_digest(cells), state_digest(one)
    assert before == (state_digest(cells), state_digest(one))
    cells[17]["value"] = other.weight = -1
    assert not {*before} & {state_digest(cells), state_digest(one)}


def test_a_setting_may_lead_in_a_circle(run):
    root = {"mean": 3.0, "children": []}
    root["children"].append({"parent": root})
    design = {"_target_": lambda n, rng, tree: tree["children"][0]["parent"]["mean"] + rng.random(), "truth": 3}
    assert 0 < run("n=1 replicates=4", design=design | {"tree": root}, methods={"m": lambda x: x}).bias < 1
