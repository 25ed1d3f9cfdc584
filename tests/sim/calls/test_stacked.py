import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from sim.store.manifest import Manifest
from tests.tools import NAMES, assert_same_cube, needs_r


@sim.vectorised(size=16)
def draw(n, rng, size):
    return rng.exponential(size=(size, n))


def draw_one(n, rng):
    return rng.exponential(size=n)


def student(x):
    n = x.shape[-1]
    return {"estimate": x.mean(-1), "se": x.std(-1, ddof=1) / n**0.5, "df": n - 1, "most": x.max(-1)}


def noisy(x, rng):
    return student(x + rng.normal(size=x.shape))


STACKED, SINGLE = {"_target_": draw, "truth": 1}, {"_target_": draw_one, "truth": 1}


def both_ways(function, size=8):
    return {"alone": function, "stacked": sim.vectorised(function, size=size)}


def assert_alike(cube, one="alone", other="stacked"):
    first, second = (cube.sel(procedure=name).drop_vars([*NAMES, "cpu_seconds"]).compute() for name in (one, other))
    xr.testing.assert_allclose(first, second, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("design", [STACKED, SINGLE])
@pytest.mark.parametrize("size", [4, 64])
@pytest.mark.slow
def test_both_kinds_of_method_see_the_same_samples(run, design, size):
    cube = run(design=design, methods=both_ways(student, size), n=[4, 16], replicates=75, null_value=1)
    assert_alike(cube)
    assert np.unique(cube.estimate.sel(procedure="stacked")).size == 150
    assert "alone, stacked: The interval was made by covsim" in sim.table(cube)


@pytest.mark.slow
@pytest.mark.parametrize("design", [STACKED, SINGLE])
def test_the_numbers_do_not_depend_on_how_the_study_was_cut(run, resume, design):
    study = {"design": design, "n": 5, "methods": {"noisy": sim.vectorised(noisy, size=8), "plain": noisy}}
    whole = run(**study, replicates=53, out="whole.zarr")
    run(**study | {"methods": {"noisy": study["methods"]["noisy"]}}, replicates=3)
    run(**study, replicates=21)
    assert_same_cube(resume(replicates=53), whole)
    for shard in ("1/2", "2/2"):
        run(**study, replicates=53, shard=shard, out=f"{shard[0]}.zarr")
    assert_same_cube(sim.merge("1.zarr", "2.zarr", out="merged.zarr"), whole)
    assert [own.matches for own in sim.replay("merged.zarr", 37).methods.values()] == [True, True]


@pytest.mark.slow
def test_the_size_of_a_stack_is_saved_and_shrinks_for_large_samples(run):
    def sizes(store="a.zarr"):
        return [scenario.stack_sizes for scenario in Manifest.read(Path(store)).scenarios]

    def wide(n, rng, size):
        return rng.normal(size=(size, n, 8))

    methods = {"first": sim.vectorised(lambda x: student(x[..., 0]))}
    methods["resampling"] = sim.vectorised(lambda x, bootstraps: student(x[..., 0]))
    design = {"_target_": wide, "truth": 0, "_vectorised_": True}
    run(design=design, methods=methods, n=[10, 1000, 50_000], replicates=2)
    assert [list(own.values()) for own in sizes()] == [[1024, 1024, 8], [16, 16, 2], [2, 2, 2]]
    run(design=SINGLE, methods={"noisy": sim.vectorised(noisy, size=8)}, n=5, replicates=9, out="b.zarr")
    with pytest.raises(sim.InputError, match=r"stacks of 8 replicates, but noisy now asks for 4. Add redo=\['noisy'\]"):
        run(design=SINGLE, methods={"noisy": sim.vectorised(noisy, size=4)}, n=5, replicates=9, out="b.zarr")
    run(design=SINGLE, methods={"noisy": sim.vectorised(noisy)}, n=5, replicates=20, out="b.zarr")
    assert sizes("b.zarr") == [{"noisy": 8}]


@pytest.mark.slow
@pytest.mark.parametrize("uses_rng", [False, True])
def test_only_the_replicates_that_cause_an_error_fail(run, resume, uses_rng):
    def fragile(x):
        if (x[..., 0] > 2).any():
            raise ArithmeticError("too large")
        if (x[..., 1] > 3).any():
            raise sim.NotApplicable("odd")
        return student(x) | {"se": np.where(x[..., 2] > 3, -1, 1), "estimate": np.where(x[..., 3] > 3, np.nan, 1)}

    function = (lambda x, rng: fragile(x)) if uses_rng else fragile
    cube = run(design=STACKED, methods=both_ways(function, 16), n=5, replicates=150)
    # Only a stack keeps the outputs of a replicate whose se is negative.
    assert_alike(cube.drop_vars(["most", "most_mcse", "replicate_most", "replicates_with_most"]))
    reasons = pd.DataFrame(json.loads(cube.attrs["failures"])).groupby("method").reason.agg(sorted)
    assert reasons["alone"] == reasons["stacked"] and len(reasons["alone"]) == 3
    failed = int(np.argmax([sim.replay("a.zarr", k).sample[0] > 2 for k in range(12)]))
    replayed = sim.replay("a.zarr", failed).methods["stacked"]
    assert replayed.matches and "in fragile" in replayed.traceback
    with pytest.raises((ArithmeticError, ValueError, RuntimeError)) as caught:
        run(design=STACKED, methods=[sim.vectorised(function)], n=5, replicates=150, on_error="raise", out="b.zarr")
    assert f"in replicate {int(cube.replicate_failed.fillna(0).values[0, 0].argmax())} of" in caught.value.__notes__[0]


@pytest.mark.slow
def test_a_design_that_raises_fails_for_single_replicates(run):
    @sim.vectorised(size=32)
    def fragile(n, rng, size):
        x = rng.exponential(size=(size, n))
        if (x[:, 0] > 2).any():
            raise ArithmeticError("too large")
        return x

    cube = run(design={"_target_": fragile, "truth": 1}, methods=both_ways(student), n=5, replicates=640)
    assert_alike(cube)
    assert stats.binomtest(int(cube.failed[0, 0]), 640, np.exp(-2)).pvalue > 0.01


def test_a_warning_says_that_it_came_from_a_stack(run):
    def loud(x):
        if (x[..., 0] > 3).any():
            warnings.warn("large", stacklevel=1)
        return student(x)

    cube = run(design=STACKED, methods=both_ways(loud), n=5, replicates=160).squeeze()
    assert 0 < cube.warned[0] < cube.warned[1] < 160 and cube.warned[1] % 8 == 0
    assert "in a call on a stack of replicates: UserWarning: large" in sim.table(cube)


def two_groups(n, rng, size):
    shift = rng.normal(size=size)
    return {"x": rng.normal(size=(size, n)), "y": rng.normal(size=(size, n + 1)) + shift[:, None], "shift": shift}


def shifts(sample, grid):
    return {"curve": sample["shift"][:, None] * grid, "shift": sample["shift"], "constant": 3}


def by_estimand(sample, grid):
    shift = sample["y"].mean(-1) - sample["x"].mean(-1)
    curve = np.multiply.outer(shift, grid)
    found = {"curve": {"estimate": curve, "lower": curve - 1, "upper": np.inf, "square": curve**2}}
    return found | {"shift": {"estimate": shift, "se": 0.5, "reject": shift > 1}, "count": (sample["x"] > 0).sum(-1)}


def by_part(sample, grid):
    shift = sample["y"].mean(-1) - sample["x"].mean(-1)
    return {"estimate": {"shift": shift, "curve": {t: shift * t for t in grid[::-1]}}}


@pytest.mark.parametrize("method", [by_estimand, by_part])
def test_grids_estimands_outputs_and_truths_per_replicate(run, method):
    design = {"_target_": sim.vectorised(two_groups, size=8), "truth": shifts}
    cube = run(design=design, methods=both_ways(method, 4), n=6, grid=[1, 2, 3, 4], replicates=30)
    assert_alike(cube)
    truth = cube.truth.sel(estimand="curve").squeeze()[19]
    assert_allclose(truth, sim.replay("a.zarr", 19).sample["shift"] * np.arange(1, 5))
    assert cube.completed.values.tolist() == [[30, 30]]


def test_a_truth_that_a_stack_sets_in_its_design(run):
    class Shifted:
        shift = 0.0

        @sim.vectorised
        def sample(self, n, rng, size):
            self.shift = 10 * rng.normal(size=size)
            return self.shift[:, None] + rng.normal(size=(size, n))

        def truth(self):
            return self.shift

    cube = run(design=Shifted(), methods=both_ways(student, 64), n=5, replicates=300)
    assert_alike(cube)
    assert cube.coverage.min() > 0.9 and cube.truth.std() > 8
    with pytest.raises(sim.InputError, match="would see the state of another replicate"):
        run(design=Shifted(), methods={"oracle": lambda x, design: design.shift[0]}, n=5, out="b.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("truth", [1, lambda sample: np.median(sample, axis=-1)])
def test_scores_of_either_kind_on_methods_of_either_kind(run, truth):
    def error(result, truth, sample):
        if (sample[..., 0] > 3).any():
            raise ArithmeticError
        return abs(result["estimate"] - truth) + sample[..., 1]

    scores = {"one": error, "many": sim.vectorised(error)}
    cube = run(design=STACKED | {"truth": truth}, methods=both_ways(student), scores=scores, n=5, replicates=70)
    assert_alike(cube)
    assert_allclose(cube.replicate_one, cube.replicate_many)
    assert 0 < cube.replicates_with_one.min() < 70 and not cube.failed.any()


def test_results_of_libraries_and_samples_in_tables(run):
    def table(n, rng):
        return pd.DataFrame({"x": rng.normal(size=n), "group": np.where(rng.random(n) < 0.5, "a", "b")})

    def tested(sample):
        return stats.ttest_1samp(sample["x"], 0, axis=-1)

    def in_a_table(sample):
        found = student(np.asarray(sample["x"]))
        return pd.DataFrame(found) if np.ndim(found["se"]) else found

    methods = both_ways(tested) | {"dict": in_a_table, "table": sim.vectorised(in_a_table, size=8)}
    cube = run(design={"_target_": table, "truth": 0}, methods=methods, n=7, replicates=20)
    assert_alike(cube)
    assert_alike(cube, "dict", "table")


def test_a_vectorised_method_on_a_shipped_design(run):
    share = sim.vectorised(lambda data, grid: {"estimate": data["status"].mean(-1)[:, None] + 0 * grid})
    cube = run("design=truncated_exponential", methods={"share": share}, n=30, grid=[0.5, 1], replicates=5)
    assert cube.estimate[0, 0, 3, 0] == sim.replay("a.zarr", 3).sample_table().status.mean()


@pytest.mark.parametrize(
    ("design", "method", "message"),
    [
        (STACKED, lambda x: x.mean(-1), "its result has no names"),
        (STACKED, lambda x: (x.mean(-1), x.min(-1), x.max(-1)), "its result has no names"),
        (STACKED, lambda x: {"estimate": x.mean(0)}, r"has shape \(5,\); expected \(1024,\)"),
        ({"_target_": lambda n, rng: rng.normal(size=rng.integers(2, 9))}, student, "cannot be stacked"),
        ({"_target_": sim.vectorised(draw_one)}, student, "as its argument size"),
        ({"_target_": sim.vectorised(lambda n, rng, size: np.ones((n, size)))}, student, "first axis of each"),
        ({"_target_": sim.vectorised(lambda n, rng, size: (np.ones((size, n)), 3))}, student, "np.broadcast_to"),
        (STACKED | {"truth": lambda sample: sample.mean()}, student, "the truth of a stack"),
        (
            STACKED | {"truth": lambda sample: {"a": sample[:, 0], "b": sample.mean()}},
            lambda x: {"a": x[:, 0]},
            "the truth of",
        ),
        (STACKED, lambda x, own=np.random.default_rng(1): student(x + own.random(x.shape)), "gave another result"),  # noqa: B008
        (SINGLE | {"truth": sim.vectorised(lambda sample: 1)}, student, "the truth is vectorised, but"),
        ({"_target_": sim.vectorised(lambda n, rng, size: rng.normal(rng.normal(), 3, (size, n)))}, student, "share a"),
        (
            {"_target_": sim.vectorised(lambda n, rng, size: rng.gamma(2) * rng.normal(size=(size, n)))},
            student,
            "share a",
        ),
        (
            {"_target_": sim.vectorised(lambda n, rng, size: np.diff(rng.random((size + 1, n)), axis=0))},
            student,
            "share a",
        ),
        ({"_target_": lambda n, rng, size: 0}, student, "mark it with @sim.vectorised"),
        (SINGLE | {"_vectorized_": True}, student, "Did you mean design._vectorised_"),
        (STACKED | {"_vectorised_": 12}, student, "must be a power of two"),
        (STACKED | {"_vectorised_": False}, student, "is marked with"),
        (
            {"_target_": sim.vectorised(lambda n, size: np.random.default_rng(1).normal(size=(size, n)))},
            student,
            "sets a seed",
        ),
    ],
)
@pytest.mark.slow
def test_refusals(run, design, method, message):
    with pytest.raises(sim.InputError, match=message):
        run(design={"truth": 1} | design, methods={"own": sim.vectorised(method)}, n=5, replicates=40)


IN_R = """
draw <- function(n, size) list(x = matrix(rexp(size * n), size), shift = rnorm(size))
truth <- function(sample) 1 + sample$shift
one <- function(d) list(estimate = mean(d$x) + d$shift, se = sd(d$x) / sqrt(length(d$x)), df = length(d$x) - 1)
many <- function(d) {
  x <- d$x[, seq_len(ncol(d$x))]
  if (any(x[, 1] > 3)) stop("too large")
  data.frame(estimate = rowMeans(x) + d$shift, se = apply(x, 1, sd) / sqrt(ncol(x)), df = ncol(x) - 1)
}
pooled <- function(d) list(estimate = rowMeans(d$x), se = sd(d$x))
"""


@needs_r
@pytest.mark.slow
def test_vectorised_functions_in_r(run):
    Path("own.R").write_text(IN_R)
    design = {"_target_": "own.R::draw", "truth": {"_target_": "own.R::truth"}, "_vectorised_": 16}
    methods = {"one": "own.R::one", "many": {"_target_": "own.R::many", "_vectorised_": 8}}
    cube = run(design=design, methods=methods, n=5, replicates=100).squeeze().compute()
    is_large = cube.replicate_failed[1] == 1
    assert 0 < is_large.sum() < 15 and not cube.failed[0] and cube.coverage.min() > 0.7
    assert_allclose(cube.lower[0].where(~is_large), cube.lower[1])
    assert sim.replay("a.zarr", int(is_large.argmax())).sample["x"][0] > 3
    with pytest.raises(sim.InputError, match=r"the se of a replicate changes .* rowMeans"):
        run(design=design, methods=[{"_target_": "own.R::pooled", "_vectorised_": True}], n=5, out="b.zarr")


@pytest.mark.slow
def test_workers_give_the_same_numbers_from_a_file_in_yaml(run, run_on_workers):
    Path("quick.py").write_text(
        "import sim\n"
        "def draw(n, rng, size): return rng.normal(size=(size, n))\n"
        "@sim.vectorised\n"
        "def noisy(x, rng): return {'estimate': x.mean(-1) + rng.normal(size=len(x)), 'se': 1}\n"
    )
    Path("conf/experiment/quick.yaml").write_text(
        "design: {_target_: quick.draw, truth: 0, _vectorised_: true}\nmethods: [noisy]\n"
        "method: {noisy: {_target_: quick.noisy}}\nn: [5, 500]\nreplicates: 5000\n"
    )
    assert_same_cube(run_on_workers("experiment=quick", out="b.zarr"), run("experiment=quick"))
    assert sim.replay("b.zarr", 4321).methods["noisy"].matches


@pytest.mark.slow
def test_a_crash_fails_its_stack_and_says_so(run, run_on_workers):
    def crashing(x):
        if len(x) == 8 and (x[:, 0] > 4).any():
            os._exit(1)
        return student(x)

    first = run(design=STACKED, methods=[sim.vectorised(lambda x: {"estimate": x[:, 0]})], n=5, replicates=96)
    methods = {"crashing": sim.vectorised(crashing, size=8), "safe": sim.vectorised(student, size=16)}
    cube = run_on_workers(design=STACKED, methods=methods, n=5, replicates=96, out="b.zarr")
    has_large = (first.estimate.values.reshape(-1, 8) > 4).any(axis=1)
    assert has_large.any() and not cube.failed[0, 1]
    assert_array_equal(cube.replicate_failed[0, 0], has_large.repeat(8))
    assert "in a call on a stack of 8 replicates" in cube.attrs["failures"]


def test_a_dry_run_counts_each_replicate_once(cli):
    Path("own.py").write_text(
        "def first(x): return {'estimate': x.time[..., 0] if hasattr(x, 'time') else x['time'][:, 0]}"
    )
    words = "method.a._target_=own.first method.b._target_=own.first method.b._vectorised_=true methods=[a,b]"
    assert "600 replicates to run" in cli(f"run {words} n=5 grid=[1] replicates=600 cluster=serial --dry-run")[1]
