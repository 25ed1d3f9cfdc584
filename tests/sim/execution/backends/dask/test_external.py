import numpy as np
import pytest
from distributed import LocalCluster

import sim
from sim.execution.worker.dask_settings import quiet_dask
from tests.tools import assert_same_cube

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
