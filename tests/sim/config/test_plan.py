from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sim
from tests.tools import assert_same_cube
from tests.toys import MEAN, student


@pytest.mark.slow
def test_a_list_of_scenarios_extends_merges_and_matches_the_sweep(run, cli):
    listed = [{"n": 20, "design.sd": 1}, {"n": 80, "design": {"sd": 2}}]
    study = {"design": MEAN, "methods": [student], "replicates": 16, "level": [0.8, 0.9]}
    cube, product = run(scenarios=listed, **study), run("n=20,80 design.sd=1,2", "product.zarr", **study)
    assert (cube.length.dims, cube["design.sd"].values.tolist()) == (("level", "scenario", "method", "t"), [1, 2])
    assert_array_equal(cube.lower.sel(scenario="n=80 design.sd=2"), product.lower.sel({"n": 80, "design.sd": 2}))
    run(out="first.zarr", scenarios=pd.DataFrame(listed[:1]), **study)
    run("scenarios=[{n:80,design.sd:2}]", "second.zarr", **study)
    assert_same_cube(sim.merge("first.zarr", "second.zarr", out="merged.zarr"), cube)
    assert_same_cube(sim.resume("first.zarr", "cluster=serial", scenarios=listed[1:], progress=False), cube)
    assert sim.replay("a.zarr", 3, scenario={"n": 80}).methods["student"].matches
    assert "n=20" not in cli("summary a.zarr design.sd=2")[1]
    assert set(sim.summarise(cube.isel(scenario=1)).n) == {80}
    for replicates in (False, True):
        assert pd.read_csv(sim.export("a.zarr", "t.csv", replicates=replicates)).scenario.nunique() == 2
    for name in ("study.json", "study.spare.json"):
        Path("a.zarr/replicates", name).write_text("{")
    with pytest.warns(UserWarning, match="rebuilt"):
        assert_same_cube(sim.resume("a.zarr", "cluster=serial", progress=False), "merged.zarr")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("scenarios=[{n:20},{level:0.9}]", "all must"),
        ("scenarios=[{n:20}] n=30", "set in the list"),
        ("scenarios=[{levle:0.9}]", "Did you mean level"),
        ("scenarios=[{name:a,n:2},{name:a,n:3}]", "two different"),
        ("scenarios=[{design:weibul}]", "Did you mean weibull"),
        ("scenarios=[3]", "must list settings"),
    ],
)
def test_a_wrong_list(cli, words, message):
    status, _, errors = cli(f"run experiment=sen_xu {words} --cfg")
    assert (status, message in errors) == (2, True)
