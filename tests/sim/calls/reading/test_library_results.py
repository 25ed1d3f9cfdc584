from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.tools import needs_r
from tests.toys import NORMAL, normal

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated")

TESTS = {
    "t": lambda x: stats.ttest_1samp(x, 0),
    "one_sided": lambda x: stats.ttest_1samp(x, 0, alternative="less"),
    "sign": lambda x: stats.binomtest(int((x > 0).sum()), len(x)),
    "ranks": lambda x: stats.wilcoxon(x),
    "line": lambda x: stats.linregress(np.arange(len(x)), x),
    "table": lambda x: stats.chi2_contingency([[3, 4], [5, 1 + (x > 0).sum()]]),
    "student": lambda x: {"estimate": x.mean(), "se": stats.sem(x), "df": len(x) - 1},
}


def test_a_test_gives_its_p_value_and_its_interval_at_the_studys_level(run):
    cube = run("n=8 replicates=6 level=0.9", design=NORMAL, methods=TESTS).squeeze().compute()
    test, student = cube.sel(procedure="t"), cube.sel(procedure="student")
    for part in ("estimate", "lower", "upper", "pvalue"):
        assert_allclose(test[part], student[part])
    assert_allclose(cube.estimate.sel(procedure="one_sided"), student.estimate)
    assert_allclose(test.replicate_statistic, student.estimate / student.se)
    assert cube.pvalue.notnull().all() and cube.estimate.sel(procedure="sign").min() >= 0


def test_a_study_of_tests_needs_no_truth(run, cli):
    methods = {name: TESTS[name] for name in ("t", "ranks")}
    cube = run("n=20 replicates=100 +design.mean=0,1", design=normal, methods=methods)
    assert (cube.rejection.isel({"design.mean": 0}) < 0.12).all() and (
        cube.rejection.isel({"design.mean": 1}) > 0.9
    ).all()
    header = cli("summary a.zarr")[1].splitlines()[0].split()
    assert header == ["n", "mean", "method", "rejection", "statistic", "completed", "failed", "cpu_ms"]


def test_scipys_bootstrap_is_read(run, capsys):
    def bca(x, rng):
        return stats.bootstrap((x,), np.mean, n_resamples=49, random_state=rng)

    def spelled_out(x, rng):
        result = bca(x, rng)
        return dict(zip(("lower", "upper"), result.confidence_interval, strict=True), se=result.standard_error)

    methods = {"a": {"_target_": bca, "stream": "one"}, "b": {"_target_": spelled_out, "stream": "one"}}
    cube = run("n=10 replicates=4", design={"_target_": lambda n, rng: rng.random(n), "truth": 0.5}, methods=methods)
    assert "lower from `confidence_interval`" in capsys.readouterr().err
    for name in ("lower", "upper", "se"):
        one, other = cube[name].values[0]
        assert one.tolist() == other.tolist()


MIXED = """
draw <- function(n) { id <- rep(1:n, each = 5); data.frame(id, x = id %% 2, y = rnorm(n)[id] + rnorm(5 * n)) }
fit <- function(d) nlme::lme(y ~ x, random = ~1 | id, d)
whole <- function(d) coef(summary(fit(d)))
by_hand <- function(d) {
  limits <- nlme::intervals(fit(d), which = "fixed")$fixed
  list(estimate = limits[, 2], lower = limits[, 1], upper = limits[, 3])
}
"""


@needs_r
def test_the_table_of_nlme_is_read(run):
    Path("mixed.R").write_text(MIXED)
    design = {"_target_": "mixed.R::draw", "truth": {"(Intercept)": 0, "x": 0}}
    cube = run("n=6 replicates=2", design=design, methods={name: f"mixed.R::{name}" for name in ("whole", "by_hand")})
    assert np.allclose(*cube.lower.values[0])
