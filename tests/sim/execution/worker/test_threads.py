import os

import pytest

import sim
from tests.toys import NORMAL


def threads(x):
    return {"omp": int(os.environ["OMP_NUM_THREADS"]), "blas": int(os.environ["OPENBLAS_NUM_THREADS"])}


@pytest.mark.slow
def test_the_config_sets_the_threads_and_otherwise_the_users_variable_stays(run, run_on_workers, monkeypatch):
    study = {"design": NORMAL, "n": 3, "replicates": 2, "methods": [threads]}
    for cube in (run_on_workers("cluster.threads=3", **study), run("cluster.threads=3", "b.zarr", **study)):
        assert (cube.omp, cube.blas) == (3, 3)
    assert os.environ["OPENBLAS_NUM_THREADS"] != "3"
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    with pytest.warns(UserWarning, match="OMP_NUM_THREADS=8 is kept"):
        assert sim.run("cluster.workers=1", "cluster.tls=true", out="c.zarr", progress=False, **study).omp == 8
