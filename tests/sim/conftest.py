import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

import sim
from sim.cli.main import main
from sim.execution.worker.dask_settings import quiet_dask
from tests.sim.slurm_tools import faults, submit  # noqa: F401

#: A user's own project: a quick design, and methods that misbehave on request.
PROJECT = Path(__file__).parent / "project"
COMMAND = [sys.executable, "-P", "-m", "sim"]
#: The coordinates to drop where two methods are compared.
NAMES = ["method", "procedure"]


@pytest.fixture(scope="session")
def scheduler():
    """Real worker processes, shared by the tests that are not about starting or killing them."""
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with quiet_dask(), LocalCluster(**options) as cluster:
        yield ["cluster=external", f"cluster.address={cluster.scheduler_address}"]


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """Every test works in its own copy of the project."""
    shutil.copytree(PROJECT, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tmp_path


@pytest.fixture
def run(scheduler):
    def run(words="", out="a.zarr", **settings):
        return sim.run(*words.split(), *scheduler, config_dir="conf", out=out, progress=False, **settings)

    return run


@pytest.fixture
def cli(capsys):
    """The command in this process: (status, output, errors). A string is split into words."""

    def cli(words, *more):
        capsys.readouterr()
        try:
            status = main([*words.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return cli


def start(words, *more, **options):
    """The command in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([*COMMAND, *words.split(), *more], **pipes | options)


def finish(process, expected=0):
    output = process.communicate(timeout=240)[0]
    assert process.returncode == expected, output
    assert "Traceback" not in output, output
    return output


def done(store):
    try:
        return sim.status(store)["done"]
    except sim.InputError:
        return 0


def assert_same_cube(first, second):
    """Bit for bit, in the summary and in every replicate; but for the times."""
    cubes = (sim.load(cube) if isinstance(cube, str | Path) else cube for cube in (first, second))
    first, second = (cube.drop_vars("cpu_seconds") for cube in cubes)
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
