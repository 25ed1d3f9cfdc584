"""The shape of the project: import directions, the public names, and the wheel."""

import ast
import os
import re
import subprocess
import sys
import zipfile

import pytest

import estimators
import sim
from tests.conftest import ROOT


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def test_estimators_stand_alone():
    allowed = {"estimators", "numpy", "numba", "scipy", *sys.stdlib_module_names}
    assert [(path, name) for path, name in imports("estimators") if name.split(".")[0] not in allowed] == []


STATISTICS = ("estimators.current_status", "estimators.cox", "estimators.competing_risks", "sim.designs")
STUDIES = ("sim.studies.coverage", "sim.studies.bandwidth", "sim.studies.consistency")
FRONT = ("sim.cli", "sim.app", "sim.fitting")


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("estimators/current_status", STATISTICS[1:]),
        ("estimators/cox", STATISTICS[::2]),
        ("estimators/competing_risks", STATISTICS[1::2]),
        ("sim/config", (*STATISTICS, *FRONT, "sim.studies", "sim.store", "sim.execution", "sim.analysis")),
        ("sim/store", (*STATISTICS, *STUDIES, *FRONT, "sim.methods", "sim.execution", "sim.analysis")),
        ("sim/execution", (*STATISTICS, *STUDIES, *FRONT, "sim.analysis")),
        ("sim/designs", (*FRONT, "sim.store", "sim.execution", "sim.analysis")),
        ("sim/methods", (*FRONT, "sim.store", "sim.execution", "sim.analysis")),
        ("sim/studies", (*FRONT, "sim.store", "sim.execution")),
        ("sim/analysis", FRONT),
    ],
)
def test_import_directions(folder, forbidden):
    assert [(path, name) for path, name in imports(folder) if name.startswith(forbidden)] == []


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs/python.md").read_text()
    for module in (sim, estimators, estimators.current_status, estimators.cox, estimators.competing_risks):
        section = page.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
        assert set(re.findall(r"(?m)^\| `(\w+)", section)) == set(module.__all__), module
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_help_imports_nothing_slow():
    code = "import sys, sim.cli.main; print({'numpy', 'dask', 'hydra'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist() if ".dist-info" not in name} == {"sim", "estimators"}
        wheel.extractall(tmp_path / "site")
    (tmp_path / "work").mkdir()

    def covsim(words):
        command, environment = (
            [sys.executable, "-P", "-m", "sim", *words.split()],
            os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        )
        return subprocess.run(
            command, cwd=tmp_path / "work", env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert str(tmp_path / "site/sim/examples") in covsim("list")
    assert "likelihood_ratio" in covsim("run experiment=banerjee_wellner replicates=8")
    assert "#SBATCH" in covsim("submit cluster=campus --dry-run")
    assert [path.name for path in (tmp_path / "work").glob("*/*")] == ["banerjee_wellner.zarr"]
    assert "Wrote" in covsim("report results/banerjee_wellner.zarr")
