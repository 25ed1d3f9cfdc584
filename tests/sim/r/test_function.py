"""Methods in a real R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from estimators import competing_risks, cox, current_status
from sim.usercode.finder import Finder
from tests.slurm_tools import drained
from tests.tools import assert_same_cube, edit, needs_r

pytestmark = needs_r

NORMAL = {"_target_": lambda n, rng: rng.normal(size=n), "truth": 0}
SOURCE = """
source("helper.R")
same <- function(x, part = NULL) list(estimate = as.double(unlist(if (is.null(part)) x else x[[part]])))
kinds <- function(x) as.double(c(is.data.frame(x), is.factor(x$g), is.logical(x$b), identical(x$s, c("é", NA))))
student <- function(x, level) t.test(x, conf.level = level)
named <- function(x) c(estimate = c(x = mean(x)), se = spread(x), df = length(x) - 1)
noisy <- function(x) { cat("printed\\n"); list(estimate = runif(1), se = 1) }
rough <- function(x) {
  if (x[1] > 1.6) stop("too large: ", x[1])
  if (x[1] > 0.8) warning("large")
  if (x[1] < -1.45) repeat {}
  if (x[1] < -0.9) quit(status = 3)
  mean(x)
}
needy <- function(x) nosuchpackage::fit(x)
"""


@pytest.fixture(autouse=True)
def files(project):
    Path("mine.R").write_text(SOURCE, "utf-8")
    Path("helper.R").write_text("spread <- function(x) sd(x) / sqrt(length(x))\n")


@pytest.mark.slow
def test_samples_arrive_to_the_last_bit():
    finder, rng = Finder.in_folders([]), np.random.default_rng(1)
    same, x = finder.find("mine.R::same", "method"), np.append(rng.random(5), [5e-324, 1e308, np.inf])
    for sample, part, expected in (
        (x, None, x),
        (x.reshape(2, 4), None, x.reshape(2, 4).ravel("F")),
        ((x, 7), 2, [7]),
        ({"a": x, "b": [1, 2]}, "b", [1, 2]),
        (current_status.CurrentStatusData(x[:5], [1] * 5), "time", np.sort(x[:5])),
        (cox.IntervalData(0 * x[:5], x[3:], x[:5], names=["dose"]), "dose", x[:5]),
        (competing_risks.CompetingRisksData([1, 2], [2, 0]), "cause", [2, 0]),
    ):
        assert_array_equal(same(sample, rng=rng, part=part)["estimate"], expected)
    table = pd.DataFrame({"g": pd.Categorical(["a", None]), "b": [True, False], "s": ["é", None]})
    assert finder.find("mine.R::kinds", "method")(table, rng=rng).tolist() == [1, 1, 1, 1]


@pytest.mark.slow
def test_results_seeds_and_edits(run):
    methods = {name: f"mine.R::{name}" for name in ("student", "named", "noisy")}
    cube = run("n=6 replicates=64 level=0.9", design=NORMAL, methods=methods).compute()
    student, named, noisy = (cube.isel(method=k) for k in range(3))
    assert_allclose([student.lower, student.pvalue], [named.lower, named.pvalue])
    assert np.unique(noisy.estimate).size == 64
    assert all(method.matches for method in sim.replay("a.zarr", 5).methods.values())
    edit("noisy <-", "# A comment.\nnoisy <-", "mine.R")
    edit("sqrt(length(x))", "sqrt(length(x) - 1)", "helper.R")
    with pytest.raises(sim.InputError, match=r"method named no longer gives.*redo=\['named'\] to"):
        run("n=6 replicates=65 level=0.9", design=NORMAL, methods=methods)


@pytest.mark.slow
def test_errors_warnings_crashes_and_hangs(run_on_workers):
    methods = {"rough": "mine.R::rough", "first": lambda x: x[0]}
    cube = (
        run_on_workers("n=2 replicates=64 seed=2 replicate_timeout=1s", design=NORMAL, methods=methods)
        .squeeze()
        .compute()
    )
    first, reasons = cube.estimate[1], {}
    for failure in sim.status("a.zarr")["failures"]:
        reasons[failure["reason"][:9]] = reasons.get(failure["reason"][:9], 0) + failure["count"]
    rows = {"RError: t": first > 1.6, "timed out": first < -1.45, "it killed": (first < -0.9) & (first >= -1.45)}
    assert reasons == {reason: int(own.sum()) for reason, own in rows.items()}
    assert cube.warned[0] == ((first > 0.8) & (first <= 1.6)).sum()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("mine.R::needy", "no package called .nosuchpackage"),
        ("mine.R::nothing", "defines no function nothing"),
        ("other.R::f", "cannot find other.R"),
    ],
)
def test_what_is_missing_is_named(run, target, message):
    with pytest.raises(sim.InputError, match=message):
        run(design=NORMAL, methods=[target])
    assert not Path("a.zarr").exists()


def test_no_r(run, monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(sim.InputError, match="R is not installed"):
        run(design=NORMAL, methods=["mine.R::named"])


@pytest.mark.slow
@pytest.mark.xdist_group("slurm")
def test_on_slurm(submit, run):
    Path("conf/method/in_r.yaml").write_text("_target_: mine.R::noisy\n")
    study = "experiment=toy methods=[in_r] grid=[0] replicates=50"
    drained(submit(f"--config-dir conf {study} out=a.zarr")[1])
    assert_same_cube("a.zarr", run(study, "local.zarr"))
    assert sim.load("a.zarr").completed.item() == 50


@pytest.mark.slow
def test_functions_cannot_reach_each_other(run):
    Path("shared.R").write_text(
        'first <- function(x) { k <<- 1; options(digits = 3); source("late.R"); spread(x) }\n'
        'source("helper.R")\n'
        'second <- function(x) exists("k") + (getOption("digits") == 3) + (spread(x) == 99)\n'
    )
    Path("late.R").write_text("spread <- function(x) 99\n")
    Path("other.R").write_text('library(tools)\nthird <- function(x) 0 + !("package:tools" %in% search())\n')
    Path("last.R").write_text('fourth <- function(x) 0 + ("package:tools" %in% search())\n')
    methods = ["shared.R::first", "shared.R::second", "other.R::third", "last.R::fourth"]
    assert run("n=3 replicates=4", design=NORMAL, methods=methods).bias.values.ravel().tolist() == [99, 0, 0, 0]


@pytest.mark.slow
def test_a_test_at_another_level_is_refused(run):
    Path("t.R").write_text("fixed <- function(x) t.test(x)\n")
    with pytest.raises(sim.InputError, match=r"for the level 0\.95, but the study's level is 0\.8"):
        run("n=5 level=0.8", design=NORMAL, methods=["t.R::fixed"])


def test_missing_values_of_any_type_arrive_as_na():
    Path("na.R").write_text(
        "kinds <- function(d) c(sapply(d, function(x) identical(is.na(x), c(FALSE, TRUE))), is.logical(d$b))"
    )
    types = {"b": "boolean", "i": "Int64", "f": "Float64", "s": "string"}
    table = pd.DataFrame({"b": [True, None], "i": [1, None], "f": [1.5, None], "s": ["a", None]}).astype(types)
    found = Finder.in_folders([]).find("na.R::kinds", "method")(
        table.assign(o=[False, None]), rng=np.random.default_rng(1)
    )
    assert found.tolist() == [1] * 6
