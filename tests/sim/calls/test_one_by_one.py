import contextvars
import decimal
import json
import time
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from tests.toys import rows, scenario


def test_a_method_sees_the_context_that_its_design_set():
    def sample(n, rng):
        decimal.getcontext().prec = 3

    study = scenario("experiment=toy methods=[usual]", method=lambda x: ([0, 0], [decimal.getcontext().prec] * 2))
    study = replace(study, design=replace(study.design, given=SimpleNamespace(sample=sample)))
    found = contextvars.Context().run(rows, study, 2)
    assert (study.layout.unpack(found)["upper"] == 3).all()


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_methods_settings_do_not_reach_the_next(run):
    def strict(x):
        import warnings

        np.seterr(all="raise"), warnings.simplefilter("ignore")
        return x[0], x[0] + 1

    cube = run("experiment=toy replicates=8", methods={"strict": strict, "lax": lambda x: (x[0], 1 / np.zeros(2) + 9)})
    assert (cube.failed.values.tolist(), cube.warned.values.tolist()) == ([[0, 0]], [[0, 8]])


@pytest.mark.slow
def test_warnings_and_times_per_method(run, cli):
    def shaky(x):
        for _ in range(3 * (x[0, 0] > 1)):
            warnings.warn(f"<i>no</i> convergence at {x[0, 0]}", RuntimeWarning, stacklevel=1)
        return x[0], x[0] + 1

    def busy(x):
        began = time.process_time()
        while time.process_time() - began < 0.01:
            pass
        time.sleep(0.01)
        return x[0], x[0] + 1

    run("experiment=toy replicates=30", methods=[shaky, busy])
    cube = run("experiment=toy", methods=[shaky, busy])
    warned = np.flatnonzero(cube.lower[0, 0, :, 0] > 1)
    assert xr.open_zarr("a.zarr").warned.values.tolist() == [[warned.size, 0]]
    (entry,) = json.loads(cube.attrs["warnings"])
    assert (entry["method"], entry["count"], entry["replicate"]) == ("shaky", warned.size, warned[0])
    assert sim.replay("a.zarr", warned[0]).methods["shaky"].warnings == (entry["message"],)
    assert cube.cpu_seconds[0, 0] < 0.005 < 0.01 <= cube.cpu_seconds[0, 1] < 0.015
    summary = cli("summary a.zarr")[1]
    assert (f"shaky warned {warned.size}×, as in replicate {warned[0]}" in summary, "cpu_ms" in summary) == (True, True)
    assert "shaky warned" not in cli("summary a.zarr method=busy")[1]
    page = sim.report("a.zarr", "a.html").read_text()
    assert ("&lt;i&gt;no" in page, "<i>" in page, "CPU time (ms)" in page) == (True, False, True)
    rows = pd.read_parquet(sim.export("a.zarr", "r.parquet", replicates=True))
    assert sorted(set(rows[rows.warning != ""].replicate)) == warned.tolist()
