"""Driving the test Slurm, and making it misbehave."""

import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import sim
from tests.tools import assert_same_cube, done, wait_for

needs_slurm = pytest.mark.usefixtures("own_slurm")

CLUSTER = "cluster=slurm cluster.workers=2 cluster.cores=1 cluster.memory=1GB cluster.host=127.0.0.1"
REAL = {name: shutil.which(name) for name in ("sbatch", "squeue", "scontrol", "scancel")}

#: It takes one of the files COMMAND.*, and runs it in place of the command. `site` is read on every call.
WRAPPER = """#!/bin/bash
name={name} real={real}
[ -f {folder}/site ] && . {folder}/site
for fault in {folder}/$name.*; do
    if action=$(cat "$fault" 2>/dev/null) && rm "$fault" 2>/dev/null; then eval "$action"; exit 1; fi
done
exec $real "$@"
"""
ACTIONS = {
    "fail": 'echo "$name: error: Socket timed out on send/recv operation" >&2',
    "limit": "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2",
    "hang": "sleep 600",
    "hang after": '$real "$@" > /dev/null; sleep 600',
}


def slurm(name, *words, check=True):
    return subprocess.run([REAL[name], *words], capture_output=True, text=True, check=check).stdout.split()


def jobs(*filters):
    return slurm("squeue", "--me", "--noheader", "--format=%i", *filters)


def drained(log):
    wait_for(lambda: not jobs(), 240)
    assert "Traceback" not in log.read_text()
    return log.read_text()


@pytest.fixture
def own_slurm(tmp_path_factory):
    """The test Slurm, with an empty queue and for this test alone, because tests count and cancel all its jobs."""
    # Only on request, so that running the tests on a login node queues and cancels nothing.
    if not os.environ.get("COVSIM_TEST_SLURM"):
        pytest.skip("no test Slurm; see CONTRIBUTING.md")
    shared_by_test_processes = tmp_path_factory.getbasetemp().parent
    with (shared_by_test_processes / "slurm.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            yield
            wait_for(lambda: not [slurm("scancel", job, check=False) for job in jobs()], 60)
        finally:
            fcntl.flock(lock, fcntl.LOCK_UN)  # closing is not enough if a forked process still has the file


@pytest.fixture
def submit(cli, own_slurm):
    def submit(words, *more):
        status, output, errors = cli(f"submit {words} {CLUSTER}", *more)
        assert status == 0, errors
        assert "covsim status" in output
        return re.search(r"job (\d+)", output)[1], Path(re.search(r"Log: +(.*)", output)[1])

    return submit


class Faults:
    def __init__(self, folder):
        self.folder, self._count = folder, 0

    def next_call(self, command, action, times=1):
        for _ in range(times):
            self._count += 1
            (self.folder / "new").write_text(ACTIONS[action])
            (self.folder / "new").rename(self.folder / f"{command}.{self._count:04}")

    def site(self, lines):
        (self.folder / "site").write_text(lines)


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """Wrappers of Slurm's commands, which jobs inherit with the PATH."""
    folder = tmp_path / "faults"
    (folder / "bin").mkdir(parents=True)
    for name, real in REAL.items():
        (folder / "bin" / name).write_text(WRAPPER.format(name=name, real=real, folder=folder))
        (folder / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return Faults(folder)


ROUGH_STUDY = "experiment=toy methods=[exposed,resampled] replicates=1500"


SUBMIT = f"--config-dir conf {ROUGH_STUDY} out=a.zarr cluster.command_timeout=3s"


SMALL = "--config-dir conf experiment=toy out=a.zarr cluster.workers=1"


def progress():
    before = done("a.zarr")
    wait_for(lambda: done("a.zarr") > before or not jobs())


def ends_undisturbed(log, run, study=ROUGH_STUDY):
    Path("slow").unlink()
    text = drained(log)
    assert sim.status("a.zarr")["state"] == "finished", text
    assert_same_cube("a.zarr", run(study, "clean.zarr"))
    assert sim.status("a.zarr")["failures"] == []
    return text


QUICK_STUDY = "experiment=toy replicates=400"


SLOW = "cluster.setup=export PAUSE=0.04"


def preempt():
    """A job that needs all of the node n1."""
    slurm("sbatch", "--partition=urgent", "--cpus-per-task=8", "--output=/dev/null", "--wrap=true")
