import subprocess
import tracemalloc
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from estimators import EstimationError, InputError, bootstrap, of_means
from tests import plain
from tests.tools import needs_r

QUICK = ["normal", "basic", "percentile", "bca", "studentised"]
X = np.random.default_rng(5).exponential(size=25)
Y = X + np.random.default_rng(6).normal(size=25)


def limits(found):
    return {name: np.array([own.lower, own.upper]) for name, own in found.items()}


def assert_same(one, other, rtol=1e-9):
    assert one.keys() == other.keys()
    for name in one:
        assert_allclose(limits(one)[name], limits(other)[name], rtol=rtol, err_msg=name)


def resamples(sample, bootstraps=50, **options):
    seen = []
    bootstrap(sample, lambda own: seen.append(own) or 0, bootstraps=bootstraps, seed=1, **options)
    return seen[1:]


def sem(x, axis=-1):
    return x.std(axis, ddof=1) / x.shape[axis] ** 0.5


@given(st.integers(0, 10**6), st.integers(8, 40), st.integers(20, 300), st.sampled_from([0.5, 0.9, 0.95]))
def test_the_limits_are_those_of_the_plain_formulas(seed, n, bootstraps, level):
    x = np.random.default_rng(seed).exponential(size=n)
    drawn = np.array(resamples(x, bootstraps))
    jackknife = np.array([np.delete(x, k).mean() for k in range(n)])
    found = limits(bootstrap(x, np.mean, QUICK, level=level, bootstraps=bootstraps, seed=1, se=sem))
    for name in QUICK:
        expected = plain.bootstrap_limits(name, x.mean(), drawn.mean(1), level, jackknife, sem(x), sem(drawn))
        assert_allclose(found[name], expected, rtol=1e-7, atol=1e-8, err_msg=name)


def difference(x, y, axis=-1):
    return np.median(x, axis) - y.mean(axis)


def correlation(x, y, axis=-1):
    return (stats.zscore(x, axis=axis) * stats.zscore(y, axis=axis)).mean(axis=axis)


@pytest.mark.parametrize(
    ("sample", "statistic", "paired"),
    [((X,), np.std, False), ((X, Y[:9]), difference, False), ((X, Y), correlation, True)],
)
def test_the_limits_are_those_of_scipy_on_the_same_resamples(sample, statistic, paired):
    given = sample if len(sample) > 1 else sample[0]
    drawn = resamples(given, 4000, paired=paired)
    values = np.array([statistic(*own) if len(sample) > 1 else statistic(own) for own in drawn])
    found = limits(bootstrap(given, statistic, ["basic", "percentile", "bca"], bootstraps=4000, seed=1, paired=paired))
    for name in found:
        earlier = SimpleNamespace(bootstrap_distribution=values)
        theirs = stats.bootstrap(sample, statistic, n_resamples=0, method=name, paired=paired, bootstrap_result=earlier)
        # SciPy's order statistic is less than one place away.
        mirrored = 2 * statistic(*sample) - values if name == "basic" else values
        places = np.searchsorted(np.sort(mirrored), [found[name], theirs.confidence_interval])
        assert abs(places[0] - places[1]).max() <= 1, name


@needs_r
def test_the_limits_are_those_of_r_on_the_same_resamples(tmp_path):
    drawn = np.array(resamples(X, 999))
    np.savetxt(tmp_path / "t.txt", np.column_stack([drawn.mean(1), sem(drawn) ** 2]))
    np.savetxt(tmp_path / "x.txt", X)
    code = """x <- scan("x.txt", quiet = TRUE)
    b <- boot::boot(x, function(x, i) c(mean(x[i]), var(x[i]) / length(x)), 999)
    b$t <- unname(as.matrix(read.table("t.txt")))
    ci <- boot::boot.ci(b, L = x - mean(x))
    for (name in c("normal", "basic", "percent", "bca", "student")) cat(sprintf("%.15g ", tail(ci[[name]][1, ], 2)))"""
    printed = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    found = limits(bootstrap(X, np.mean, QUICK, seed=1, se=sem))
    for name, theirs in zip(QUICK, np.array(printed.split(), float).reshape(5, 2), strict=True):
        assert_allclose(found[name], theirs, rtol=1e-4 if name == "bca" else 1e-10, err_msg=name)


@numba.njit
def compiled_ratio(x, y):
    return x.mean() / y.mean()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": np.arange(25) % 3},
        {"clusters": np.arange(25) ** 2 // 60},
        {"clusters": np.arange(25) // 2, "strata": np.arange(25) // 10},
        {"block_length": 4},
    ],
)
def test_every_form_of_a_statistic_gives_the_same_limits(options):
    names = [*QUICK[:-1], "double", *["studentised"] * bool(options)]
    options = options | {"paired": True, "bootstraps": 59, "inner_bootstraps": 20, "seed": 2}
    expected = bootstrap((X, Y + 3), lambda pair: pair[0].mean() / pair[1].mean(), names, **options)
    forms = [lambda x, y, axis: x.mean(axis) / y.mean(axis), compiled_ratio, of_means(lambda x, y: [x, y], np.divide)]
    for statistic in forms:
        assert_same(bootstrap((X, Y + 3), statistic, names, **options), expected)
    columns = {"x": X, "y": Y + 3, "name": "text"}
    for sample in (columns, pd.DataFrame(columns, index=np.arange(25)[::-1])):
        assert_same(bootstrap(sample, lambda own: own["x"].mean() / own["y"].mean(), names, **options), expected)


def test_several_values_keep_their_form():
    table = np.column_stack([X, Y])
    alone = [limits(bootstrap(own, np.mean, QUICK, seed=1, se=sem)) for own in (X, Y)]
    forms = [
        (np.mean, sem),
        (lambda own, axis: np.stack([own[..., 0].mean(axis), own[..., 1].mean(axis)]), sem),
        (numba.njit(lambda own: own.sum(0) / len(own)), sem),
        (of_means(lambda own: [own], lambda mean: mean), None),
        (lambda own: {"se": sem(own, 0), "estimate": own.mean(0)}, None),
    ]
    for statistic, se in forms:
        for name, found in limits(bootstrap(table, statistic, QUICK, seed=1, se=se)).items():
            assert_allclose(found, np.column_stack([own[name] for own in alone]), rtol=1e-8)
    for labelled in (
        lambda own: {
            "estimate": dict(zip("xy", own.mean(0), strict=True)),
            "se": pd.Series(sem(own, 0)[::-1], list("yx")),
        },
        lambda own: {
            name: {"se": sem(column), "estimate": column.mean()} for name, column in zip("xy", own.T, strict=True)
        },
    ):
        found = bootstrap(table, labelled, "studentised", seed=1)["studentised"]
        assert_allclose([found.lower["y"], found.upper["y"]], alone[1]["studentised"])
    named = bootstrap(pd.DataFrame({"x": X, "y": Y}), np.mean, seed=1)["percentile"]
    assert_allclose([named.lower["y"], named.upper["y"]], alone[1]["percentile"])


@pytest.mark.parametrize("offset", [0, 1e3, 1e6])
def test_the_delta_method_of_means_is_that_of_the_formula(offset):
    def se(x, axis):
        squares = (x - x.mean(axis, keepdims=True)) ** 2
        return squares.std(axis) / x.shape[axis] ** 0.5 / (2 * x.std(axis))

    sd = of_means(
        lambda x: [x, x**2, x, x * 0 + 2], lambda mean, square, same, two: np.sqrt(square - mean * same) * two / 2
    )
    expected = bootstrap(X, np.std, "studentised", se=se, seed=1)
    assert_same(bootstrap(X + offset, sd, "studentised", seed=1), expected, rtol=max(1e-7, 1e-8 * offset))


def test_each_scheme_draws_what_it_says():
    table = pd.DataFrame({"row": np.arange(12), "arm": list("aaabbbbbbbbb"), "site": list("pppqqrrrrsss")})
    assert_allclose(np.bincount(np.ravel(resamples(np.arange(5), 4000))) / 4000, 1, atol=0.05)
    assert all(own.arm.tolist() == table.arm.tolist() for own in resamples(table, strata="arm"))
    sites = {tuple(rows) for _, rows in table.groupby("site").row}
    for own in resamples(table, clusters="site"):
        drawn = [tuple(rows) for _, rows in own.groupby("site").row]
        assert len(drawn) == 4 and sites.issuperset(drawn) and own.index.is_unique
    blocks = np.array(resamples(np.arange(12), 400, block_length=5))
    assert blocks.shape[1] == 12 and set(blocks[:, [0, 5, 10]].ravel()) == set(range(8))
    assert (np.delete(np.diff(blocks), [4, 9], axis=1) == 1).all()
    assert {len(own) for m in (6, 0.5, lambda n: n // 2) for own in resamples(np.arange(12), m=m)} == {6}
    assert len(resamples(np.arange(12), m=1.0)[0]) == 12
    first, second = np.array(resamples((np.arange(9), np.arange(9)), 300)).swapaxes(0, 1)
    assert 0.08 < np.mean(first == second) < 0.14


def test_m_out_of_n_is_scaled_to_the_rate():
    x = np.random.default_rng(0).random(400)
    whole, part = (limits(bootstrap(x, np.mean, "normal", seed=1, m=m))["normal"] for m in (None, 40))
    assert_allclose(np.diff(part), np.diff(whole), rtol=0.07)
    largest = bootstrap(x, np.max, "basic", m=20, rate=1, bootstraps=9999, seed=1)["basic"]
    assert largest.upper - x.max() == pytest.approx((x.max() - np.quantile(x, 0.025 ** (1 / 20))) / 20, rel=0.05)


def parametric(x, rng, size):
    return rng.normal(x.mean(), x.std(ddof=1), (size, len(x)))


def test_exact_cases_cover_as_they_should():
    """With a parametric bootstrap of a normal mean, the studentised and the double interval are Student's."""
    x = np.random.default_rng(3).normal(size=6)
    student = stats.ttest_1samp(x, 0).confidence_interval(0.8)
    options = {"resample": parametric, "level": 0.8, "seed": 1, "se": sem, "bootstraps": 4999, "inner_bootstraps": 999}
    found = limits(bootstrap(x, np.mean, ["percentile", "studentised", "double"], **options))
    for name in ("studentised", "double"):
        assert_allclose(found[name], student, atol=0.11 * sem(x))
    assert_allclose(found["percentile"], stats.norm.interval(0.8, x.mean(), sem(x)), atol=0.06 * sem(x))


def test_a_scheme_may_change_its_sample_and_need_not_take_size():
    def in_place(x, rng):
        x[:] = rng.normal(x.mean(), x.std(ddof=1), len(x))
        return x

    assert_same(*(bootstrap(X, np.mean, QUICK[:-1], resample=own, seed=1) for own in (in_place, parametric)))


def test_failed_resamples_are_counted_and_left_out():
    def fragile(x, axis=-1):
        if np.any(x.max(axis) < X.max()):
            raise ArithmeticError("singular")
        return x.mean(axis)

    def combine(mean, largest):
        np.linalg.inv(largest[:, None, None])
        return mean

    kept = [own.mean() for own in resamples(X, 199) if own.max() == X.max()]
    for statistic in (fragile, lambda x: fragile(x), of_means(lambda x: [x, x == X.max()], combine)):
        found = bootstrap(X, statistic, bootstraps=199, seed=1)
        assert found["percentile"].failed_resamples == 199 - len(kept) > 40
        assert_allclose(limits(found)["percentile"], np.quantile(kept, [0.025, 0.975], method="weibull"))
    with pytest.raises(EstimationError, match=r"every resample \(ZeroDivisionError"):
        bootstrap(X, lambda x: 1 // int(len(set(x)) == 25))


def test_infinite_values_count_and_a_constant_sample_has_a_point():
    odds = of_means(lambda x: [x], lambda share: np.where(share > 0, 1 / np.maximum(share, 1e-99), np.inf))
    found = bootstrap(np.arange(20) < 2, odds, seed=1)["percentile"]
    assert (found.upper, found.failed_resamples) == (np.inf, 0)
    for own in limits(bootstrap(np.full(9, 0.1), np.mean, [*QUICK, "double"], bootstraps=19, seed=1)).values():
        assert_allclose(own, 0.1)


def test_a_function_that_mishandles_axis_is_called_on_each_resample():
    with pytest.warns(UserWarning, match="gives other values for a stack"):
        found = bootstrap(X, lambda x, axis: x.mean(axis) / x.std(), seed=1)
    assert_same(found, bootstrap(X, lambda x: x.mean() / x.std(), seed=1))


@pytest.mark.parametrize("statistic", [np.mean, of_means(lambda x: [x], lambda mean: mean)])
def test_memory_is_bounded(statistic):
    x = np.random.default_rng(0).random(50_000)
    bootstrap(x, statistic, bootstraps=3)
    tracemalloc.start()
    bootstrap(x, statistic, bootstraps=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * x.nbytes


@pytest.mark.parametrize(
    ("sample", "statistic", "options", "message"),
    [
        (X, np.mean, {"intervals": "BCa"}, "unknown interval"),
        (X, np.mean, {"block": 3}, "unknown option"),
        (X, np.mean, {"block_length": 26}, "from 1 to 25"),
        (X, np.mean, {"m": 5, "intervals": "bca"}, "not defined"),
        (X, np.mean, {"m": 5, "intervals": "studentised"}, "needs a standard error"),
        (X, np.mean, {"m": 5, "block_length": 2}, "cannot be combined"),
        (X, np.mean, {"strata": "arm"}, "no such column"),
        (X, np.mean, {"strata": [1, 2]}, "one label for each"),
        (X, np.mean, {"clusters": np.where(X > 1, 1, np.nan)}, "missing"),
        (X, np.mean, {"clusters": X > 1, "strata": X > 2}, "more than one stratum"),
        ({"x": X, "y": Y[1:]}, len, {}, "24 and 25 rows"),
        ([X, Y], len, {}, "as a tuple"),
        (X, lambda x: {"estimate": {"a": 1}, "se": {"b": 1}}, {}, "one se for each"),
        (object(), len, {}, "no rows"),
        (X, str, {}, "must give numbers"),
        (X, of_means(lambda x: x, np.sqrt), {}, "a list of arrays"),
        (X, of_means(lambda x: [x[1:]], np.sqrt), {}, "one row for each"),
        (X, of_means(lambda x: [x], np.sum), {}, "must keep that axis"),
        (X, of_means(lambda x: [x], lambda mean: mean / np.linalg.norm(mean)), {}, "missing `axis`"),
    ],
)
def test_refusals(sample, statistic, options, message):
    with pytest.raises(InputError, match=message):
        bootstrap(sample, statistic, **options)
