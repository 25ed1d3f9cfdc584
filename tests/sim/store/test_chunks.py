import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import sim
from tests.tools import assert_same_cube
from tests.toys import TOY


def chunk_files(store):
    return sorted(Path(store).glob("replicates/scenario*/*/*.0.0"))


def test_blocks_are_ordinary_zarr_chunks(run):
    cube, path = run(TOY), chunk_files("a.zarr")[-1]
    array = zarr.open_array(path.parent, mode="r")
    first = int(path.name.split(".")[0]) * array.chunks[0]
    assert_array_equal(array[first, :, 1:3], cube.estimate.sel(n=10, replicate=first))


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["truncate", "delete", "flip", "journal line", "journal tail", "journal", "summary"])
def test_damage_is_found_and_repaired(run, damage):
    run(TOY)
    shutil.copytree("a.zarr", "copy.zarr")
    chunk, journal = chunk_files("copy.zarr")[-1], Path("copy.zarr/replicates/journal.txt")
    content = chunk.read_bytes()
    {
        "truncate": lambda: chunk.write_bytes(content[:-9]),
        "delete": lambda: shutil.rmtree(chunk.parent),
        "flip": lambda: chunk.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:]),
        "journal line": lambda: journal.write_text(journal.read_text().replace('"start":0,', '"start":9,')),
        "journal tail": lambda: journal.write_bytes(journal.read_bytes()[:-5]),
        "journal": journal.unlink,
        "summary": lambda: Path("copy.zarr/length/0.0.0").write_bytes(b"x"),
    }[damage]()
    if damage in ("truncate", "delete", "flip"):
        with pytest.raises(sim.InputError, match="missing or damaged"):
            sim.load("copy.zarr").lower.compute()
    Path("copy.zarr").rename("moved.zarr")
    assert_same_cube(run(TOY, "moved.zarr"), "a.zarr")
    assert_same_cube(xr.open_zarr("moved.zarr"), xr.open_zarr("a.zarr"))
    assert sim.status("moved.zarr")["state"] == "finished"
