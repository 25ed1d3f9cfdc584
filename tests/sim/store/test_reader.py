from pathlib import Path

import sim
from tests.toys import TOY


def test_uncommitted_replicates_are_masked(run):
    run(TOY)
    journal = Path("a.zarr/replicates/journal.txt")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:1]))
    cube = sim.load("a.zarr")
    assert cube.lower.chunks is not None
    assert 1 <= cube.completed[0, 0] == cube.lower[0, 0, :, 0].count() == cube.replicate_failed[0, 0].count() < 100
    assert sim.status("a.zarr")["state"] == "stopped"
