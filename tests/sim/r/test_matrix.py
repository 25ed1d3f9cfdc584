from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from tests.tools import needs_r

pytestmark = needs_r

IN_R = """
draw <- function(n) matrix(1:4 + runif(1) * 0, 2, dimnames = list(c("one", "two"), c("age", "dose")))
by_name <- function(x) list(estimate = x["two", "dose"], groups = nlevels(factor(x[, "age"])))
"""


def test_a_matrix_from_r_keeps_its_names_and_is_an_array(run):
    def method(x):
        assert (x.index, x.columns, x.to_frame().loc["two", "age"]) == (["one", "two"], ["age", "dose"], 2)
        assert type(x @ x) is type(x[:, 0]) is np.ndarray and x.mean() == 2.5
        return x["dose"][0] + x[0, 0]

    Path("m.R").write_text(IN_R)
    cube = run("n=2 replicates=2 unchecked=design", design={"_target_": "m.R::draw", "truth": 0}, methods=[method])
    assert cube.bias.item() == 4


def as_xarray(*parts):
    return xr.DataArray(pd.DataFrame(*parts))


@pytest.mark.parametrize("kind", [pd.DataFrame, partial(pd.DataFrame, dtype=object), as_xarray])
@pytest.mark.slow
def test_r_gets_the_names_of_rows_and_missing_numbers_as_na(run, kind):
    Path("m.R").write_text(IN_R)
    design = {"_target_": lambda n, rng: kind([[np.nan, rng.random()], [1, 7]], ["one", "two"], ["age", "dose"])}
    cube = run("n=2 replicates=2", design=design | {"truth": 0}, methods={"r": "m.R::by_name"})
    assert (cube.bias.item(), cube.groups.item()) == (7, 1)


FORKS = """
draw <- function(n) rnorm(n)
forked <- function(x) {
  draws <- unlist(parallel::mclapply(1:2, function(k) runif(1), mc.cores = 2))
  list(estimate = draws[1], second = draws[2], is_chosen = RNGkind()[1] == "L'Ecuyer-CMRG")
}
"""


@pytest.mark.slow
def test_mclapply_is_repeatable_with_the_generator_that_r_recommends(run):
    study = {"design": {"_target_": "m.R::draw", "truth": 0}, "methods": {"forked": "m.R::forked"}}
    Path("m.R").write_text(FORKS)
    with pytest.raises(sim.InputError, match=r"put RNGkind\(.L'Ecuyer-CMRG.\) at the top"):
        run("n=2 replicates=4", **study)
    Path("m.R").write_text('RNGkind("L\'Ecuyer-CMRG")' + FORKS)
    cube = run("n=2 replicates=4", **study)
    assert cube.is_chosen == 1
    assert np.unique([cube.estimate.squeeze(), cube.replicate_second.squeeze()]).size == 8
    assert sim.replay("a.zarr", 2).methods["forked"].matches
