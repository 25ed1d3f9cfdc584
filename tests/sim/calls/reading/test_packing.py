import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from tests.toys import NORMAL, normal, student, wald


def limits(x):
    return {"estimate": x.mean(), "lower": x.mean() - 0.5, "upper": x.mean() + 0.7}


METHODS = {
    "pvalue": lambda x: wald(x) | limits(x) | {"pvalue": abs(np.sin(x[0])), "reject": True},
    "reject": lambda x: wald(x) | limits(x) | {"reject": x[0] > 0},
    "limits": lambda x: wald(x) | limits(x),
    "se": student,
    "first": lambda x: x[0],
}


@pytest.mark.filterwarnings("ignore:.*does not take")
def test_where_a_rejection_comes_from(run):
    cube = run("n=6 replicates=200 null_value=0.2,0.4 alpha=0.05,0.2", design=NORMAL, methods=METHODS).squeeze().load()
    first, mean, se = (
        cube.estimate.sel(procedure="first"),
        cube.estimate.sel(procedure="se"),
        cube.se.sel(procedure="se"),
    )
    score, excluded = abs(mean - cube.null_value) / se, (mean - 0.5 > cube.null_value) | (mean + 0.7 < cube.null_value)
    from_limits = excluded.where(cube.alpha == 0.05, score > stats.norm.ppf(1 - cube.alpha / 2)[1])
    expected = {
        "pvalue": abs(np.sin(first)) <= cube.alpha,
        "reject": first > 0,
        "limits": from_limits,
        "se": score > cube.alpha.copy(data=stats.t.ppf(1 - cube.alpha / 2, 5)),
    }
    table = sim.summarise("a.zarr", measures=["rejection"]).set_index("method")
    for method, rejects in expected.items():
        rates = rejects.mean("replicate").transpose("alpha", "null_value")
        assert_allclose(cube.rejection.sel(procedure=method), rates)
        assert_allclose(table.loc[method].value, rates.values.ravel())
    assert (cube.reject.sel(procedure="pvalue") == 1).all()


def test_limits_of_another_level_give_no_test(run):
    cube = run("n=6 replicates=8 null_value=0 alpha=0.01", design=NORMAL, methods=[limits])
    assert cube.rejection.isnull().all()
    assert "their level is not 1 − alpha" in sim.table(cube)


def test_null_values_by_estimand_and_without_a_truth(run):
    design = NORMAL | {"truth": {"a": 0, "b": 0, "c": 0}}
    methods = {"m": lambda x: dict.fromkeys("abc", limits(x))}
    cube = run("n=900 replicates=8", design=design, methods=methods, null_value={"b": 9, "a": 0})
    assert_array_equal(cube.rejection.squeeze(), [0, 1, np.nan])
    with pytest.raises(sim.InputError, match="unknown estimand in null_value: 'd'"):
        run("n=9", "b.zarr", design=design, methods=methods, null_value={"d": 0})
    with pytest.warns(UserWarning, match="no truth"):
        assert run("n=900 replicates=8 null_value=9", "c.zarr", design=normal, methods=[limits]).rejection == 1


def test_a_shipped_method_is_tested_by_its_limits(run):
    cube = run("experiment=banerjee_wellner n=50 replicates=30 grid=[0.5,1] null_value=0.5")
    assert_allclose(cube.rejection, ((cube.lower > 0.5) | (cube.upper < 0.5)).mean("replicate"))
    assert "covsim" not in sim.table(cube)


def test_functions_get_the_keys_only_if_the_study_sets_them(run):
    methods = {"m": lambda x, alpha=0.3, null_value=7: {"estimate": alpha + null_value}}
    scores = {"s": lambda alpha=0.3: alpha}
    cube = run("n=3 replicates=4", design=NORMAL, methods=methods, scores=scores)
    assert (cube.bias.item(), cube.s.item()) == pytest.approx((7.3, 0.3))
    cube = run("n=3 replicates=4 alpha=0.1 null_value=1", "b.zarr", design=NORMAL, methods=methods, scores=scores)
    assert (cube.bias.item(), cube.s.item()) == pytest.approx((1.1, 0.1))


@pytest.mark.parametrize("words", ["alpha=5", "alpha=x", "null_value=[0,1]", "null_value=inf", "null_value={a:x}"])
def test_wrong_keys_are_refused(run, words):
    with pytest.raises(sim.InputError, match=f"{words.partition('=')[0]} must be a number"):
        run(words, design=NORMAL, methods=[wald])


def test_each_part_counts_on_its_own(run):
    def rough(x):
        estimate = np.inf if x[0] > 1 else np.nan if x[0] < -1 else x[0]
        lower = np.nan if x[1] > 0 else -1
        return {"estimate": estimate, "lower": lower, "upper": np.inf, "pvalue": 1.0 * (x[0] < 0.5), "second": x[1]}

    cube = run("n=2 replicates=200", design=NORMAL, methods={"rough": rough, "first": lambda x: x[0]}).squeeze().load()
    first, own = cube.estimate.sel(procedure="first").values, cube.sel(procedure="rough")
    assert own.failed == (first < -1).sum()
    assert own.point_completed == ((first >= -1) & (own.replicate_second <= 0)).sum()
    assert_allclose(own.bias, first[abs(first) <= 1].mean())
    assert_allclose(own.rejection, (first[first >= -1] >= 0.5).mean())
    assert f"left out of the bias, the MSE and the empirical SE: {(first > 1).sum()} in all" in sim.table("a.zarr")


def test_a_missing_pvalue_and_an_exact_estimate_do_not_lose_the_test(run):
    methods = {
        "reject": lambda x: {"pvalue": 0.01 if x[0] > 0 else np.nan, "reject": x[0] > 0},
        "exact": lambda x: {"estimate": 1.0 * (x[0] > 0), "se": 0.01 * (x[0] > 0)},
    }
    cube = run("n=1 replicates=20 null_value=0", design=NORMAL, methods=methods).squeeze()
    assert 0 < cube.reject[0] < 1
    assert_array_equal(cube.rejection, [cube.reject[0]] * 2)


def test_a_level_that_the_method_cannot_follow_is_pointed_out(run):
    methods = {"own": lambda x, alpha=0.05: {"reject": x[0] > 2}}
    with pytest.warns(UserWarning, match="its test cannot follow `level`"):
        cube = run("n=1 replicates=4 level=0.99", design=NORMAL, methods=methods)
    assert "at a level that it chose" in sim.table(cube)
    with pytest.warns(UserWarning, match="gets the study's alpha in place of its default 1"):
        run("n=1 replicates=4 alpha=0.1", "b.zarr", design=NORMAL, methods={"ridge": lambda x, alpha=1: x[0] / alpha})
