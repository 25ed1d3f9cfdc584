import pandas as pd
import pytest

import sim
from tests.toys import NORMAL, wald


def large(x):
    if len(x) < 10:
        raise sim.NotApplicable("it needs ten")
    return wald(x)


def choosy(x):
    if x[0] > 0:
        raise sim.NotApplicable
    return wald(x)


def test_its_cell_is_empty_and_nothing_has_failed(run, cli):
    cube = run("n=5,20 replicates=140 on_error=raise target_mcse=0.1", design=NORMAL, methods=[large, wald])
    assert cube.completed.values.tolist() == [[0, 100], [100, 100]] and not cube.failed.any()
    assert cube.bias[0, 0].isnull() and not cube.replicate_failed.any("replicate")[1].any()
    assert (sim.status("a.zarr")["state"], sim.status("a.zarr")["failures"]) == ("finished", [])
    table = cli("summary a.zarr --measures bias --rows n --columns method")[1]
    assert "large is not applicable in n=5: it needs ten." in table and "ncomplete" not in table and "fail" not in table
    assert [len(line.split()) for line in table.splitlines()[2:4]] == [3, 5]
    assert pd.read_csv(sim.export("a.zarr", "r.csv", replicates=True)).failure.isna().all()
    assert sim.replay("a.zarr", 3).methods["large"].verdict == "not applicable: it needs ten"


def test_a_method_that_chooses_its_samples_is_pointed_out(run):
    cube = run("n=5 replicates=40", design=NORMAL, methods=[choosy])
    assert f"a scenario, so its results use only the others: as few as {cube.completed.item()} of 40" in sim.table(cube)


def test_it_does_not_hide_that_all_else_fails(run):
    with pytest.raises(sim.InputError, match="every replicate so far has failed"):
        run("n=5 replicates=40", design=NORMAL, methods={"large": large, "broken": lambda x: 1 / 0})
