import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import sim
from sim.cli.main import main
from sim.execution.worker.pool import collect_seldom

pytest.register_assert_rewrite("tests.tools", "tests.slurm_tools", "tests.toys")

from tests.slurm_tools import faults, own_slurm, submit  # noqa: E402, F401
from tests.tools import PROJECT, ROOT  # noqa: E402

# Two test processes and their workers share few cores, where pools of BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_seldom()
# Every process that a test starts runs the sitecustomize.py of this folder.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT / "tests/startup"), os.environ.get("PYTHONPATH")]))


settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of simulated samples and independent programs' results."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def public():
    """The folder of other people's data sets, which covsim does not distribute."""
    folder = Path(os.environ.get("COVSIM_PUBLIC_DATA", ROOT.parent / "shared" / "reference" / "public"))
    if not folder.is_dir():
        pytest.skip("the public data sets are not present")
    return folder


@pytest.fixture(scope="session")
def scheduler():
    """Real worker processes, shared by the tests that need workers but do not start or kill them."""
    from distributed import LocalCluster

    from sim.execution.worker.dask_settings import quiet_dask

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


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def running_on(cluster):
    def run(words="", out="a.zarr", **settings):
        return sim.run(*words.split(), *cluster, config_dir="conf", out=out, progress=False, **settings)

    return run


@pytest.fixture
def run():
    """Run a study in this process."""
    return running_on(["cluster=serial"])


@pytest.fixture
def run_on_workers(scheduler):
    return running_on(scheduler)


@pytest.fixture
def resume():
    def resume(words="", store="a.zarr", **settings):
        return sim.resume(store, *words.split(), "cluster=serial", progress=False, **settings)

    return resume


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


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no core waits for them at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_any_study.py", "test_chaos.py"))
