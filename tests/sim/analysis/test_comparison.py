import numpy as np
import pytest

import sim
from sim.analysis.comparison import BEST, LEFT_OUT, LEVEL, MISSES, TOO_LARGE, WORSE, compare

MEAN = {"_target_": lambda n, rng, size, mean: rng.normal(mean, size=(size, n)), "_vectorised_": True, "mean": 0}
MEAN["truth"] = lambda mean: mean


def z(shift=0.0, factor=1.0, drop=0):
    def method(x):
        x = x[:, drop:]
        return {"estimate": x.mean(-1) + shift, "se": np.full(len(x), factor / x.shape[-1] ** 0.5)}

    return sim.vectorised(method)


def standings(cube, measure, **labels):
    contests = compare(cube, sim.summarise(cube))
    (own,) = (c for c in contests if c.criterion.measure == measure and labels.items() <= c.labels.items())
    return own.standings


def places(cube, measure, **labels):
    return {name: own.reason or own.place for name, own in standings(cube, measure, **labels).items()}


@pytest.mark.slow
def test_paired_differences_decide_and_cheats_do_not_win(run):
    methods = {"z": z(), "twin": z(), "fewer": z(drop=4), "narrow": z(factor=0.6)}
    cube = run("n=40 replicates=1000 null_value=0 design.mean=0,0.3", design=MEAN, methods=methods)
    null = {"design.mean": 0}
    own = cube.sel(null).squeeze()
    assert own.empirical_se[2] - own.empirical_se[0] < 1.96 * np.hypot(*own.empirical_se_mcse[[0, 2]])  # as if a tie
    assert places(cube, "empirical_se", **null) == {"z": BEST, "twin": BEST, "narrow": BEST, "fewer": WORSE}
    paired = sim.summarise(cube.sel(null), measures=["empirical_se"], versus="z").set_index("method").loc["fewer"]
    assert standings(cube, "empirical_se", **null)["fewer"][2:] == pytest.approx((paired.value, paired.mcse))
    assert places(cube, "length", **null) == {"z": BEST, "twin": BEST, "fewer": WORSE, "narrow": MISSES}
    assert places(cube, "noncoverage", **null)["narrow"] == places(cube, "rejection", **null)["narrow"] == WORSE
    power = places(cube, "rejection", **{"design.mean": 0.3})
    assert (power["narrow"], power["z"]) == (TOO_LARGE, BEST)


def test_opposite_biases_are_level_and_all_may_miss(run):
    methods = {"up": z(0.5), "down": z(-0.5), "far": z(-0.8)}
    cube = run("n=40 replicates=100 seed=2", design=MEAN, methods=methods)
    bias = places(cube, "bias")
    assert ({bias["up"], bias["down"]}, bias["far"]) == ({BEST, LEVEL}, WORSE)
    assert {own.place for own in standings(cube, "length").values()} == {LEFT_OUT}
    assert set(places(cube, "empirical_se").values()) == {BEST}  # they differ only by rounding errors


def test_failing_on_the_hard_samples_does_not_win(run):
    def picky(x):
        if abs(x.mean()) > 0.1:
            raise ValueError("too hard")
        return {"estimate": 1.2 * x.mean()}

    cube = run("n=40 replicates=100", design=MEAN, methods={"picky": picky, "mean": lambda x: {"estimate": x.mean()}})
    assert cube.mse.squeeze()[0] < cube.mse.squeeze()[1]
    assert places(cube, "mse") == {"mean": BEST, "picky": WORSE}


@pytest.mark.slow
def test_equal_methods_are_seldom_told_apart(run):
    methods = {f"m{k}": sim.vectorised(lambda x, k=k: {"estimate": x[:, k]}) for k in range(6)}
    cube = run("n=range(6,36) replicates=64", design=MEAN, methods=methods)
    contests = [own for own in compare(cube, sim.summarise(cube)) if own.criterion.measure == "mse"]
    wrong = [any(own.place == WORSE for own in contest.standings.values()) for contest in contests]
    assert (len(wrong), sum(wrong) <= 3) == (30, True)  # without the correction, a third would be
