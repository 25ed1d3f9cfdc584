"""What can be tested of other systems without them. tests/test_windows.py uses a Windows Python."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sim
from estimators.common import platforms
from sim.store import summary
from tests.tools import ROOT, assert_same_cube, finish, needs_r, start, wait_for


def test_no_other_module_asks_for_the_system():
    asking = re.compile(
        r"sys\.platform|os\.name\b|import (fcntl|resource|msvcrt)|/proc\b|memfd|pass_fds|killpg|/dev/fd"
    )
    sources = [path for package in ("sim", "estimators") for path in (ROOT / package).rglob("*.py")]
    assert [path.name for path in sources if asking.search(path.read_text())] == ["platforms.py"]


@pytest.mark.parametrize(
    ("local", "portable"),
    [
        (r"C:\Users\é b\mine.py", "/windows/C/Users/é b/mine.py"),
        (r"\\server\share\mine.py", "/windows/UNC/server/share/mine.py"),
        (r"C:\unix\home\mine.py", "/home/mine.py"),
        (r"C:\unixes\mine.py", "/windows/C/unixes/mine.py"),
        (r"C:\unix", "/"),
        ("D:\\", "/windows/D/"),
        (r"data\a.csv", "data/a.csv"),
    ],
)
def test_paths_on_windows(monkeypatch, local, portable):
    assert platforms.local_path(portable) == portable
    monkeypatch.setattr(platforms, "IS_WINDOWS", True)
    assert (platforms.portable_path(local), platforms.local_path(portable)) == (portable, local)


@given(st.lists(st.sampled_from(["a", "A", "a~1", "A~1", "é", "e\u0301", "aux", "Aux.x", "b:", "b_", "c.", "ı", "I"])))
def test_portable_names_differ_everywhere_and_change_only_if_they_must(names):
    chosen = platforms.portable_names(names)
    assert list(chosen) == list(dict.fromkeys(names))
    assert len({name.upper().replace("E\u0301", "É") for name in chosen.values()}) == len(chosen)
    assert not any(re.search(r"(?i)^aux(\.|$)|:|\.$", name) for name in chosen.values())
    for first in set(names[:1]) - {"aux", "Aux.x", "b:", "c."}:
        assert chosen[first] == first


OUTPUTS = {"b": 1, "B": 2, "T": 3, "N": 4, "MSE": 5, "Replicates": 6, "aux": 7}


def with_outputs(x):
    return {"estimate": x.mean(axis=0), "se": x.std(axis=0), **OUTPUTS}


def outputs_of(store):
    return {name: float(sim.load(store)[name].mean()) for name in OUTPUTS}


def test_variables_whose_names_differ_only_in_case_get_folders_of_their_own(run):
    cube = run("experiment=toy replicates=8", methods=[with_outputs])
    folders = [path.name.casefold() for path in Path("a.zarr").iterdir()]
    assert len(set(folders)) == len(folders)
    assert "aux" not in folders
    assert outputs_of("a.zarr") == OUTPUTS
    with xr.open_zarr("a.zarr") as plain:
        np.testing.assert_array_equal(plain.mse, cube.mse)
        assert float(plain.rename(json.loads(plain.renamed)).MSE.mean()) == 5
    Path("a.zarr/replicates/summary.json").unlink()
    assert_same_cube("a.zarr", cube)


def test_an_earlier_store_whose_folders_were_mixed_by_a_copy_opens_and_resumes(run, resume, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(summary, "_with_portable_names", lambda cube: cube)
        run("experiment=toy replicates=8", methods=[with_outputs])
    for name in ("B", "T", "N", "MSE", "Replicates"):
        shutil.copytree(Path("a.zarr", name), Path("a.zarr", name.lower()), dirs_exist_ok=True)
        shutil.rmtree(Path("a.zarr", name))
    assert outputs_of("a.zarr") == OUTPUTS
    assert_same_cube(resume("replicates=16"), run("experiment=toy replicates=16", "b.zarr", methods=[with_outputs]))
    assert not Path("a.zarr/replicates/.zarray").exists()


def test_an_unpacked_study_has_no_files_that_differ_only_in_case(run):
    for name in ("a.txt", "A.txt"):
        Path(name).write_text(name)
    run("experiment=toy replicates=8 files=[a.txt,A.txt]")
    folder = sim.unpack("a.zarr", "supplement")
    assert {path.name: path.read_text() for path in folder.glob("[aA].txt*")} == {"a.txt": "a.txt", "A.txt~1": "A.txt"}
    assert_same_cube(sim.resume(folder / "study.zarr", cluster="serial", progress=False), "a.zarr")


def test_without_links_the_code_sees_only_the_saved_files_and_the_run_says_so(cli, monkeypatch):
    monkeypatch.setattr(Path, "symlink_to", lambda *_, **__: None)
    Path("a.txt").touch()
    status, _, said = cli("run --config-dir conf experiment=toy cluster=serial replicates=8 files=[a.txt]")
    assert status == 0
    assert "finds only the saved code and the files that `files` names" in said


@needs_r
def test_r_gives_the_same_results_through_a_socket(run, monkeypatch):
    Path("mine.R").write_text("usual <- function(x) list(estimate = colMeans(x) + rnorm(1), se = apply(x, 2, sd))")
    methods = {"methods": [{"_target_": "mine.R::usual"}]}
    through_pipes = run("experiment=toy", **methods)
    monkeypatch.setattr(platforms, "start_with_channel", platforms._start_with_socket)
    assert_same_cube(run("experiment=toy", "b.zarr", **methods), through_pipes)
    with pytest.raises(OSError, match="ended as it started, with exit status 4"):
        platforms._start_with_socket([sys.executable, "-c", "raise SystemExit(4)"], os.environ)


#: psutil itself needs /proc on Linux, but not on macOS.
AS_ON_MACOS = """
import fcntl, multiprocessing, os, sys
del os.memfd_create, os.fork, fcntl.F_SETSIG
multiprocessing.set_start_method("spawn")

def hide_proc(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/cpuinfo", "/proc/sys/")):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(hide_proc)
"""


@pytest.mark.slow
def test_without_fork_proc_and_memfd_calls_are_supervised_and_end_with_the_driver(run, project):
    Path("startup").mkdir()
    Path("startup/sitecustomize.py").write_text(AS_ON_MACOS)
    environment = os.environ | {"PYTHONPATH": f"{project / 'startup'}{os.pathsep}{os.environ['PYTHONPATH']}"}
    words = "run --config-dir conf experiment=toy replicates=60 cluster.workers=1"
    finish(start(f"{words} methods=[usual,stuck] replicate_timeout=1 out=a.zarr", env=environment))
    expected = run("experiment=toy replicates=60 methods=[fussy] method.fussy.limit=2", out="b.zarr")
    assert expected.failed.item() > 0
    np.testing.assert_array_equal(
        sim.load("a.zarr").lower.sel(procedure="stuck"), expected.lower.sel(procedure="fussy")
    )

    driver = start(f"{words} methods=[counted,stuck] out=c.zarr", env=environment, stdout=subprocess.DEVNULL)
    wait_for(Path("calls.txt").exists)
    helpers = psutil.Process(driver.pid).children(recursive=True)
    assert helpers
    driver.kill()
    driver.wait()
    wait_for(lambda: not any(own.is_running() and own.status() != psutil.STATUS_ZOMBIE for own in helpers))
