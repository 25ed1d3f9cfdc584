from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sim
from tests.tools import needs_r

TRUTH = pd.Series({"const": 1.0, "a": 2.0, "b": 5.0})
SHUFFLED = TRUTH[["b", "const", "a"]]


def study_of(truth, result, **more):
    design = {"_target_": lambda n, rng: rng.random(n), "truth": truth}
    return {"design": design, "methods": {"m": lambda x: result}, "replicates": 4, **more}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "result", "grid"),
    [
        (TRUTH, SHUFFLED, None),
        (TRUTH, SHUFFLED, [0, 1, 2]),
        (TRUTH, {"estimate": xr.DataArray(SHUFFLED), "se": dict(TRUTH)}, [0, 1, 2]),
        (dict(TRUTH), pd.DataFrame({0: SHUFFLED, 1: SHUFFLED}), None),
        (TRUTH, pd.DataFrame({0: SHUFFLED, 1: SHUFFLED, 2: SHUFFLED}), [0, 1, 2]),
        ({"x": TRUTH, "y": 2 * SHUFFLED}, {"y": {"estimate": 2 * TRUTH}, "x": {"estimate": SHUFFLED}}, [0, 1, 2]),
        (pd.Series({0.3: 7.0, 0.1: 8.0}), {"estimate": [8, 7]}, [0.1, 0.3]),
        ([8, 7], {"estimate": pd.Series({0.1 + 0.2: 7.0, 0.1: 8.0})}, [0.1, 0.3]),
    ],
)
def test_labels_are_matched_at_every_depth(run, truth, result, grid):
    cube = run(**study_of(truth, result, grid=grid))
    assert (cube.failed.item(), float(abs(cube.bias.fillna(cube.noncoverage)).max(skipna=False))) == (0, 0)


@pytest.mark.parametrize("grid", [None, [0, 1, 2]])
@pytest.mark.parametrize(
    "wrap", [lambda x: x, lambda x: {"estimate": x}, lambda x: (x, x), lambda x: pd.DataFrame({"estimate": x})]
)
def test_other_labels_are_refused_with_both_sets(run, wrap, grid):
    with pytest.raises(sim.InputError, match=r"Intercept, a, b.*const, a, b"):
        run(**study_of(TRUTH, wrap(TRUTH.rename({"const": "Intercept"})), grid=grid))


def test_a_cox_models_coefficients_are_matched_by_name(run):
    methods = {"m": lambda x: {"coefficient": {"estimate": pd.Series({"s2": -0.5, "s1": 1.0})}}}
    assert (run("design=cox_effect n=20 replicates=2", methods=methods).coefficient_bias == 0).all()


@pytest.mark.slow
@needs_r
def test_rs_names_are_labels(run):
    Path("fits.R").write_text(
        "fit <- function(d) lm(y ~ b + a, d)\n"
        "listed <- function(d) list(estimate = coef(fit(d)), se = rev(sqrt(diag(vcov(fit(d))))), df = nrow(d) - 3)\n"
        "table <- function(d) cbind(coef(summary(fit(d))), df = nrow(d) - 3)\n"
        "limits <- function(d, level) confint(fit(d), level = level)\n"
    )

    def draw(n, rng):
        a, b = rng.normal(size=(2, n))
        return pd.DataFrame({"y": 1 + 2 * a + 5 * b + rng.normal(size=n) / 10, "a": a, "b": b})

    design = {"_target_": draw, "truth": TRUTH.rename({"const": "(Intercept)"})}
    cube = run(
        "n=30 replicates=4", design=design, methods=[f"fits.R::{name}" for name in ("listed", "table", "limits")]
    )
    table = cube.sel(procedure="table").squeeze()
    assert_allclose(table["replicate_t value"], table.estimate / table.se)
    assert abs(cube.bias).max() < 0.1
    assert_allclose(cube.lower, cube.lower.isel(method=[0, 0, 0]))
