import shutil
from pathlib import Path

import pytest

import sim
from sim.store.array import JobArray
from sim.store.counts import Counts
from sim.store.manifest import Manifest
from sim.updating.gathering import gather
from tests.tools import done, edit
from tests.toys import TOY


@pytest.mark.parametrize("fate", ["replaced", "deleted"])
@pytest.mark.slow
def test_shards_that_do_not_belong_in_the_store_are_kept(run, resume, fate):
    study, root = f"{TOY} methods=[usual] replicates=8", Path("a.zarr").absolute()
    with pytest.warns(UserWarning, match="stopped early"):
        run(f"{study} time_limit=0.000001s")
    manifest = Manifest.read(root)
    array = JobArray.for_what_is_missing(root, manifest, Counts(manifest), 2, [])
    array.opened(1)
    resume(store=array.path(1), shard="1/2")
    shutil.rmtree(root)
    if fate == "replaced":
        edit("Z = 1.96", "Z = 1.96  # a remark")
        run(study, "b.zarr")
        Path("b.zarr").rename(root)
    said = []
    gather(root, said.append)
    assert ("a.zarr.shards.unmerged1" in said[0], done("a.zarr.shards.unmerged1/1.zarr")) == (True, 4)
    assert sim.load("a.zarr.shards.unmerged1/1.zarr").completed == 4
