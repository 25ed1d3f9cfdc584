from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import sim
from sim.execution.worker.dask_settings import quiet_dask
from tests.tools import assert_same_cube, edit, finish, start

pytestmark = pytest.mark.slow


def test_an_unreachable_scheduler_is_named(cli):
    status, _, errors = cli("run cluster=external cluster.scheduler_file=none.json")
    assert (status, "none.json does not exist" in errors) == (2, True)


def test_workers_that_share_a_process_give_the_same_cube(run):
    def rarely_global(x):
        return x[0], x[0] + 1 + (np.random.random() if x[0, 0] > 2 else 0)

    methods = ["usual", rarely_global]
    options = {"n_workers": 3, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with quiet_dask(), LocalCluster(processes=False, protocol="tcp", **options) as light:
        words = ("experiment=toy", "cluster=external", f"cluster.address={light.scheduler_address}")
        cube = sim.run(*words, methods=methods, config_dir="conf", out="a.zarr", progress=False)
    assert_same_cube(cube, run("experiment=toy", "b.zarr", methods=methods))


def test_a_worker_with_another_version_of_a_package_is_named(monkeypatch):
    for version in ("1.0", "2.0"):
        Path(version, "site-packages/library-0.dist-info").mkdir(parents=True)
        Path(version, "site-packages/library-0.dist-info/METADATA").write_text(f"Name: library\nVersion: {version}\n")
        Path(version, "site-packages/library.py").touch()
    edit("    return Z *", "    import library\n\n    return Z *")
    monkeypatch.setenv("PYTHONPATH", str(Path("2.0/site-packages").absolute()))
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with quiet_dask(), LocalCluster(**options) as cluster:
        monkeypatch.setenv("PYTHONPATH", str(Path("1.0/site-packages").absolute()))
        words = f"run --config-dir conf experiment=toy cluster=external cluster.address={cluster.scheduler_address}"
        assert finish(start(words)).count("has library 2.0, where the driver has 1.0") == 1
