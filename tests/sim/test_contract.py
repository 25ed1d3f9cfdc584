"""What designs may offer and methods may return, through to the tables and figures."""

import io
import json
import time
import warnings
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import sim
from sim.studies import returns
from sim.studies.protocol import ContractError
from sim.studies.review import review

LOWER, UPPER = np.array([0.0, 1, 2, 3]), np.array([2.0, 3, 4, 5])
ESTIMATE = LOWER + 1


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "result",
    [
        (ESTIMATE, LOWER, UPPER),
        np.array([ESTIMATE, LOWER, UPPER]),
        np.column_stack([LOWER, UPPER]),
        list(zip(ESTIMATE, LOWER, UPPER, strict=True)),
        pd.DataFrame({0: LOWER, 1: UPPER}),
        pd.DataFrame({"upper": UPPER, "lower": LOWER, "estimate": ESTIMATE}),
        {"upper": list(UPPER), "lower": LOWER, "iterations": 3},
        SimpleNamespace(lower=LOWER, upper=UPPER),
        pd.DataFrame({"ci_high": UPPER, "ci_low": LOWER}),
        (pd.Series(LOWER, list("wxyz")), pd.Series(UPPER, list("wxyz"))[::-1]),
        namedtuple("Interval", "low high")(LOWER, UPPER),
        namedtuple("Interval", "ci_low ci_high est")(LOWER, UPPER, ESTIMATE),
    ],
)
def test_forms_of_a_return_value(result):
    reading = returns.read(result, (4,), [tuple("wxyz")])
    assert_array_equal([reading.lower, reading.upper], [LOWER, UPPER])
    assert reading.estimate is None or (reading.estimate == ESTIMATE).all()


def test_missing_values_and_open_ends():
    reading = returns.read((np.ma.masked_less(LOWER, 1), [2, None, 4, 5]), (4,))
    assert np.isnan([reading.lower[0], reading.upper[1]]).all()
    assert_array_equal(returns.read((-np.inf, UPPER), (4,)).lower, [-np.inf] * 4)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"lower": LOWER, "uper": UPPER}, "no upper"),
        (pd.DataFrame({"estimate": ESTIMATE, "variance": UPPER}), r"\(estimate, variance\)"),
        ({"lo": LOWER, "hi": UPPER}, "dict of lo, hi"),
        (namedtuple("Fit", "est se")(ESTIMATE, UPPER), r"\(est, se\)"),
    ],
)
def test_unreadable_returns(result, message):
    with pytest.raises(ContractError, match=message):
        returns.read(result, (4,))


def reviewed(pack, truth, seed):
    """Eight replicates of an exact interval, returned as `pack` has it."""
    truth, estimates = np.array(truth, float), np.random.default_rng(seed).normal(truth, 0.14, (8, len(truth)))
    return review([returns.read(pack(e, e - 0.28, e + 0.28), truth.shape) for e in estimates], [truth] * 8)


@pytest.mark.parametrize("truth", [(0, 1), (0, 0), (1, 0), (5, 50), (0, 1, 2), (0, 0, 0)])
def test_square_returns_are_read_rightly_or_refused(truth):
    def parts(*three):
        return three[-len(truth) :]

    for seed in range(40):
        for right in (parts, lambda *three: np.array(parts(*three))):
            assert reviewed(right, truth, seed) == []
        for by_point in (np.column_stack, lambda own: list(zip(*own, strict=True))):
            with pytest.raises(ContractError, match="row per grid point"):
                reviewed(lambda *three, by_point=by_point: by_point(parts(*three)), truth, seed)


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda e, lower, upper: (lower, e, upper), r"\(lower, estimate, upper\)"),
        (lambda e, lower, upper: (np.minimum(lower, 0), np.maximum(e, 0), upper + 0.3), r"\(lower, estimate, upper\)"),
        (lambda e, lower, upper: (e, (upper - lower) / 4), "standard error"),
        (lambda e, lower, upper: {"est": e, "lower": lower, "upper": upper}, "'est' but no 'estimate'"),
        (lambda e, lower, upper: SimpleNamespace(Estimate=e, lower=lower, upper=upper), "'Estimate'"),
    ],
)
def test_returns_that_would_be_misread(pack, message):
    with pytest.raises(ContractError, match=message):
        reviewed(pack, [0.1], 1)


def test_unusual_but_right_returns_pass():
    assert reviewed(lambda e, lower, upper: (lower - 0.005, lower, upper), [1], 1) == []  # as for a maximum
    assert reviewed(lambda e, lower, upper: {"lower": lower, "upper": upper, "rhat": 1}, [1], 1) == [
        "covsim does not store its rhat"
    ]


def test_a_misreading_is_refused_before_the_run_and_unused_keys_are_named(run):
    with pytest.raises(sim.InputError, match="method table: it returns 2 × 2"):
        run("experiment=toy", methods={"table": lambda x: np.column_stack([x.mean(0) - 0.6, x.mean(0) + 0.6])})
    assert not Path("a.zarr").exists()
    with pytest.warns(UserWarning, match="does not store its iterations"):
        run("experiment=toy replicates=4", methods={"more": lambda x: {"lower": x[0], "upper": x[0], "iterations": 1}})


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


def test_a_point_without_an_interval_costs_only_that_point(run, cli):
    def whole(x):
        return x.mean(0), x.mean(0) - 0.5, x.mean(0) + 0.5

    def gappy(x):
        estimate, lower, upper = whole(x)
        return estimate, [lower[0], np.nan if estimate[0] > 0.1 else lower[1]], upper

    cube = run("experiment=toy", methods=[whole, gappy]).compute().sel(n=10)
    present = cube.estimate[0, :, 0].values <= 0.1
    assert cube.point_completed.values.tolist() == [[100, 100], [100, present.sum()]]
    assert (cube.failed.sum(), cube.no_interval_count.sum()) == (0, 100 - present.sum())
    misses = (abs(cube.estimate[0]) > 0.5).values
    assert_allclose(cube.noncoverage[1], [misses[:, 0].mean(), misses[present, 1].mean()])
    assert_array_equal(cube.bias[0], cube.bias[1])
    within = np.where(present, misses.mean(axis=1), misses[:, 0])
    averaged = sim.summarise(cube, measures="noncoverage").iloc[1]
    assert_allclose([cube.mean_noncoverage[1], averaged.value], within.mean())
    assert_allclose([cube.mean_noncoverage_mcse[1], averaged.mcse], within.std(ddof=1) / 10)
    assert (averaged.completed, averaged.fewest_at_a_point) == (100, present.sum())
    paired = sim.summarise(cube, at=2, versus="whole", measures=["noncoverage"])
    assert paired[["value", "completed"]].values.tolist() == [[0, present.sum()]]
    note = f"as few as {present.sum()} of 100"
    assert all(note in cli(words)[1] for words in ("summary a.zarr", "summary a.zarr --at 2"))
    assert f" {present.sum()}  " in cli("summary a.zarr --at 2 method=gappy")[1].splitlines()[1]
    assert note in sim.plot(cube).figure.get_suptitle().replace("\n", " ")


def test_warnings_and_times_per_method(run, cli):
    def shaky(x):
        for _ in range(3 * (x[0, 0] > 1)):
            warnings.warn(f"<i>no</i> convergence at {x[0, 0]}", RuntimeWarning, stacklevel=1)
        return x[0], x[0] + 1

    def busy(x):
        began = time.process_time()
        while time.process_time() - began < 0.01:
            pass
        time.sleep(0.01)
        return x[0], x[0] + 1

    run("experiment=toy replicates=30", methods=[shaky, busy])
    cube = run("experiment=toy", methods=[shaky, busy])
    warned = np.flatnonzero(cube.lower[0, 0, :, 0] > 1)
    assert xr.open_zarr("a.zarr").warned.values.tolist() == [[warned.size, 0]]
    (entry,) = json.loads(cube.attrs["warnings"])
    assert (entry["method"], entry["count"], entry["replicate"]) == ("shaky", warned.size, warned[0])
    assert sim.replay("a.zarr", warned[0]).methods["shaky"].warnings == (entry["message"],)
    assert cube.cpu_seconds[0, 0] < 0.005 < 0.01 <= cube.cpu_seconds[0, 1] < 0.015
    summary = cli("summary a.zarr")[1]
    assert (f"shaky warned {warned.size}×, as in replicate {warned[0]}" in summary, "cpu_ms" in summary) == (True, True)
    assert "shaky warned" not in cli("summary a.zarr method=busy")[1]
    page = sim.report("a.zarr", "a.html").read_text()
    assert ("&lt;i&gt;no" in page, "<i>" in page, "cpu ms" in page) == (True, False, True)
    rows = pd.read_parquet(sim.export("a.zarr", "r.parquet", replicates=True))
    assert sorted(set(rows[rows.warning != ""].replicate)) == warned.tolist()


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


def test_unbounded_intervals(run, cli):
    methods = {
        "one_sided": lambda x: (x.mean(0), -np.inf, x.mean(0) + 0.5),
        "at_times": lambda x: (x.mean(0), x.mean(0) - 0.5, x.mean(0) + (np.inf if x[0, 0] > 1 else 0.5)),
        "bounded": lambda x: (x.mean(0), x.mean(0) - 0.5, x.mean(0) + 0.5),
    }
    cube = run("experiment=toy", methods=methods)
    paired = sim.summarise(cube, measures=["length"], versus="one_sided")
    assert_array_equal(paired[["value", "completed"]], [[np.nan, 100], [-np.inf, 100]])
    assert "undefined" in cli("summary a.zarr --versus one_sided")[1].splitlines()[1]
    for axes in sim.plot(cube, "zip", at=1):
        segments = np.array([segment for lines in axes.collections for segment in lines.get_segments()])
        assert (segments.shape, np.isfinite(segments).all()) == ((100, 2, 2), True)
    assert "infinite" in [text.get_text() for text in sim.plot(cube, "length").figure.legends[0].get_texts()]
    assert all(np.isfinite(axes.collections[0].get_paths()[0].vertices).all() for axes in sim.plot(cube, "band"))
