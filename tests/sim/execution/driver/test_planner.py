from pathlib import Path

import numpy as np
import pytest

import sim
from sim.execution.driver.planner import Planner
from sim.store.counts import Counts
from sim.store.journal import read_journal
from sim.updating.extension import reconcile
from tests.tools import assert_same_cube
from tests.toys import MEAN, TOY, request_for


def test_target_mcse_does_not_cut_estimates_short(run):
    cube = run("n=5 replicates=5000 target_mcse=0.02", design=MEAN, methods={"mean": lambda x: x.mean()})
    assert 625 <= cube.completed.item() < 1500


@pytest.mark.slow
def test_target_mcse_stops_at_the_first_checkpoint_that_meets_it(run):
    study = f"{TOY} n=3,30 replicates=2500"
    stopped, full = run(f"{study} target_mcse=0.011"), run(study, "full.zarr").compute()
    counts = (
        ((full.truth < full.lower) | (full.truth > full.upper)).cumsum("replicate").isel(replicate=slice(99, None, 100))
    )
    sizes = counts.replicate + 1
    worst = np.sqrt(counts / sizes * (1 - counts / sizes) / sizes).max(["method", "t"])
    assert stopped.planned.values.tolist() == (100 + 100 * (worst <= 0.011).argmax("replicate")).values.tolist()
    assert stopped.planned[0] > stopped.planned[1] > 100
    assert (stopped.completed == stopped.planned).all()
    run(f"{study} target_mcse=0.02 methods=[usual]", "steps.zarr")
    assert_same_cube(
        sim.resume("steps.zarr", "target_mcse=0.011", "methods=[resampled]", "cluster=serial", progress=False), stopped
    )
    assert run(f"{TOY} replicates=250 target_mcse=0.001", "capped.zarr").completed.values.tolist() == [[250, 250]]


def test_a_block_is_sized_by_the_cost_of_its_own_methods(run):
    run(f"{TOY} methods=[usual] replicates=64")
    manifest = reconcile(request_for(f"{TOY} replicates=999 out=a.zarr")).manifest
    planner, sizes = Planner(Counts(manifest, read_journal(Path("a.zarr/replicates/journal.txt"))[0])), {1: [], 2: []}
    while block := planner.take(1, 1.0):
        sizes[len(block.methods)].append(block.size)
        planner.finished(block, block.size * (1e-6 if len(block.methods) == 1 else 5.0))
    assert (max(sizes[1]), max(sizes[2])) == (32, 1)
