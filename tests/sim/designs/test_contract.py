import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim


def test_an_unsorted_grid_keeps_its_truths_or_is_refused(run):
    study = {"design": {"_target_": lambda n, rng: rng.random(n), "truth": [0, -5, 5, 0]}, "grid": [0, -1, 1, 0]}
    cube = run(methods={"exact": lambda x, grid: (5 * grid, 5 * grid)}, replicates=4, **study)
    assert (cube.truth.values.tolist(), cube.noncoverage.max()) == ([[-5, 0, 5]], 0)
    with pytest.raises(sim.InputError, match=r"written as 0, -1, 1, 0.*blind does not take `grid`"):
        run(out="b.zarr", methods={"blind": lambda x: (x[:3], x[:3])}, **study)
    with pytest.raises(sim.InputError, match="list bandwidth could be in either order"):
        run("experiment=sen_xu grid=[1,0.5] bandwidth=[0.2,0.4]", "b.zarr")


def own_truth_designs():
    class Effect:
        default_grid = (1, 2)

        def sample(self, n, rng):
            self.effect = rng.normal(size=2)
            return rng.normal(self.effect, 1, (n, 2))

        def truth(self, grid):
            return self.effect

    class Initialised(Effect):
        effect = 0.0

    class Explicit(Effect):
        def truth(self, grid, sample):
            return self.effect

    return [Effect, Initialised, Explicit]


@pytest.mark.slow
@pytest.mark.parametrize("design", own_truth_designs())
def test_a_truth_per_replicate(run, cli, design):
    def z(x):
        if x[0, 0] > 2.5:
            raise ValueError
        return x.mean(0), x.mean(0) - 1.96 / len(x) ** 0.5, x.mean(0) + 1.96 / len(x) ** 0.5

    study = {"design": design(), "methods": {"z": z, "wide": lambda x: (x[0], x[0] - 9, x[0] + 9)}, "n": 25}
    run(replicates=100, **study)
    cube = run(replicates=800, **study).compute()
    assert (cube.truth.dims, round(float(cube.truth.std()))) == (("n", "replicate", "t"), 1)
    assert (abs(cube.noncoverage[0, 0] - 0.05) < 0.025).all()
    misses = ((cube.truth < cube.lower) | (cube.truth > cube.upper)).sum("replicate")
    assert_array_equal(cube.noncoverage_count, misses.transpose(*cube.length.dims))
    table = sim.summarise(cube, at=2).set_index(["method", "measure"]).value["z"]
    for name in ("noncoverage", "bias", "mse", "empirical_se", "interval_score"):
        assert_allclose(table[name], cube[name][0, 0, 1], err_msg=name)
    assert abs(table["empirical_se"] - 0.2) < 0.02 and table["bias_eliminated_coverage"] > 0.92
    replay = sim.replay("a.zarr", 7)
    assert_array_equal(replay.truth["truth"], cube.truth[0, 7])
    assert replay.methods["z"].matches
    rows = pd.read_parquet(sim.export("a.zarr", "r.parquet", replicates=True)).query("method == 'wide'")
    assert_array_equal(rows.truth, cube.truth.values.ravel())
    band = sim.plot(cube.sel({"method": ["wide"]}), "band", replicate=7)
    assert_array_equal(band.lines[0].get_ydata(), cube.truth[0, 7])
    zipped = sim.plot(cube.sel({"method": ["z"]}), "zip", at=2)
    assert len(zipped.collections[1].get_segments()) == cube.noncoverage_count[0, 0, 1]


def test_a_truth_that_seldom_changes_and_one_whose_names_change_order(run):
    class Groups:
        effects = {"a": 0.0, "b": 5.0}  # noqa: RUF012

        def sample(self, n, rng):
            self.effects = {"b": 6.0, "a": 1.0} if rng.random() < 0.03 else {"a": 0.0, "b": 5.0}
            return self.effects

        def truth(self, grid):
            return self.effects

    cube = run(design=Groups(), methods={"exact": lambda x: {k: (v, v) for k, v in x.items()}}, replicates=200)
    assert (cube.noncoverage.max(), cube.truth.sel(estimand="a").max().compute()) == (0, 1)


def test_a_function_design_whose_truth_is_the_samples(run, cli):
    design = {"_target_": lambda n, rng: rng.normal(size=n + 1), "truth": lambda grid, sample: sample[-1]}
    cube = run(design=design, methods={"predict": lambda x: (min(x[:-1]), max(x[:-1]))}, n=9, replicates=600)
    assert abs(cube.noncoverage.item() - 0.2) < 0.05
    assert [cli(f"{words} a.zarr")[0] for words in ("report", "export --replicates --out a.nc")] == [0, 0]


@pytest.mark.slow
def test_named_estimands(run, cli):
    def mean(x):
        return x.mean(), x.mean() - 0.4, x.mean() + 0.4

    def both(x, grid):
        share = (x[:, None] <= grid).mean(axis=0)
        return {"mean": mean(x), "cdf": {"estimate": share, "lower": share - 0.1, "upper": share + 0.1}}

    design = {"_target_": lambda n, rng: rng.random(n), "truth": lambda grid: {"cdf": grid, "mean": 0.5}}
    study = {"design": design, "grid": [0.25, 0.5], "n": [20, 40], "replicates": 50}
    cube = run(methods={"both": both, "one": lambda x: {"mean": mean(x)}}, **study)
    assert cube.truth[0].values.tolist() == [[0.25, 0.5], [0.5, 0.5]]
    assert_allclose(cube.mean_length[0], [[0.2, 0.8], [np.nan, 0.8]])
    headline = pd.read_csv(io.StringIO(cli("summary a.zarr n=20 --format csv")[1]))
    assert headline[["estimand", "method"]].values.tolist() == [["cdf", "both"], ["mean", "both"], ["mean", "one"]]
    assert "cdf" not in cli("summary a.zarr --estimand mean")[1]
    for part in (sim.summarise(cube, estimand="mean"), sim.summarise(cube.sel(estimand="mean"))):
        assert_allclose(part.query("measure == 'length'").value, [0.8] * 4)
    rows = pd.read_csv(sim.export("a.zarr", "r.csv", replicates=True))
    assert_allclose(rows.query("estimand == 'cdf'").truth, rows.query("estimand == 'cdf'").t)
    assert sim.report("a.zarr", "a.html").read_text().count("<img") == 8
    with pytest.raises(sim.InputError, match=r"unknown estimand 'maen'\. Did you mean mean"):
        run(out="b.zarr", methods={"typo": lambda x: {"maen": mean(x)}}, **study)
