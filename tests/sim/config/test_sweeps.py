import numpy as np
import pytest

import sim
from tests.toys import NORMAL


def test_values_that_print_alike_are_one_value(run, resume):
    study = {"design": NORMAL, "methods": {"m": lambda x, grid: x[0] + grid}, "grid": np.arange(0.1, 0.45, 0.1)}
    assert run("n=3 replicates=2", sweep={"design.mean": [0.1 + 0.2, 1, 0.3]}, **study).sizes["design.mean"] == 2
    assert resume("design.mean=0.3")["design.mean"].values.tolist() == [0.1 + 0.2, 1]
    cube = run("n=3 replicates=2 design.mean=0.3,2", **study)
    assert cube["design.mean"].values.tolist() == [0.1 + 0.2, 1, 2]
    assert set(sim.summarise(cube, between=(0.2, 0.3)).t) == {"0.2 & 0.3"}
    run("n=3 replicates=2 design.mean=0.3,4", "b.zarr", **study)
    with pytest.raises(sim.InputError, match="differ only by rounding"):
        sim.merge("a.zarr", "b.zarr", out="c.zarr")


def test_listed_scenarios_that_print_alike_are_one_scenario(run, resume):
    scenarios = [{"n": 3, "design.mean": mean} for mean in (0.1 + 0.2, 0.3)]
    assert run("replicates=2", design=NORMAL, methods={"m": lambda x: x[0]}, scenarios=scenarios).sizes["scenario"] == 1
    assert resume(scenarios=scenarios[1:]).sizes["scenario"] == 1
