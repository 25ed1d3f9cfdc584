import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sim
from tests.tools import ROOT
from tests.toys import MEAN, student, wald


def fragile(x):
    if x[0] - x[1] > 2:
        raise ArithmeticError
    return wald(x)


def plain_power(cube, null):
    pvalues, nulls = (own.pvalue.values[own.pvalue.notnull().values] for own in (cube, null))
    return (pvalues <= np.sort(nulls)[int(np.ceil(0.05 * len(nulls))) - 1]).mean()


@pytest.mark.slow
def test_the_calibrated_measures_in_tables_and_exports(run, cli):
    sweep = {"design.mean": [0, 1]}
    cube = run(design=MEAN, methods=[fragile, student], n=[4, 8], sweep=sweep, replicates=100).compute()
    asked = {"measures": ["calibrated_length", "adjusted_power"], "null": {"mean": 0}}
    table = sim.summarise(cube, **asked).set_index(["n", "design.mean", "method", "measure"])
    for n in (4, 8):
        null, own = (cube.sel({"n": n, "design.mean": mean, "method": "fragile"}) for mean in (0, 1))
        assert table.value[n, 1, "fragile", "adjusted_power"] == pytest.approx(plain_power(own, null))
        assert table.completed[n, 1, "fragile", "adjusted_power"] == own.completed < 100
    assert_allclose(table.loc[(4, 0, "student", "adjusted_power"), ["value", "lower", "upper"]].astype(float), 0.05)
    paired = sim.summarise(cube.sel(n=4), versus="student", **asked)
    assert (paired.value.tolist(), set(paired.flag)) == ([0] * 4, {""})

    status, text, _ = cli("summary a.zarr n=4 mean=1 method=student --null mean=0")
    assert (status, "nominal size where design.mean=0" in text) == (0, True)
    exported = pd.read_csv(sim.export("a.zarr", "a.csv", **asked)).set_index(table.index.names)
    assert_allclose(exported.loc[table.index, ["value", "mcse"]], table[["value", "mcse"]])
    for options, message in (
        ({"measures": "adjusted_power"}, "needs the settings of a null scenario"),
        ({"measures": "bias", "null": {"mean": 0}}, "only for the measure"),
        ({"null": {"mean": 2}}, "must be among the selected"),
        ({"null": {"sd": 1}}, "unknown swept key"),
        ({"null": 0}, "must give the settings"),
    ):
        with pytest.raises(sim.InputError, match=message):
            sim.summarise(cube, **options)


@pytest.mark.slow
def test_the_error_includes_the_null_scenario_and_its_shared_random_numbers(run):
    """Beside the null, the power is 0.05. Independent samples double its variance, and shared ones cancel it."""
    errors = []
    for k, stream in enumerate(({}, {"_stream_": 1})):
        sweep = {"design.mean": [0, 1e-9]}
        cube = run(out=f"{k}.zarr", design=MEAN | stream, methods=[wald], n=5, sweep=sweep, replicates=1000)
        errors.append(sim.summarise(cube, measures="adjusted_power", null={"mean": 0}).mcse[1])
    assert errors[0] == pytest.approx(np.sqrt(2 * 0.05 * 0.95 / 1000), rel=0.25)
    assert errors[1] < errors[0] / 4


@pytest.mark.slow
def test_listed_scenarios_find_their_own_null(run):
    listed = [{"n": n, "design.mean": mean} for n, mean in ((4, 0), (4, 1), (9, 1), (9, 0), (20, 1))]
    cube = run(design=MEAN, methods=[wald], scenarios=listed, replicates=40).compute()
    asked = {"measures": "adjusted_power", "null": {"design.mean": 0}}
    expected = [plain_power(cube.isel(scenario=k), cube.isel(scenario=null)) for k, null in enumerate((0, 0, 3, 3))]
    assert_allclose(sim.summarise(cube.isel(scenario=slice(4)), **asked).value, expected)
    with pytest.raises(sim.InputError, match="needs one null scenario with n=20"):
        sim.summarise(cube, **asked)


@pytest.mark.slow
def test_a_curve_of_calibrated_lengths(run):
    cube = run("experiment=toy methods=[usual] replicates=39")
    own = cube.squeeze().compute()
    scores = abs(own.estimate - own.truth) / (own.upper - own.estimate)
    expected = np.sort(scores.transpose("t", ...))[:, 37] * own.length.values
    assert_allclose(sim.plot(cube, "calibrated_length").lines[0].get_ydata(), expected)
    assert sim.summarise(cube, measures="calibrated_length").value.item() == pytest.approx(expected.mean())
    with xr.open_dataset(sim.export("a.zarr", "a.nc", measures=["calibrated_length"])) as exported:
        assert_allclose(exported.calibrated_length.squeeze(), expected)
    assert "calibrated_length needs" in sim.table(ROOT / "tests/fixtures/format4.zarr", measures="calibrated_length")
