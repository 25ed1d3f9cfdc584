import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sim
from tests.tools import ROOT, assert_same_cube, contents, edit, needs_r
from tests.toys import MEAN, TOY, student


def in_files(run):
    Path("data").mkdir()
    Path("data/z.txt").write_text("1.96")
    Path("helper.py").write_text("import scipy\ndef z(): return float(open('data/z.txt').read())\n")
    edit("    return Z *", "    from helper import z\n\n    return z() *")
    return run(
        f"{TOY} replicates=6 n=5,8 design.mean=0,0.5 methods=[usual,fussy] method.fussy.limit=1,2 files=[data/*.txt]"
    )


def in_r(run):
    Path("mine.R").write_text("f <- function(x) list(lower = x[1, ] - runif(1), upper = x[1, ])\n")
    return run(f"{TOY} replicates=6", methods={"r": "mine.R::f"})


def in_python(run):
    return run(design=MEAN, methods=[student], replicates=6, scenarios=[{"n": 5}, {"n": 9, "design.sd": 2}])


def in_two_versions(run):
    run(f"{TOY} replicates=6")
    edit("size=(20,", "size=(30,")
    return sim.resume("a.zarr", "cluster=serial", redo="resampled", progress=False)


def shipped(run):
    return run("experiment=banerjee_wellner n=20,30 replicates=6")


@pytest.mark.slow
@pytest.mark.parametrize("study", [in_files, pytest.param(in_r, marks=needs_r), in_python, in_two_versions, shipped])
def test_the_command_repeats_the_study_in_a_clean_folder(run, project, tmp_path_factory, study):
    cube, folder = study(run).compute(), tmp_path_factory.mktemp("clean") / "supplement"
    sim.unpack("a.zarr", folder)
    os.chdir(folder.parent)
    shutil.rmtree(project)
    assert "numpy==" in (folder / "requirements.txt").read_text()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", folder / "repeat.sh", "cluster=serial"], env=os.environ | {"PATH": path}, check=True)
    (store,) = folder.rglob("study.zarr")
    assert_same_cube(store, cube)
    assert (store.parent.name == "results") == (study not in (in_python, in_two_versions))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["../../../../escaped.py", "/escaped.py", "a/../../escaped.py", "x; touch escaped.py"])
def test_it_writes_only_inside_its_folder(run, project, name):
    Path("data.txt").touch()
    run(f"{TOY} replicates=2 files=[data.txt]")
    manifest = Path("a.zarr/replicates/study.json")
    stored = json.loads(manifest.read_text())
    code, (saved,) = stored["code"], stored["code"]["projects"].values()
    saved["files"][name] = code["data"][f"{name}.txt"] = code["data"]["data.txt"]
    manifest.write_text(json.dumps(stored))
    before = contents(project)
    sim.unpack("a.zarr", "a/b/c/d/e/out")
    new = contents(project).keys() - before.keys()
    assert all(path.is_relative_to(project / "a/b/c/d/e/out") for path in new)
    assert sum("escaped.py" in path.name for path in new) == 2


def test_it_overwrites_nothing_and_needs_saved_code(run, cli):
    run(f"{TOY} replicates=2")
    for out, message in (("conf", "not empty"), ("mine.py", "not empty"), ("a.zarr/new", "change the input")):
        status, _, errors = cli(f"unpack a.zarr --out {out}")
        assert (status, message in errors) == (2, True)
    with pytest.raises(sim.InputError, match="did not save the code"):
        sim.unpack(ROOT / "tests/fixtures/format2/study.zarr", "old")
