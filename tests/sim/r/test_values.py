from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from tests.tools import assert_same_cube, needs_r

pytestmark = needs_r

IN_R = """
draw <- function(n, shift) {
  table <- data.frame(
    x = c(NA, rnorm(n - 1, shift)), count = c(1L, NA, 3L), whole = 1:3, flag = c(TRUE, NA, FALSE),
    word = c("é", NA, ""), arm = factor(c("b", NA, "a"), c("b", "unused", "a"), ordered = TRUE),
    day = as.Date("2020-01-31") + 0:2
  )
  structure(table, model = y ~ x)
}
truth <- function(shift) shift
average <- function(data) {
  stopifnot(is.integer(data$count), is.ordered(data$arm), inherits(attr(data, "model"), "formula"))
  list(estimate = mean(data$x, na.rm = TRUE), kept = !is.na(data$x), fit = lm(x ~ 1, data))
}
choosy <- function(data) tryCatch(not_applicable("never"), error = function(e) 0)
error <- function(result, truth) c(name = result$estimate - truth)
has_fit <- function(result, sample) c(is_lm = inherits(result$fit, "lm"), arms = nlevels(sample$arm))

effect <- 0
moving <- function(n) rnorm(n, effect <<- rnorm(1), 0)
its_effect <- function() effect
of_sample <- function(sample) c(a = sample[1], b = 0)
seeded <- function(n) { set.seed(1); rnorm(n) }
"""


@pytest.fixture(autouse=True)
def file(project):
    Path("own.R").write_text(IN_R)


def in_python(data):
    assert data.arm.cat.categories.tolist() == ["b", "unused", "a"] and data.arm.cat.ordered
    assert data.isna().sum().tolist() == [1, 1, 0, 1, 1, 1, 0] and data.whole.dtype == int
    assert data.word[[0, 2]].tolist() == ["é", ""] and data.day[1] == pd.Timestamp("2020-02-01")
    found, data["x"] = data.x.mean(), 0
    return {"estimate": found, "kept": np.ones(3, bool)}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*deprecated")
def test_r_and_python_see_the_same_sample_and_score_each_other(run, run_on_workers):
    study = {
        "design": {"_target_": "own.R::draw", "truth": {"_target_": "own.R::truth"}, "shift": 2},
        "methods": [in_python, "own.R::average", "own.R::choosy"],
        "scores": {"error": "own.R::error", "fit": "own.R::has_fit", "used": lambda result: (~result["kept"]).sum()},
    }
    cube = run("n=3 replicates=6", **study).squeeze()
    assert (cube.failed.values.tolist(), cube.not_applicable.values.tolist()) == ([0, 0, 0], [0, 0, 6])
    assert_allclose(cube.estimate[0], cube.estimate[1])
    assert_allclose(cube.replicate_error, cube.estimate - 2)
    assert_array_equal([cube.is_lm[:2], cube.arms[:2], cube.used[:2]], [[0, 1], [3, 3], [0, 1]])
    assert sim.replay("a.zarr", 4).sample_table().x.mean() == cube.estimate[0, 4]
    assert_same_cube(run_on_workers("n=3 replicates=6", "b.zarr", **study), "a.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["its_effect", "of_sample"])
def test_a_truth_in_r_follows_the_sample(run, truth):
    design = {"_target_": "own.R::moving", "truth": {"_target_": f"own.R::{truth}"}}
    method = (lambda x: x[0]) if truth == "its_effect" else (lambda x: {"a": x[0]})
    cube = run("n=3 replicates=6", design=design, methods={"first": method})
    assert cube.mse.max() == 0 and cube.estimate.std() > 0


def test_a_seed_in_the_design_is_refused(run):
    with pytest.raises(sim.InputError, match="only 1 distinct sample"):
        run("n=20", design={"_target_": "own.R::seeded", "truth": 0}, methods={"mean": lambda x: x.mean()})


@pytest.mark.slow
def test_the_usual_results_of_r(run):
    Path("usual.R").write_text(
        "draw <- function(n) data.frame(y = rexp(n), g = rep(0:1, n / 2))\n"
        "two <- function(d) { test <- t.test(y ~ g, d); test$extra <- if (d$y[1] > 1) 3 else NA_real_; test }\n"
        "cox <- function(d) coef(summary(survival::coxph(survival::Surv(y) ~ g, d)))\n"
        "line <- function(d) coef(summary(lm(y ~ g, d)))[2, ]\n"
    )
    methods = [f"usual.R::{name}" for name in ("two", "cox", "line")]
    cube = run("n=20 replicates=8", design={"_target_": "usual.R::draw", "truth": 0}, methods=methods).squeeze()
    assert "(Wald; normal, because there is no df). Not used for it: t value." in sim.table(cube.sel(procedure="line"))
    assert_allclose(cube.estimate[0], -cube.estimate[2])
    assert_allclose(cube.pvalue[1], 2 * stats.norm.sf(abs(cube.estimate[1] / cube.se[1])))
    assert cube.extra[0] == 3
