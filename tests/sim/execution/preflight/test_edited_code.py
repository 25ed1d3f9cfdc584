import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.execution.preflight import edited_code
from tests.tools import assert_same_cube, edit, needs_r
from tests.toys import NORMAL, normal

#: The function `rarely` is reached by its name.
HIDDEN = """
def draw(n, rng): return rng.normal(size=n)
def method(x, n): return getattr(__import__("helper"), "rarely" if x[0] > 2.5 or n == 9 else "usually")()
"""
STUDY = {"design": {"_target_": "own.draw", "truth": 0}, "methods": {"own": {"_target_": "own.method"}}, "n": 3}


@pytest.fixture
def slow_study(monkeypatch):
    """A study whose results take too long to compare."""
    monkeypatch.setattr(edited_code, "_FOR_ALL_SECONDS", 0)
    Path("own.py").write_text(HIDDEN)
    Path("helper.py").write_text("def rarely(): return 1.0\ndef usually(): return 0.0\n")


def estimates(store="a.zarr"):
    return np.unique(sim.load(store).estimate).tolist()


@pytest.mark.slow
def test_an_edit_that_is_not_compared_is_not_used(run, slow_study):
    run(**STUDY, replicates=500)
    edit("1.0", "2.0", "helper.py")
    with pytest.warns(UserWarning, match=r"\(helper.py\).*continues with the saved code.*redo=\['own'\]"):
        run(**STUDY, replicates=2000)
    assert estimates() == [0, 1]
    with pytest.raises(sim.InputError, match="other results than the saved code: for method own, replicate 0 of n=9"):
        run(**STUDY | {"n": 9}, replicates=2000)
    run(**STUDY, replicates=2000, redo="own")
    assert estimates() == [0, 2]


def test_a_method_can_be_added_to_the_same_file(run, resume, slow_study):
    run(**STUDY, replicates=20)
    edit("def draw", "def first(x): return x[0]\ndef draw", "own.py")
    both = STUDY | {"methods": STUDY["methods"] | {"first": {"_target_": "own.first"}}}
    with pytest.warns(UserWarning, match="continues with the saved code"):
        run(**both, replicates=30)
    clean = run(**both, replicates=40, out="clean.zarr")
    Path("own.py").unlink()
    assert_same_cube(resume(replicates=40), clean)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_method_in_a_new_file_is_no_edit(run, slow_study):
    run(**STUDY, replicates=20)
    Path("new.py").write_text("def first(x): return x[0]\n")
    for replicates in (30, 40):
        cube = run(**STUDY | {"methods": {"first": {"_target_": "new.first"}}}, replicates=replicates)
    assert (cube.completed == 40).all()


@pytest.mark.slow
def test_an_edited_object_or_listed_file_is_not_used_either(run, slow_study):
    def study(value):
        Path("rare.txt").write_text(str(value))
        method = lambda x: (x[0] > 2.5) * (value + float(Path("rare.txt").read_text()))  # noqa: E731
        return {"design": NORMAL, "methods": {"own": method}, "n": 3, "files": ["rare.txt"]}

    run(**study(1), replicates=500)
    with pytest.warns(UserWarning, match="rare.txt.*saved code of the design, own"):
        run(**study(5), replicates=2000)
    assert estimates() == [0, 2]


@pytest.mark.slow
def test_a_corrected_truth_does_not_bring_in_an_edit_of_the_samples(run):
    def design(truth, rare):
        return {"_target_": lambda n, rng: (x := normal(n, rng)) + rare * (x[0] > 2.5), "truth": truth}

    run(design=design(0, 0), methods={"mean": np.mean}, n=3, replicates=1000)
    with pytest.raises(sim.InputError, match="draws another sample"):
        run(design=design(1, 1), methods={"mean": np.mean}, n=3, replicates=1000)


@pytest.mark.slow
def test_only_stores_that_are_not_shards_merge_with_different_files(run, slow_study):
    for number in (1, 2):
        run(**STUDY, replicates=8, shard=f"{number}/2", out=f"shard{number}")
        run(**STUDY | {"n": number}, replicates=8, out=f"whole{number}")
        edit("def draw", "# a remark\ndef draw", "own.py")
    with pytest.raises(sim.InputError, match=r"different versions of own\.py, and shards"):
        sim.merge("shard1", "shard2", out="a.zarr")
    with pytest.warns(UserWarning, match=r"different versions of own\.py"):
        sim.merge("whole1", "whole2", out="a.zarr")
    run(**STUDY, replicates=8, shard="1/2", out="shard1", redo="own")
    run(**STUDY, replicates=8, shard="2/2", out="shard2", redo="own")
    assert_same_cube(sim.merge("shard1", "shard2", out="b.zarr"), run(**STUDY, replicates=8, out="clean"))
    assert len(list(Path("shard1/replicates").rglob("*"))) < 12


@pytest.mark.slow
def test_a_listed_folder_gains_no_file_and_is_found_through_a_link(run, resume, project):
    Path("tables").mkdir()
    Path("tables/a.csv").write_text("1")
    Path("home").symlink_to(project)
    Path("own.py").write_text(
        "import glob\ndef draw(n, rng): return rng.normal(size=n)\n"
        "def method(x): return sum(float(open(f).read()) for f in glob.glob('tables/*'))"
        f" + float(open('{project}/home/tables/a.csv').read())\n"
    )
    run(**STUDY, replicates=4, files=["tables/*.csv"], max_saved="200MB")
    Path("tables/b.csv").write_text("10")
    Path("tables/a.csv").write_text("100")
    resume(replicates=8)
    assert (estimates(), sim.replay("a.zarr", 1).methods["own"].matches) == ([2], True)
    assert '"most_bytes": 209715200' in (sim.unpack("a.zarr", "again") / "study.zarr/replicates/study.json").read_text()


@needs_r
@pytest.mark.slow
def test_r_keeps_its_profile_its_listings_and_its_folder(run, resume, project):
    Path("work/R").mkdir(parents=True)
    os.chdir("work")
    shutil.copytree("../conf", "conf")
    Path(".Rprofile").write_text('source("options.R")\n')
    Path("options.R").write_text("options(first = 1)\n")
    Path("R/a.R").write_text("second <- 10\n")
    Path("third.R").write_text("third <- 100\n")
    Path("own.R").write_text(
        f'setwd("{project}/work")\nfor (f in list.files("R", full.names = TRUE)) source(f)\n'
        f'source("{project}/work/third.R")\nf <- function(x) getOption("first", 0) + second + third\n'
    )
    run(design=NORMAL, methods=["own.R::f"], n=3, replicates=4, out="../a.zarr")
    Path(".Rprofile").write_text("options(first = 2)\n")
    Path("R/b.R").write_text("second <- 20\n")
    Path("third.R").write_text("third <- 200\n")
    os.chdir(project)
    resume(replicates=8)
    sim.unpack("a.zarr", "again")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "again/repeat.sh", "cluster=serial"], env=environment, check=True, capture_output=True)
    shutil.rmtree("work")
    assert (resume(replicates=12).completed, estimates(), estimates("again/study.zarr")) == (12, [111], [111])
