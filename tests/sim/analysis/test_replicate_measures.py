import numpy as np
from numpy.testing import assert_allclose

import sim
from tests.toys import MEAN

PAIR = {"_target_": lambda n, rng: rng.normal(size=2), "truth": 0}


def always(x):
    return {"estimate": x, "se": np.ones(2)}


def gappy(x):
    return always(np.where([abs(x[0]) > 1, False], np.nan, x))


def test_a_derived_measure_over_a_range_is_the_mean_of_those_at_its_points(run):
    cube = run(design=PAIR, methods=[always, gappy], grid=[1, 2], replicates=200)
    derived = ["empirical_se", "model_se", "relative_error_model_se", "relative_precision"]
    at_points = sim.summarise(cube, at=[1, 2], measures=derived).groupby(["method", "measure"], sort=False).value.mean()
    assert_allclose(sim.summarise(cube, measures=derived).value, at_points, atol=1e-12)
    paired = sim.summarise(cube, versus="always")
    assert_allclose(paired.dropna(subset="value")[["value", "mcse"]], 0, atol=1e-9)


def test_a_masked_cube_is_summarised_without_the_masked_replicates(run):
    cube = run(design=PAIR, methods=[always, gappy], grid=[1, 2], replicates=100)
    masked, kept = cube.where(cube.estimate < 0.5), cube.estimate.values[0, 0, :, 0]
    row = sim.summarise(masked, at=1, measures=["bias"]).iloc[0]
    assert_allclose([row.value, row.completed], [kept[kept < 0.5].mean(), (kept < 0.5).sum()])
    assert (
        len(sim.summarise(masked)) == len(sim.summarise(cube.where(cube.method == "gappy"))) == len(sim.summarise(cube))
    )


def test_a_huge_bias_leaves_the_spread_alone(run):
    cube = run(design=PAIR, methods={"near": always, "far": lambda x: always(x + 1e10)}, grid=[1, 2], replicates=100)
    assert_allclose(cube.empirical_se[0, 1], cube.empirical_se[0, 0], rtol=1e-5)
    table = sim.summarise(cube, at=1, measures=["empirical_se", "bias"])
    assert_allclose([*table.value[::2], *table.mcse[1::2] * 10], cube.empirical_se[0, 0, 0].item(), rtol=1e-5)


def test_missing_pvalues_are_counted_under_every_table(run, cli):
    methods = {"m": lambda x: {"estimate": x[0], "pvalue": np.nan if x[0] > 0 else 0.01}}
    cube = run(design=MEAN, methods=methods, replicates=50)
    count = int(cube.pvalue.count())
    assert cube.pvalue_count == count < 50
    note = f"no p-value, so the rejection rate is based on the other replicates: as few as {count} of 50"
    assert note in cli("summary a.zarr")[1]
