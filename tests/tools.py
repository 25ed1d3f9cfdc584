"""Helpers for tests that run studies."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sim
from sim.store.counts import Counts
from sim.store.journal import read_journal
from sim.store.manifest import GROUP, JOURNAL, Manifest

#: A user's own project: a quick design, and methods that misbehave on request.
PROJECT = Path(__file__).parent / "project"
COMMAND = [sys.executable, "-P", "-m", "sim"]
#: The coordinates to drop where two methods are compared.
NAMES = ["method", "procedure"]


ROOT = Path(__file__).parent.parent
needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")


def wait_for(condition, seconds=120):
    deadline, asked = time.monotonic() + seconds, time.monotonic()
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05 + min(2 * (time.monotonic() - asked), 0.25))  # asking takes a core from what is waited for
        asked = time.monotonic()
    return found


def start(words, *more, **options):
    """The command in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*COMMAND, *words.split(), *more], **pipes | options)


def finish(process, expected=0):
    try:
        output = process.communicate(timeout=240)[0]
    except subprocess.TimeoutExpired as late:
        process.kill()  # it would slow down the tests that follow
        printed = (late.output or b"").decode(errors="replace")
        raise AssertionError(f"{late}. It printed:\n{printed}") from None
    assert process.returncode == expected, output
    assert "Traceback" not in output, output
    return output


def done(store):
    try:
        root = Path(store)  # `sim.status` would also ask Slurm
        return Counts(Manifest.read(root), read_journal(root / GROUP / JOURNAL).markers).progress()[0]
    except sim.InputError:
        return 0


def assert_same_cube(first, second, but=()):
    """Bit for bit, in the summary and in every replicate; but for the times."""
    cubes = (sim.load(cube) if isinstance(cube, str | Path) else cube for cube in (first, second))
    first, second = (cube.drop_vars(["cpu_seconds", *but]) for cube in cubes)
    assert set(first.variables) == set(second.variables)
    for name, variable in first.variables.items():
        assert variable.dims == second[name].dims
        one, other = variable.values, second[name].values
        assert one.tolist() == other.tolist() if one.dtype.kind in "UO" else one.tobytes() == other.tobytes(), name


def edit(old, new, file="mine.py"):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
