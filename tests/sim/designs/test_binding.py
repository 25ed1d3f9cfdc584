from functools import partial

from scipy import stats

import sim


def test_a_design_with_a_single_estimand(run):
    def draw(n, rng, rate):
        return rng.exponential(1 / rate, n)

    def exact(x, level):
        return tuple(stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], len(x)) / x.sum())

    design = {"_target_": draw, "rate": 1, "truth": lambda grid, rate: rate}
    cube = run(design=design, methods=[exact], n=5, level=0.5, replicates=400, sweep={"design.rate": [1, 2, 4]})
    assert cube.truth.values.ravel().tolist() == [1, 2, 4]
    assert (abs(cube.noncoverage - 0.5) < 0.1).all()
    assert sim.plot(cube).get_xlabel() == "design.rate"


def test_swept_designs_made_from_one_function_stay_apart(run):
    def draw(n, rng, mean):
        return rng.normal(mean, 1, (n, 2))

    designs = [{"name": f"at{mean}", "_target_": partial(draw, mean=mean), "truth": mean} for mean in (0, 5)]
    assert (abs(run("experiment=toy", design=designs).bias) < 0.2).all()
