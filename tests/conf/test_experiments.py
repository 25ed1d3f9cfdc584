"""The shipped experiments against independent results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
from sim.analysis import figures

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("experiment", "peer_replicates"), [("naive_bootstrap", 1000), ("sen_xu", 2000), ("banerjee_wellner", 1000)]
)
def test_noncoverage_matches_groenebooms_programs(run_on_workers, reference, experiment, peer_replicates):
    cube = run_on_workers(f"experiment={experiment}").squeeze()
    ours, theirs = cube.noncoverage.values, pd.read_csv(reference / "noncoverage.csv")[cube.method.item()].values
    pooled = (1000 * ours + peer_replicates * theirs) / (1000 + peer_replicates)
    assert cube.completed == 1000
    assert (abs(ours - theirs) <= 4 * np.sqrt(pooled * (1 - pooled) * (1 / 1000 + 1 / peer_replicates))).all()


def test_subsampling_is_a_bandwidth_rule(run):
    cube = run("methods=[naive_bootstrap] bandwidth=subsampling replicates=4 grid=[0.5,1] bootstraps=50")
    assert 0.3 < cube.chosen_bandwidth.item() < 0.9
    assert cube.chosen_bandwidth_mcse.item() > 0


def test_a_band_holds_the_intervals_of_the_same_resamples_on_average(run):
    cube = run(
        "methods=[smooth_bootstrap,smooth_bootstrap_band] replicates=200 n=500 bootstraps=200 grid={start:0.4,stop:1.6}"
    )
    pointwise, band = cube.simultaneous_noncoverage.values[0]
    assert band < 0.12 < 0.2 < pointwise


def draws_everything(store):
    cube = sim.load(store)
    kinds = [kind for kind in figures.kinds(cube) if kind not in ("rejection", "sweep", "nested_loop", "lollipop")]
    for kind in kinds:
        assert figures.as_png(sim.plot(cube, kind)).startswith(b"\x89PNG")
    assert sim.report(store, "report.html").read_text().count("<img") >= len(kinds)
    assert all(method.matches for method in sim.replay(store, 1).methods.values())
    assert len(pd.read_parquet(sim.export(store, "all.parquet", replicates=True))) > cube.completed.sum()
    assert {"completed", "bias"} <= set(pd.read_csv(sim.export(store, "summary.csv")).measure)


def test_cox_bandwidth_matches_the_thesis(run_on_workers):
    cube = run_on_workers("experiment=cox_bandwidth n=500,1000 bootstraps=10 replicates=500").squeeze()
    assert_allclose(cube.mse.sel(h=0.75, n=500), 0.00436, rtol=0.25)
    assert_allclose(cube.mse.sel(h=0.6, n=1000), 0.00267, rtol=0.25)
    assert_allclose(cube.h_best, [0.75, 0.6], atol=0.15)
    assert_allclose(cube.bmse_par.sel(h=0.6), cube.mse.sel(h=0.6), rtol=0.25)
    achieved = cube.estimate.compute().sel(h=cube.replicate_h_smo.compute()) - cube.truth
    assert_allclose(cube.mse_at_h_smo, (achieved**2).mean("replicate"))
    assert_allclose((cube.h_smo_share * cube.h).sum("h"), cube.h_smo)
    draws_everything("a.zarr")


def test_cox_consistency_matches_the_thesis(run_on_workers):
    cube = run_on_workers("experiment=cox_consistency bootstraps=4").squeeze()
    assert_allclose(cube.coefficient_exceedance.sel(epsilon=0.2), [0.82, 0.682, 0.481, 0.213, 0.081], atol=0.07)
    assert_allclose(cube.bootstrap_se, cube.empirical_se, rtol=0.2)
    assert_allclose([cube.bootstrap_share.sum("error"), cube.monte_carlo_share.sum("error")], 1)
    draws_everything("a.zarr")


def test_cox_coverage_at_nonzero_beta(run_on_workers):
    design = "experiment=cox_coverage design=cox_effect n=300,600 grid=[0.5,1]"
    cube = run_on_workers(f"{design} bootstraps=60 bandwidth=0.4 replicates=150 level=0.8")
    # Resamples that forgot the covariates would centre on 0, and nearly every interval would miss.
    assert (cube.coefficient_noncoverage < 0.4).all()
    assert_allclose(cube.coefficient_length / (2 * 1.2816), cube.coefficient_empirical_se, rtol=0.25)
    assert cube.coefficient_truth[0].values.tolist() == [1, -0.5]
    draws_everything("a.zarr")


def test_cox_rules_share_resamples_but_not_each_other(run):
    study = "experiment=cox_studentised n=150 bootstraps=12 replicates=3 grid=[1]"
    together = run(study)
    assert_array_equal(run(f"{study} methods=[cox_studentised]", "b.zarr").lower[:, :, 0], together.lower[:, :, 2])
    assert_allclose(together.coefficient_length[:, :, 0], together.coefficient_length[:, :, 1])


def test_competing_risks(run, cli):
    cube = run("experiment=competing_risks n=200,400 bootstraps=50 replicates=60 level=0.8 grid=[0.5,1]")
    assert cube.noncoverage.dims == cube.hazard_length.dims == ("n", "method", "cause", "t")
    assert (abs(cube.mean_noncoverage.mean("cause") - 0.22) < 0.13).all()
    assert_allclose(cube.hazard_mean_length, cube.hazard_length.mean("t"))
    assert cube.cause_hazard_length.sel({"method": "competing_sen_xu"}).isnull().all()
    table = sim.summarise(cube, estimand="hazard", at=1, measures=["length"]).set_index(["n", "method", "cause"])
    assert_allclose(table.value[400, "competing_basic", 2], cube.hazard_length.sel(n=400, cause=2, t=1)[0])
    assert "cause" in cli("summary a.zarr cause=2")[1]
    assert len(sim.plot(cube)) == 4
    draws_everything("a.zarr")
