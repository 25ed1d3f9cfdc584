import json
from pathlib import Path

import pytest

import sim
from tests.tools import assert_same_cube
from tests.toys import TOY, outcomes


@pytest.mark.slow
@pytest.mark.parametrize("spare", [True, False])
def test_a_truncated_manifest_loses_nothing(run, resume, spare):
    run(f"{TOY} n=20 methods=[resampled] replicates=20")
    whole = run(f"{TOY} n=10,20 replicates=20").compute()
    manifest = Path("a.zarr/replicates/study.json")
    manifest.write_bytes(manifest.read_bytes()[:100])
    if spare:
        with pytest.warns(UserWarning, match="study.json is damaged"):
            assert_same_cube("a.zarr", whole)
    else:
        manifest.with_name("study.spare.json").unlink()
        with pytest.raises(sim.InputError, match="covsim resume"):
            sim.load("a.zarr")
    with pytest.warns(UserWarning, match="study.json is damaged"):
        assert_same_cube(resume(config_dir="conf"), whole)
    assert json.loads(manifest.read_text())["plan"]["replicates"] == 20
    assert outcomes() == ["finished"] * 2  # nothing was computed again
