import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sim
from tests.tools import assert_same_cube
from tests.toys import MEAN, design_of, student


def rarely_moving(pause, log):
    class Effect:
        def __init__(self, chance):
            self.chance, self.effect = chance, 0.0

        def sample(self, n, rng):
            self.effect = 5.0 * (rng.random() < self.chance)
            return rng.normal(self.effect, 0.01, n)

        def truth(self, grid):
            time.sleep(pause)
            with log.open("a") as file:
                file.write(".")
            return self.effect

    return {"_target_": Effect, "chance": 0}


@pytest.mark.slow
def test_a_move_is_noticed_in_any_replicate_and_a_slow_truth_is_not_recomputed(run, run_on_workers):
    log, study = Path("log").absolute(), {"methods": [student], "n": 5, "replicates": 1500}
    run(out="still.zarr", design=rarely_moving(0.03, log), **study)
    assert len(log.read_text()) == 2
    study["sweep"] = {"design.chance": [0, 0.001]}
    slow, quick = (
        run(design=rarely_moving(0.03, log), **study),
        run_on_workers(out="b", design=rarely_moving(0, log), **study),
    )
    assert_same_cube(slow, quick)
    moved = np.flatnonzero(slow.truth[0, 1])
    assert (moved.size > 0, moved[0] > 16, abs(slow.bias).max() < 0.001) == (True, True, True)
    assert_array_equal(xr.open_zarr("a.zarr").truth.values.ravel(), [0, np.nan])


def test_a_random_truth_has_one_value_and_a_warning(run):
    design = design_of(lambda self, n, rng: rng.normal(size=n), truth=lambda self, grid: np.random.normal())
    with pytest.warns(UserWarning, match="different each time"):
        assert "replicate" not in run(design=design, methods=[student], replicates=20).truth.dims


def test_designs_with_and_without_named_estimands_cannot_share_a_cube(run):
    designs = {"plain": MEAN, "named": MEAN | {"truth": {"mean": 0, "sd": 1}}}
    with pytest.raises(sim.InputError, match=r"dimensions \(t\) in .*plain, but \(estimand, t\) in .*named"):
        run(sweep={"design": designs}, methods=[student])
