from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from tests.tools import assert_same_cube, edit
from tests.toys import NORMAL


def parametric(x, rng, size):
    return rng.normal(x.mean(), x.std(), (size, len(x)))


def sem(x, axis):
    return x.std(axis, ddof=1) / x.shape[axis] ** 0.5


@pytest.mark.slow
def test_the_coverage_of_exact_cases(run):
    methods = {"boot": sim.bootstrap(np.mean, ["percentile", "studentised"], resample=parametric, se=sem)}
    cube = run(design=NORMAL, methods=methods, n=10, bootstraps=999, replicates=8000).squeeze()
    assert (abs(cube.noncoverage - [0.0956, 0.05]) < 3 * cube.noncoverage_mcse).all()


@pytest.mark.slow
def test_the_intervals_share_resamples_and_can_be_added_later(run, resume):
    study = {"design": NORMAL, "n": 8, "bootstraps": 39, "level": 0.9, "replicates": 6}
    names = ["percentile", "basic", "studentised"]
    whole = run(**study, methods={"boot": sim.bootstrap(np.median, names, inner_bootstraps=5)}, out="b.zarr")
    assert_allclose(whole.lower[0, 1], 2 * whole.estimate[0, 0] - whole.upper[0, 0])
    run(**study | {"replicates": 2}, methods={"boot": sim.bootstrap(np.median, inner_bootstraps=5)})
    assert_same_cube(resume("method.boot.intervals=[percentile,basic,studentised] replicates=6"), whole)
    assert "covsim" not in sim.table(whole)
    assert all(own.matches for own in sim.replay("a.zarr", 3).methods.values())


def test_an_interval_of_a_random_statistic_does_not_depend_on_the_others(run):
    def jittered(x):
        return x.mean() + np.random.normal()

    study = {"design": NORMAL, "n": 8, "bootstraps": 19, "replicates": 3}
    alone = run(**study, methods={"b": sim.bootstrap(jittered, "studentised", inner_bootstraps=4)})
    both = run(
        **study, methods={"b": sim.bootstrap(jittered, ["bca", "studentised"], inner_bootstraps=4)}, out="b.zarr"
    )
    assert_allclose(alone.lower[0, 0], both.lower[0, 1])


def test_the_terms_of_a_curve_get_the_grid(run):
    shares = sim.of_means(lambda x, grid: [x[:, None] <= grid], lambda share: share)
    methods = {"b": sim.bootstrap(shares), "c": sim.bootstrap(shares) | {"bootstraps": 9}}
    cube = run(design=NORMAL | {"truth": [0.5, 0.84]}, methods=methods, n=30, grid=[0, 1], replicates=40)
    assert abs(cube.bias).max() < 0.05 and (cube.length[0, 0] != cube.length[0, 1]).all()


def test_curves_estimands_and_failed_resamples(run):
    def draw(n, rng):
        return pd.DataFrame({"x": rng.normal(size=n), "arm": np.arange(n) < 2})

    def curves(data, grid):
        if not data.arm.any():
            raise ArithmeticError
        return {"share": (data.x.to_numpy()[:, None] <= grid).mean(0), "mean": data.x.mean()}

    design = {"_target_": draw, "truth": {"share": [0.5, 0.84], "mean": 0}}
    methods = {"rows": sim.bootstrap(curves), "within": sim.bootstrap(curves, strata="arm")}
    cube = run(design=design, methods=methods, n=20, grid=[0, 1], bootstraps=40, replicates=4).squeeze()
    assert cube.failed_resample_count[0] > 0 == cube.failed_resample_count[1] and (cube.point_completed == 4).all()
    assert f"{int(cube.failed_resample_count[0])} " in sim.table(cube)


def test_a_tuple_of_equal_lengths_needs_a_word(run):
    design = {"_target_": lambda n, rng: (rng.normal(size=n), rng.normal(size=n)), "truth": 0}
    difference = sim.of_means(lambda x, y: [x, y], np.subtract)
    with pytest.warns(UserWarning, match="2 parts are resampled as independent groups") as caught:
        run(design=design, methods={"b": sim.bootstrap(difference, ["basic", "bca"])}, n=5, bootstraps=9, replicates=2)
    assert len(caught) == 1


YAML = """
design: {_target_: own.draw, truth: 0}
methods: [plain, trimmed, means]
method:
  plain: {_target_: sim.bootstrap, statistic: numpy.mean, intervals: [percentile, bca], stream: all}
  trimmed:
    _target_: sim.bootstrap
    statistic: {_target_: own.trimmed, share: 0.0}
    stream: all
    variants: {block_length: [1, 3]}
  means: {_target_: sim.bootstrap, statistic: {_target_: sim.of_means, terms: own.terms, combine: own.combine}, stream:
  all}
n: 12
bootstraps: 49
replicates: 5
"""
OWN = """
from scipy import stats
def draw(n, rng): return rng.normal(size=n)
def trimmed(x, share, axis): return stats.trim_mean(x, share, axis)
def terms(x): return [x]
def combine(mean): return mean
"""


@pytest.mark.slow
def test_from_yaml_with_saved_code(run, run_on_workers, resume, cli):
    Path("conf/experiment/own.yaml").write_text(YAML)
    Path("own.py").write_text(OWN)
    cube = run_on_workers("experiment=own")
    lower = cube.lower.squeeze().to_pandas()
    assert_allclose(lower.loc[["trimmed:percentile:block_length=1", "means:percentile"]], lower.iloc[[0, 0]])
    whole = run("experiment=own replicates=9", out="b.zarr")
    edit("return mean", "return 2 * mean", "own.py")
    with pytest.raises(sim.InputError, match="means:percentile no longer gives its stored results"):
        run("experiment=own replicates=9")
    Path("own.py").unlink()
    assert_same_cube(resume("replicates=9"), whole)
    assert "plain:bca" in cli("summary a.zarr --versus plain:percentile")[1]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"_target_": "sim.bootstrap"}, "method boot: it needs a statistic"),
        (sim.bootstrap(np.mean, "student"), "method boot: unknown interval 'student'"),
        (sim.bootstrap("nowhere.mean"), "method boot: cannot find nowhere.mean"),
        (sim.bootstrap(np.mean) | {"blocks": 3}, "unknown option 'blocks'"),
        (sim.bootstrap(3), "statistic must be a function"),
        (sim.bootstrap(np.mean, strata="arm"), "the sample has no such column"),
    ],
)
def test_refusals(run, config, message):
    with pytest.raises(sim.InputError, match=message):
        run(design=NORMAL, methods={"boot": config}, n=5, replicates=40)
