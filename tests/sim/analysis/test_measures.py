import io

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import sim
from sim.analysis.measures import wilson
from tests.toys import MEAN, student

OF_SPREADS = ("empirical_se", "relative_error_model_se", "relative_precision")


def figures_of(table, method="narrow"):
    return {row.measure: (row.value, row.mcse) for row in table[table.method == method].itertuples()}


def test_measures_at_a_point_worked_by_hand(worked):
    sd = np.sqrt(25 / 3)
    expected = {
        "noncoverage": (3 / 4, np.sqrt(3 / 64)),
        "below": (1 / 2, 1 / 4),  # the truth is below the intervals around 1 and 4
        "above": (1 / 4, np.sqrt(3 / 64)),
        "bias_eliminated_coverage": (1 / 2, 1 / 4),  # the mean estimate is 0.5
        "simultaneous_noncoverage": (3 / 4, np.sqrt(3 / 64)),
        "length": (1.5, 0),
        "interval_score": (1.5 + 20 * 5.75 / 4, 20 * np.std([2.25, 0, 0.25, 3.25], ddof=1) / 2),
        "bias": (0.5, sd / 2),
        "empirical_se": (sd, 0.8),  # the squared deviations are 12.25, 0.25, 0.25 and 12.25, and their SD is 4√3
        "mse": (6.5, np.sqrt(169 / 12)),
    }
    found = figures_of(sim.summarise(worked, at=1))
    assert found.keys() == expected.keys()
    for name, figures in expected.items():
        assert_allclose(found[name], figures, err_msg=name)
        if name in worked:
            point = worked.sel(n=10, t=1).isel(method=0)
            assert_allclose([point[name], point[f"{name}_mcse"]], figures, err_msg=name)


def test_averages_and_paired_differences_worked_by_hand(worked):
    averaged = figures_of(sim.summarise(worked, between=(0, 5)))
    assert_allclose(averaged["noncoverage"], (3 / 8, 1 / 8))  # per replicate: ½, 0, ½, ½
    assert_allclose(averaged["empirical_se"][0], np.sqrt(25 / 3) / 2)
    paired = sim.summarise(worked, at=1, versus="wide")
    assert_allclose(figures_of(paired)["noncoverage"], (1 / 2, np.sqrt(1 / 12)))  # 1, 0, 1, 0
    assert figures_of(paired)["length"] == (-5.5, 0)
    assert figures_of(paired)["mse"] == (0, 0)
    assert paired.set_index("measure").flag[["noncoverage", "length"]].tolist() == ["", "low"]


def test_wilson_limits_and_flags(worked):
    assert_allclose(wilson(81 / 263, 263), (0.2553, 0.3662), atol=5e-5)  # Newcombe (1998), example 1
    table = sim.summarise(worked, at=1, measures=["noncoverage"])
    assert table.flag.tolist() == ["high", ""]
    assert_allclose(table.loc[0, ["lower", "upper"]].astype(float), wilson(0.75, 4))


def test_a_selection_of_replicates_is_summarised_on_its_own(worked):
    some = worked.isel(replicate=slice(1, 3))  # the estimates 0 and 1
    assert_allclose(figures_of(sim.summarise(some, at=1, measures="empirical_se"))["empirical_se"][0], np.sqrt(0.5))
    assert "replicate = 1" in sim.plot(some, "band")[0].get_title()


def test_a_band_is_judged_by_the_whole_curve(run, cli):
    def first_point_misses_often(x):
        return np.array([x[0, 0] - 1.6, -9]), np.array([x[0, 0] + 1.6, 9])

    cube = run("experiment=toy replicates=1000", methods={"my_band": first_point_misses_often})
    flags = sim.summarise(cube).set_index("measure").flag
    assert (flags["noncoverage"], flags["simultaneous_noncoverage"]) == ("", "high")
    assert pd.read_csv(io.StringIO(cli("summary a.zarr --format csv")[1])).any_point_flag.item() == "high"


def test_the_measures_match_rsimsum(run, public):
    values = pd.read_csv(public / "misim.csv").set_index(["method", "dataset"])
    expected = pd.read_csv(public / "misim_expected.csv").set_index(["method", "stat"])

    def method(name):
        rows = values.loc[name].to_numpy()
        return lambda k: dict(zip(("estimate", "se"), rows[k], strict=True))

    design = {"_target_": lambda n, rng: rng.bit_generator.seed_seq.spawn_key[1], "truth": 0.5}
    run("n=1 unchecked=design", design=design, methods={name: method(name) for name in ("CC", "MI_T", "MI_LOGT")})
    names = {"bias": "bias", "relative_bias": "rbias", "empirical_se": "empse", "mse": "mse", "model_se": "modelse"}
    names |= {"relative_error_model_se": "relerror", "relative_precision": "relprec", "rejection": "power"}
    names |= {"bias_eliminated_coverage": "becover"}
    for versus, measures in ((None, list(names)), ("CC", ["relative_precision"])):
        for row in sim.summarise("a.zarr", measures=measures, versus=versus).itertuples():
            value, mcse = expected.loc[row.method, names[row.measure]]
            assert_allclose(row.value, value, rtol=1e-8, atol=1e-9)
            if row.measure not in OF_SPREADS:  # for those, rsimsum assumes normal estimates
                assert_allclose(row.mcse, mcse, rtol=1e-8, atol=1e-9)


def test_the_measures_follow_the_formulas_that_rsimsum_uses(run):
    """Table 6 of Morris, White and Crowther (2019), written out."""
    methods = {"mean": student, "median": lambda x: {"estimate": np.median(x), "se": x.std()}}
    cube = run("n=5 replicates=300 design.mean=0.5", design=MEAN, methods=methods).squeeze().compute()
    table, count, z = sim.summarise("a.zarr").set_index(["method", "measure"]), 300, stats.norm.ppf(0.975)
    estimate, se = cube.estimate[1].values, cube.se[1].values
    error, sd, model = estimate - 0.5, estimate.std(ddof=1), np.sqrt(np.mean(se**2))
    spread = np.var(se**2, ddof=1)

    def share(flags):
        return flags.mean(), np.sqrt(flags.mean() * (1 - flags.mean()) / count)

    expected = {
        "bias": (error.mean(), sd / np.sqrt(count)),
        "relative_bias": (error.mean() / 0.5, sd / 0.5 / np.sqrt(count)),
        "mse": (np.mean(error**2), np.sqrt(np.sum((error**2 - np.mean(error**2)) ** 2) / (count * (count - 1)))),
        "model_se": (model, np.sqrt(spread / (4 * count * model**2))),
        "noncoverage": share(abs(error) > z * se),
        "bias_eliminated_coverage": share(abs(estimate - estimate.mean()) <= z * se),
        "rejection": share(abs(estimate) >= z * se),
    }
    for name, figures in expected.items():
        assert_allclose(table.loc["median", name][["value", "mcse"]].tolist(), figures, rtol=1e-9, err_msg=name)


def test_the_errors_of_spreads_agree_with_the_jackknife_for_skewed_estimates(run):
    design = {"_target_": lambda n, rng: rng.exponential(size=n), "truth": 1}
    methods = {"first": lambda x: x[0], "mean": lambda x: {"estimate": x.mean(), "se": x.std()}}
    cube = run("n=2 replicates=2000", design=design, methods=methods).squeeze().compute()
    table = sim.summarise("a.zarr", measures=OF_SPREADS).set_index(["method", "measure"]).loc["mean"]
    columns = np.array([cube.estimate[0], cube.estimate[1], cube.se[1]])

    def measures(first, estimate, se):
        sd = estimate.std(ddof=1)
        return sd, 100 * (np.sqrt(np.mean(se**2)) / sd - 1), 100 * ((first.std(ddof=1) / sd) ** 2 - 1)

    without_one = np.array([measures(*np.delete(columns, k, axis=1)) for k in range(2000)])
    assert_allclose(table.value, measures(*columns))
    assert_allclose(table.mcse, np.sqrt(1999 * without_one.var(axis=0)), rtol=0.02)
    assert_allclose(cube.empirical_se_mcse[1], table.mcse["empirical_se"])
    assert table.mcse["empirical_se"] > 1.3 * table.value["empirical_se"] / np.sqrt(2 * 1999)
