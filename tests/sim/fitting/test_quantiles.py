import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
from sim.fitting.quantiles import invert

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")

T = np.arange(1.0, 6)
F = np.array([0.2, 0.3, 0.5, 0.7, 0.8])
VISITS = {"time": [1, 7, 28, 9000], "positives": [140, 445, 790, 970], "total": [1000] * 4}


@pytest.mark.parametrize(
    ("lower", "p", "expected"),
    [
        (F - 0.1, 0.5, (3, 2.5, 3.5)),
        (F - 0.1, 0.75, (4.5, 3.75, np.inf)),
        (F - 0.1, 0.95, (np.inf, 5, np.inf)),
        (F - 0.1, 0.25, (1.5, -np.inf, 2.25)),
        (F - 0.1, 0.05, (-np.inf, -np.inf, 1)),
        (np.array([0.1, 0.2, 0.45, 0.1, 0.7]), 0.4, (2.5, 2, 4.5)),
    ],
)
def test_inversion(lower, p, expected):
    assert_allclose(invert(T, F, lower, F + 0.1, p), expected)


def test_the_limits_are_where_the_pointwise_ones_cross():
    found = sim.fit(VISITS, quantiles=[0.3, 0.6], method="likelihood_ratio").quantile_table()
    assert found[["lower", "upper"]].to_numpy().tolist() == [[1, 7], [7, 28]]


def test_they_change_nothing_and_do_not_depend_on_the_points():
    rng = np.random.default_rng(1)
    arm = np.arange(80) % 2
    start = (rng.exponential(3, 80) / (1 + arm)).round(1)
    table = {"left": start, "right": start + 0.5, "arm": arm}
    plain, found, elsewhere = (
        sim.fit(table, bootstraps=20, **options)
        for options in ({"at": [1]}, {"at": [1], "quantiles": 0.5}, {"at": [2, 3], "quantiles": 0.5})
    )
    assert found.curve_table().equals(plain.curve_table())
    medians = found.quantile_table()
    assert medians.equals(elsewhere.quantile_table())
    there = sim.fit(table, bootstraps=20, at=medians.estimate).curves
    assert_allclose([there[label].estimate[k] for k, label in enumerate(medians.curve)], 0.5, atol=0.01)


def test_groups_causes_and_open_limits(cli):
    rows = [f"{t},{100 - 8 * t},{7 * t},{t},{site}" for site in "ab" for t in range(1, 11)]
    Path("f.csv").write_text("\n".join(["time,none,cause1,cause2,site", *rows]))
    status, output, _ = cli("fit f.csv --by site --id none --quantiles 0.5 --out o.json")
    assert (status, output.count("open (after 10)")) == (0, 4)
    common, rare = json.loads(Path("o.json").read_text())["groups"]["b"]["quantiles"]
    assert common["lower"] < common["estimate"] == pytest.approx(50 / 7, abs=0.1)
    assert rare == {
        "cause": 2,
        "quantile": 0.5,
        "estimate": None,
        "lower": 10,
        "upper": None,
        "open": "estimate after 10, upper after 10",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [({"quantiles": 50}, "write 0.5"), ({"quantiles": 0.5, "statistic": "hazard"}, "a hazard has none")],
)
def test_refusals(options, message):
    with pytest.raises(sim.InputError, match=message):
        sim.fit(VISITS, **options)
