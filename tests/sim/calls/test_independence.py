import time

import numpy as np
import pytest
from scipy import stats

import sim

DESIGN = {"_target_": sim.vectorised(lambda n, rng, size: rng.exponential(size=(size, n))), "truth": 1}


def resampled(x, rng):
    index = rng.integers(x.shape[1], size=(len(x), 99, x.shape[1]))
    return np.take_along_axis(x[:, None], index, axis=2).mean(-1)


def limits(values, **axis):
    return dict(zip(("lower", "upper"), np.quantile(values, [0.025, 0.975], **axis), strict=True))


WRONG = {
    "mean": lambda x: {"estimate": x.mean(), "se": x.std(-1)},
    "sd": lambda x: {"estimate": x.mean(-1), "se": x.std()},
    "len": lambda x: {"estimate": x.mean(-1), "se": x.std(-1) / len(x) ** 0.5},
    "size": lambda x: {"estimate": x.mean(-1), "se": x.std(-1), "df": x.size - 1},
    "max": lambda x: {"estimate": x.mean(-1) / x.max()},
    "centred": lambda x: {"estimate": ((x - x.mean(0)) ** 2).mean(-1)},
    "keepdims": lambda x: {"estimate": ((x - x.mean(-1)) ** 2).mean(-1)},
    "sorted": lambda x: {"estimate": np.sort(x, axis=0)[:, 2]},
    "ranks": lambda x: {"estimate": stats.rankdata(x).reshape(x.shape)[:, 0]},
    "first row": lambda x: {"estimate": x.mean(-1) - x[0, 0]},
    "output": lambda x: {"estimate": x.mean(-1), "large": (x > 2).sum()},
    "tiny": lambda x: {"estimate": 1e-9 * x.mean(-1), "se": 1e-9 * x.std()},
    "offset": lambda x: {"estimate": 1e8 + x.mean()},
    "decision": lambda x: {"reject": abs(x.mean(-1) - 1) > 1.96 * x.std() / x.shape[1] ** 0.5},
    "correction": lambda x: {"estimate": (x + 0.5 * (x < 1e-3).any()).mean(-1)},
    "random len": lambda x, rng: {"estimate": resampled(x, rng).mean(-1), "se": x.std(-1) / len(x) ** 0.5},
    "pooled bootstrap": lambda x, rng: limits(resampled(x, rng)),
    "pooled se": lambda x, rng: {"estimate": x.mean(-1), "se": resampled(x, rng).std()},
    "pooled rate": lambda x, rng: limits(rng.poisson(x.mean(), (len(x), 999, 9)).mean(-1) + 0 * x[:, :1], axis=1),
    "random keepdims": lambda x, rng: limits(resampled(x - x.mean(-1), rng), axis=1),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if "keepdims" in name else []) for name in WRONG]
)
@pytest.mark.parametrize("n", [7, pytest.param(32, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_result_that_depends_on_other_replicates_is_refused(run, name, n):
    with pytest.raises(sim.InputError, match=r"method own: .* Look for a missing `axis`"):
        run(design=DESIGN, methods={"own": sim.vectorised(WRONG[name])}, n=n, replicates=4)


def test_a_vectorised_score_is_checked_too(run):
    scores = {"error": sim.vectorised(lambda result: result["estimate"] - result["estimate"].mean())}
    with pytest.raises(sim.InputError, match="the score error of a replicate changes"):
        run(design=DESIGN, methods=[sim.vectorised(lambda x: {"estimate": x.mean(-1)})], scores=scores, n=5)


def test_a_result_that_only_a_score_reads_is_checked(run):
    bonferroni = sim.vectorised(lambda x: {"found": x < 10 / len(x)})
    with pytest.raises(sim.InputError, match="the found of a replicate changes"):
        run(design=DESIGN, methods=[bonferroni], scores={"power": lambda result: result["found"].mean()}, n=9)


@pytest.mark.parametrize("size", [2, 16, 64])
def test_a_transposed_square_result_is_refused_and_unchecked_is_a_way_on(run, size):
    quantiles = sim.vectorised(lambda x, grid: {"estimate": np.quantile(x, grid, axis=-1)}, size=size)
    study = {"design": DESIGN, "methods": {"q": quantiles}, "n": 9, "grid": np.linspace(0, 1, size), "replicates": 3}
    with pytest.raises(sim.InputError, match="the first axis is the replicate"):
        run(**study)
    assert run(**study, unchecked=["q"]).completed == 3


def newton(x):
    root = np.ones(len(x))
    while abs(step := (root**2 - x.mean(-1)) / (2 * root)).max() > 1e-4:
        root -= step
    return {"estimate": root}


def timed(x):
    began = time.perf_counter_ns()
    return {"estimate": np.sort(x)[:, 1], "time": time.perf_counter_ns() - began}


RIGHT = {
    "newton": newton,
    "timed": timed,
    "known": lambda x: {"estimate": x @ np.ones(x.shape[1]), "se": 0.3},
    "bootstrap": lambda x, rng: limits(resampled(x, rng), axis=1),
    "parametric": lambda x, rng: limits(rng.gamma(x.mean(-1)[:, None], size=(len(x), 50)), axis=1),
    "heavy": lambda x, rng: {"estimate": x.mean(-1) + 1 / rng.normal(rng.poisson(20 * x[:, 0]) % 2)},
    "coin": lambda x, rng: {"reject": rng.poisson(20 * x[:, 0]) % 2 == 0},
    "rare": lambda x, rng: {"reject": rng.random(len(x)) < 1e-3},
    "global": lambda x: {"estimate": x.mean(-1) + np.random.gamma(x[:, 0])},
}


@pytest.mark.filterwarnings("ignore:.*its time has another value", "error:.*random numbers")
@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 64, None])
def test_right_methods_pass(run, size):
    methods = {name: sim.vectorised(method, size=size) for name, method in RIGHT.items()}
    assert run(design=DESIGN, methods=methods, n=[3, 9, 32], replicates=4).completed.min() == 4


def test_random_numbers_that_a_stack_shares_are_reported(run):
    def shared(x, rng):
        return limits(x[:, rng.integers(x.shape[1], size=(99, x.shape[1]))].mean(-1), axis=1)

    with pytest.warns(UserWarning, match="the same random numbers for all the replicates"):
        run(design=DESIGN, methods=[sim.vectorised(shared)], n=9, replicates=4)
