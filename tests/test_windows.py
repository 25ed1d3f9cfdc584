"""covsim in a Windows Python under Wine, beside covsim on this system. `.ci/windows` sets that Python up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import sim
from sim import shipped
from tests.tools import ROOT, done, finish, wait_for

WINDOWS = os.environ.get("COVSIM_TEST_WINDOWS")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("windows"),
    pytest.mark.skipif(not WINDOWS, reason="COVSIM_TEST_WINDOWS does not name a folder of .ci/windows"),
]

TOY = "run --config-dir conf experiment=toy"
#: Starting Python under Wine is slow, so one process runs several commands.
_COMMANDS = """
import contextlib, io, json, sys
from sim.cli.main import main
found = []
for words in json.loads(sys.argv[1]):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="")
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        status = main(words)
    stream.flush()
    found.append([status, stream.buffer.getvalue().decode("cp1252")])
print(json.dumps(found))
"""


def python(*words, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "cp1252"}
    return subprocess.Popen([f"{WINDOWS}/python", *words], env=environment, start_new_session=True, **pipes)


def commands(*lines):
    """Each command's exit status and what it prints."""
    words = [line.split() if isinstance(line, str) else line for line in lines]
    return json.loads(finish(python("-P", "-c", _COMMANDS, json.dumps(words))).splitlines()[-1])


def succeed(*lines):
    found = commands(*lines)
    assert [text for status, text in found if status] == []
    return [text for _, text in found]


def with_drive(path):
    return "Z:" + str(Path(path).absolute()).replace("/", "\\")


def assert_same_numbers(one, other):
    first, second = (sim.load(store).drop_vars("cpu_seconds") for store in (one, other))
    xr.testing.assert_allclose(first, second, rtol=1e-9)


def working_processes(folder):
    """The Windows Pythons that were started in this folder."""
    found = []
    for process in psutil.process_iter(["name", "cwd", "status", "cmdline"]):
        own = process.info
        if own["name"] == "python.exe" and own["cwd"] == str(folder) and own["status"] != psutil.STATUS_ZOMBIE:
            found.append(process)
    return found


def test_a_store_from_linux_is_read(run, cli):
    store = Path("résultats d'été/my study.zarr")
    run("experiment=toy labels.n=größe_β", out=store)
    for shard in (1, 2):
        run(f"experiment=toy shard={shard}/2", out=f"shard{shard}.zarr")
    shutil.copytree(ROOT / "tests/fixtures/format1.zarr", "old.zarr")
    there = with_drive(store)
    status, table, old, *_ = succeed(
        ["status", there],
        ["summary", there],
        "summary old.zarr",
        ["summary", there, "--out", "windows.csv"],
        ["plot", there, "--out", "a figure.png"],
        ["report", there, "--out", "report.html"],
        ["export", there, "--replicates", "--out", "é β.nc"],
        ["export", there, "--replicates", "--out", "all.parquet"],
        ["unpack", there, "--out", "supplement"],
        "merge shard1.zarr shard2.zarr --out merged.zarr",
    )
    assert "finished" in status
    assert table == cli("summary", store)[1].encode("cp1252", "replace").decode("cp1252")
    assert old == cli("summary old.zarr")[1].encode("cp1252", "replace").decode("cp1252")
    assert cli("summary", store, "--out", "linux.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("windows.csv"), pd.read_csv("linux.csv"))
    assert Path("a figure.png").read_bytes().startswith(b"\x89PNG")
    assert "größe_β" in Path("report.html").read_text()
    with xr.open_dataset("é β.nc") as exported:
        np.testing.assert_array_equal(exported.lower, sim.load(store).lower)
    assert len(pd.read_parquet("all.parquet")) == 400
    sim.unpack(store, "expected")
    assert subprocess.run(["diff", "-r", "expected", "supplement"]).returncode == 0
    assert_same_numbers("merged.zarr", store)


STUDY = """
from pathlib import Path
import numpy as np
import sim
from helpers.widths import HALF

def draw(n, rng):
    return rng.normal(size=n) + float(Path("data/shift.txt").read_text())

def mean(x, scale=Path("data/scale.txt"), absolute=str(Path("data/shift.txt").absolute())):
    half = HALF * float(scale.read_text()) + float(Path(absolute).read_text())
    return {"estimate": x.mean(), "lower": x.mean() - half, "upper": x.mean() + half, "b": 1.0, "B": 2.0, "T": 3.0}

if __name__ == "__main__":
    import sys
    design = {"_target_": draw, "truth": 0.25}
    methods = {"given": mean, "named": {"_target_": "study.mean"}}
    options = dict(n=10, files=["data/*.txt"], cluster="serial", progress=False, replicates=int(sys.argv[1]))
    sim.run(design=design, methods=methods, out=sys.argv[2], **options)
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="objects that were given in Python need the same Python")
def test_a_study_continues_on_the_other_system_from_its_saved_code(resume):
    files = {"study.py": STUDY, "helpers/widths.py": "HALF = 0.5", "data/shift.txt": "0.25", "data/scale.txt": "0.9"}
    for name, text in files.items():
        Path("my project", name).parent.mkdir(parents=True, exist_ok=True)
        Path("my project", name).write_text(text)
    os.chdir("my project")
    for words in ("40 ../whole.zarr", "10 ../linux.zarr"):
        subprocess.run([sys.executable, "study.py", *words.split()], check=True)
    finish(python("study.py", "10", "../windows.zarr"))
    os.chdir("..")
    shutil.rmtree("my project")

    resume("replicates=20", "windows.zarr")
    succeed(*(f"resume {store}.zarr replicates=30 cluster=serial" for store in ("linux", "windows")))
    for store in ("linux.zarr", "windows.zarr"):
        resume("replicates=40", store)
        assert_same_numbers(store, "whole.zarr")
    assert [float(sim.load("windows.zarr")[name].mean()) for name in "bBT"] == [1, 2, 3]
    assert "\\" not in "".join(json.loads(Path("windows.zarr/replicates/study.json").read_text())["code"]["listings"])


def test_a_serial_run_has_one_writer_and_survives_ctrl_c_and_a_kill(run, project):
    words = f"{TOY} cluster=serial replicates=3000 out=a.zarr"
    driver = python("-m", "sim", *words.split(), PAUSE="0.1")
    wait_for(lambda: done("a.zarr"))
    (_, status), (refused, why), (_, submitted) = commands("status a.zarr", words, "submit a.zarr cluster=slurm")
    assert "running" in status
    assert refused == 2
    assert "is being written by a running driver" in why
    assert "submit does not work on Windows" in submitted
    os.killpg(driver.pid, signal.SIGINT)
    assert "covsim resume a.zarr" in finish(driver, 3)

    before = done("a.zarr")
    driver = python("-m", "sim", "resume", "a.zarr", "cluster=serial", PAUSE="0.1")
    wait_for(lambda: done("a.zarr") > before)
    for process in working_processes(project):
        process.kill()
    driver.communicate()
    succeed("resume a.zarr cluster=serial")
    run("experiment=toy replicates=3000", out="whole.zarr")
    assert_same_numbers("a.zarr", "whole.zarr")


def test_workers_survive_crashes_and_time_outs_and_end_with_their_driver(run, project):
    with Path("mine.py").open("a") as file:
        file.write("\ndef crashing(x):\n    if x[0, 0] > 2:\n        os.abort()\n    return usual(x)\n")
    Path("conf/method/crashing.yaml").write_text("_target_: mine.crashing")
    words = f"{TOY} replicates=60 cluster.workers=2"
    finish(python("-m", "sim", *words.split(), "methods=[usual,crashing,stuck]", "replicate_timeout=3", "out=a.zarr"))
    cube = sim.load("a.zarr")
    expected = run("experiment=toy replicates=60 methods=[fussy] method.fussy.limit=2", out="b.zarr")
    assert expected.failed.item() > 0
    for name in ("crashing", "stuck"):
        np.testing.assert_array_equal(cube.lower.sel(procedure=name), expected.lower.sel(procedure="fussy"))
    reasons = {entry["method"]: entry["reason"] for entry in json.loads(cube.failures)}
    assert reasons.keys() == {"crashing", "stuck"}
    assert "3s" in reasons["stuck"]
    wait_for(lambda: not working_processes(project))

    driver = python("-m", "sim", *words.split(), "methods=[counted,stuck]", "replicates=400", "out=c.zarr")
    wait_for(Path("calls.txt").exists)
    wait_for(lambda: len(working_processes(project)) >= 14)  # the driver; two workers, each with two helpers; twice
    for process in working_processes(project):
        if "out=c.zarr" in (process.info["cmdline"] or ()):
            process.kill()
    wait_for(lambda: not working_processes(project))
    driver.communicate()


def test_fit_check_and_the_app(cli):
    shutil.copy(next(path for path in shipped.examples() if path.name == "current_status.csv"), "données.csv")
    words = "données.csv --method likelihood_ratio --at 0.5,1"
    _, checked = succeed(f"fit {words} --out windows.csv", f"check {words} replicates=20 cluster=serial")
    assert cli(f"fit {words} --out linux.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("windows.csv"), pd.read_csv("linux.csv"))
    assert "likelihood_ratio" in checked

    server = python("-u", "-m", "sim", "app", "--port", "0", "--no-browser")
    try:
        address = next(word for word in server.stdout.readline().split() if word.startswith("http://127.0.0.1:"))
        with urllib.request.urlopen(address, timeout=120) as page:
            assert "Study results" in page.read().decode()
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
