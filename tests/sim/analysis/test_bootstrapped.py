import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
from tests.toys import NORMAL


def noisy(x, grid):
    estimate = np.where((x[1] > 1) & (grid == 2), np.nan, x[0] * grid)
    return {"estimate": estimate, "lower": estimate - 1, "upper": estimate + np.exp(x[2]), "size": x[2]}


def moved(x, grid):
    return {"estimate": x[0] * grid + 1}


@pytest.mark.slow
def test_the_further_measures_and_ones_own(run):
    cube = run("n=3 replicates=1000 grid=[1,2]", design=NORMAL, methods=[noisy, moved]).compute()
    own = cube.sel(procedure="noisy", n=3)
    error, length = own.estimate.values[:, 0], (own.upper - own.lower).values[:, 0]
    q90 = {"q90": lambda estimate, truth: np.quantile(estimate - truth, 0.9), "top": lambda size: size.mean()}
    names = ["coverage", "rmse", "mae", "median_bias", "median_length", q90]
    table = sim.summarise(cube, measures=names, at=1).query("method == 'noisy'").set_index("measure")
    share, rmse = ((error <= 1) & (error - 1 + length >= 0)).mean(), np.sqrt((error**2).mean())
    values = [share, rmse, abs(error).mean(), np.median(error), np.median(length), np.quantile(error, 0.9)]
    assert_allclose(table.value, [*values, own["size"]])
    exact = [np.sqrt(share * (1 - share)), (error**2).std(ddof=1) / (2 * rmse), abs(error).std(ddof=1)]
    assert_allclose(table.mcse[:3] * 1000**0.5, exact)
    assert_allclose([own[name + end][0] for end in ("", "_mcse") for name in names[:3]], [*values[:3], *table.mcse[:3]])
    assert_allclose(table.mcse[3:] * 1000**0.5, [1.253, 1.253, 1.709, 1], rtol=0.3)  # the laws' own
    assert table.flag["coverage"] == "low"
    assert sim.summarise(cube.sel(procedure="noisy"), measures=q90, at=1).mcse[0] == table.mcse["q90"]

    average = sim.summarise(cube, measures="median_bias").value[0]
    assert average == pytest.approx(np.nanmedian(own.estimate, axis=0).mean())
    paired = sim.summarise(cube, measures=["median_bias", {"q90": q90["q90"]}], versus="noisy")
    assert_allclose(paired[["value", "mcse", "completed"]], [[1, 0, 1000]] * 2, atol=1e-12)
    assert sim.plot(cube, measure={"q90": q90["q90"]}, at=1).get_xlabel().startswith("q90")

    mistakes = {
        "unknown argument": lambda estimat: 0,
        "one number": lambda estimate: estimate,
        "failed: Zero": lambda truth: 1 / 0,
    }
    for message, function in mistakes.items():
        with pytest.raises(sim.InputError, match=message):
            sim.summarise(cube, measures={"own": function})
