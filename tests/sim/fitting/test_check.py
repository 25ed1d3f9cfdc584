"""`covsim check`: studies built from a user's data."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
from estimators import cox
from sim import shipped
from sim.calls.scenario import bind_scenarios
from sim.designs.cox import CoxSchedule, CoxVisits
from sim.fitting.check import check_request
from tests.tools import ROOT

pytestmark = pytest.mark.slow

EXAMPLES = {path.stem: path for path in shipped.examples()}


def test_smoothing_is_seen_to_fail_in_early_childhood(cli):
    Path("mine.csv").write_bytes((ROOT / "tests/files/robust_oversmooths.csv").read_bytes())
    status, output, _ = cli(
        "check mine.csv --method robust,naive_bootstrap --replicates 120 --out a.zarr", "cluster=serial"
    )
    text = " ".join(output.split())
    assert (status, "robust does not clearly miss" in text, "not a guarantee" in text) == (0, True, True)
    assert "naive_bootstrap misses too often at t = 0.22" in text
    assert text.index("Use robust instead.") < text.index("noncoverage")
    Path("mine.csv").unlink()
    cube = sim.resume("a.zarr", "replicates=121", "cluster=serial", progress=False)
    assert (cube.design.values.tolist(), cube.n.item()) == (["smooth", "moderate", "rough"], 230)
    assert "not a guarantee" in sim.report("a.zarr", "r.html").read_text()


@pytest.mark.parametrize("name", ["competing_risks", "interval_censored"])
def test_the_other_models(name):
    cube = sim.check(
        EXAMPLES[name], "cluster=serial", method="robust", replicates=100, bootstraps=30, at=[0.5, 1], progress=False
    )
    assert 0.005 < cube.noncoverage.mean() < 0.09
    assert "robust does not clearly miss" in cube.verdict
    assert_allclose(cube.truth.sel(design="moderate").squeeze(), cube.truth.sel(design="rough").squeeze(), atol=0.07)


@pytest.mark.parametrize("options", [{}, {"resolution": 0.5}, {"exact": 0.3}])
def test_assumed_visits_give_data_like_the_users(options):
    gap, covariates = {"law": "uniform", "loc": 0.1, "scale": 0.9}, [{"law": "norm", "loc": 5}]
    design = CoxVisits({"law": "expon", "scale": 30}, 6, gap, covariates, [0.5], missed=0.25, **options)
    own = design.sample(3000, np.random.default_rng(1))
    request, notes = check_request(own)
    again = bind_scenarios(request.plan)[1].sample(0)

    def traits(data):
        bounded = np.isfinite(data.right) & (data.right > data.left)
        shares = [np.mean(rows) for rows in (data.left == 0, np.isinf(data.right), data.left == data.right)]
        return [*shares, np.mean((data.right - data.left)[bounded]) / 3, *cox.fit(data).coefficients]

    assert_allclose(traits(again), traits(own), atol=0.06)
    assert "these are assumed" in notes[-2]


def test_visit_days_are_checked_and_the_verdict_covers_the_coefficients():
    baseline = {"law": "weibull_min", "c": 0.7, "scale": 15}
    data = CoxSchedule(baseline, [1, 7, 28, 90], [{"law": "norm"}], [0.5]).sample(300, np.random.default_rng(1))
    cube = sim.check(data, "cluster=serial", method="robust", replicates=100, bootstraps=20, progress=False)
    assert 0.025 < cube.noncoverage.sel(t=[1, 7, 28, 90]).mean() < 0.07
    assert f"coefficients miss {float(cube.coefficient_noncoverage.mean()):.1%} for s1" in cube.verdict
