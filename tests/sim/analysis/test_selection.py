from pathlib import Path

import pandas as pd
import pytest

import sim


@pytest.mark.slow
@pytest.mark.parametrize("lines", [0, 3])
def test_an_incomplete_study_says_so_everywhere(run, cli, lines):
    run("experiment=toy n=5,10")
    journal = Path("a.zarr/replicates/journal.txt")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:lines]))
    assert "Incomplete study" in sim.plot("a.zarr")[0].figure.get_suptitle()
    assert "Incomplete study" in cli("summary a.zarr --at 1")[1]
    assert "Incomplete study" in sim.report("a.zarr", "r.html").read_text()
    assert len(pd.read_csv(sim.export("a.zarr", "r.csv", replicates=True))) == 2 * sim.load("a.zarr").completed.sum()


def test_a_cube_without_its_methods_is_refused(run):
    cube = run("experiment=toy replicates=8")
    assert (cube.length - cube.length.sel(procedure="usual", drop=True)).sel(procedure="usual").max() == 0
    for changed in (cube.sel(procedure="usual", drop=True), cube.swap_dims(method="procedure")):
        with pytest.raises(sim.InputError, match="lost its dimension"):
            sim.summarise(changed)
