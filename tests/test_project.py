"""The shape of the project: import directions, and the wheel."""

import ast
import graphlib
import os
import re
import subprocess
import sys
import zipfile

import pytest

from tests.tools import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("sim", "estimators")
    for path in (ROOT / package).rglob("*.py")
}
#: A layer may import only from those before it.
LAYERS = (
    "wording text_files targets not_applicable python_errors shipped vectorising r config usercode designs methods "
    "measures studies searches calls store updating execution analysis api searching reading fitting app cli __main__"
)


def uses(module):
    """What it imports anywhere, or names as "package.module:function" to import later."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and (late := re.fullmatch(r"(sim\.[\w.]+):\w+", str(node.value))):
            yield late[1]


def imports(package):
    return [(module, name) for module in MODULES if f"{module}.".startswith(f"{package}.") for name in uses(module)]


def test_estimators_stand_alone():
    allowed = {"estimators", "numpy", "numba", "scipy", *sys.stdlib_module_names}
    assert [pair for pair in imports("estimators") if pair[1].split(".")[0] not in allowed] == []


def test_each_layer_uses_only_lower_ones():
    def height(name):
        return LAYERS.split().index(name.split(".")[1])

    within = [(module, name) for module, name in imports("sim") if module != "sim" and name.startswith("sim.")]
    assert [(module, name) for module, name in within if height(name) > height(module)] == []


def direct_imports():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    return {module: set(map(module_of, uses(module))) - {module} for module in MODULES}


def test_no_modules_import_each_other():
    assert set(MODULES) <= set(graphlib.TopologicalSorter(direct_imports()).static_order())


def test_the_store_reaches_no_design_or_method_even_through_other_modules():
    graph = direct_imports()
    reached = {module for module in MODULES if module.startswith("sim.store")}
    while further := {name for module in reached for name in graph.get(module, ())} - reached:
        reached |= further
    assert "sim.studies.protocol" in reached
    assert [name for name in reached if name.startswith(("sim.designs", "sim.methods"))] == []


def test_sim_uses_nothing_private_of_other_modules():
    assert [pair for pair in imports("sim") if re.match(r"(estimators|sim)\b.*\._", pair[1])] == []


STATISTICS = ("estimators.current_status", "estimators.cox", "estimators.competing_risks", "sim.designs")
STUDIES = ("sim.studies.coverage", "sim.studies.bandwidth", "sim.studies.consistency")


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("estimators.common", ("numba", "estimators._", *STATISTICS)),
        ("estimators.current_status", STATISTICS[1:]),
        ("estimators.cox", STATISTICS[::2]),
        ("estimators.competing_risks", STATISTICS[1::2]),
        ("sim.config", STATISTICS),
        ("sim.store", (*STATISTICS, *STUDIES, "sim.methods")),
        ("sim.updating", (*STATISTICS, *STUDIES, "sim.methods")),
        ("sim.execution", (*STATISTICS, *STUDIES)),
    ],
)
def test_what_must_know_no_other_model_or_no_statistics(package, forbidden):
    assert [pair for pair in imports(package) if pair[1].startswith(forbidden)] == []


def test_the_driver_knows_no_backend_by_name():
    allowed = ("sim.execution.backends.interface", "sim.execution.backends.choice")
    named = [name for _, name in imports("sim.execution.driver") if re.search("backends|slurm|distributed", name)]
    assert [name for name in named if not name.startswith(allowed)] == []


def test_no_two_classes_of_sim_share_a_name():
    trees = [ast.parse(path.read_text()) for module, path in MODULES.items() if module.startswith("sim.")]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_private_interfaces_of_libraries_are_used_in_one_module():
    private = re.compile(r"(?!estimators|sim|__future__)\w+(\.\w+)*\.(_[a-z]|core\.)")
    documented = ("numba.core.event", "hydra.core.global_hydra", "hydra.core.override_parser")
    found = [name for _, name in imports("sim") + imports("estimators") if private.match(name)]
    assert [name for name in found if not name.startswith(documented)] == []


def test_each_test_file_has_the_path_of_its_module():
    for path in (path for package in ("sim", "estimators") for path in (ROOT / "tests" / package).rglob("test_*.py")):
        package, name = ".".join(path.relative_to(ROOT / "tests").parent.parts), path.stem.removeprefix("test_")
        assert {f"{package}.{name}", f"{package}._{name}"} & MODULES.keys(), path


@pytest.mark.parametrize("words", ["sim --help", "sim.execution.slurm.node --help"])
def test_what_queued_jobs_of_earlier_releases_start_still_runs(words):
    assert b"usage" in subprocess.run([sys.executable, "-P", "-m", *words.split()], capture_output=True).stdout


def test_help_imports_nothing_slow():
    code = "import sys, sim.cli.main; print({'numpy', 'dask', 'hydra'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.slow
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
