import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from estimators import DataWarning, EstimationError, current_status
from sim import shipped
from sim.fitting.methods import usable_methods
from tests.tools import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")

EXAMPLES = {path.stem: path for path in shipped.examples()}


@pytest.fixture
def fit_json(cli):
    def fit_json(file, words, at):
        status, output, errors = cli(f"fit --json {words} --at {','.join(map(repr, map(float, at)))}", file)
        assert status == 0, errors
        return json.loads(output) | {"errors": errors}

    return fit_json


def test_the_reference_sample(fit_json, reference):
    expected, file = pd.read_csv(reference / "current_status_expected.csv"), reference / "current_status.csv"
    found = fit_json(file, f"--bandwidth {2 * 1000**-0.2}", expected.t)
    assert_allclose([found["mle"], found["estimate"]], [expected.mle, expected.smle], atol=1e-10)
    assert (abs(found["lower"] - expected.naive_lower) < 5 * expected.naive_lower_sd).all()
    assert (found["method"], found["warnings"]) == ("naive_bootstrap", [])
    assert_allclose(fit_json(file, "--method likelihood_ratio", expected.t)["upper"], expected.lr_upper, atol=1.5e-4)
    assert_allclose(
        fit_json(file, "--method naive_bootstrap", expected.t)["bandwidth"], expected.subsampling_h, atol=0.06
    )


@pytest.mark.parametrize(
    ("name", "read"), [("hepatitis_a", "850 subjects, 83 distinct times, 597 positive"), ("rubella", "230 subjects")]
)
def test_serology_files(fit_json, public, name, read):
    expected = pd.read_csv(public / f"{name}_expected.csv")
    found = fit_json(public / f"{name}.txt", "--bandwidth 20", expected.t)
    assert_allclose([found["mle"], found["estimate"]], [expected.mle, expected.smle], atol=1e-10)
    assert read in found["errors"]
    assert f"at t = {expected.t[0]}" in found["warnings"][0]
    assert "likelihood_ratio" in found["warnings"][0]


@pytest.mark.parametrize("name", ["bangkok", "bangkok_grouped"])
def test_bangkok_files(fit_json, public, name):
    for estimate, key in (("mle", "mle"), ("smle", "smle")):
        expected = pd.read_csv(public / f"bangkok_{estimate}_expected.csv")
        found = fit_json(public / f"{name}.txt", "--bootstraps 0", expected.t)
        assert_allclose(found[key], expected[["F1", "F2", "F3"]].T, atol=1e-7)
    assert (found["lower"], round(found["loglik"], 6)) == (None, -1111.965014)


def test_tooth_file(fit_json, public):
    found = fit_json(public / "tooth.csv", "--bootstraps 100", [5.05])
    assert_allclose(
        [*found["coefficients"].values(), found["loglik"], *found["mle"]],
        [0.321609, 0.335206, -5472.0654, 0.274952],
        atol=1e-4,
    )
    assert_allclose(found["coefficient_intervals"]["sex"], [0.245, 0.4], atol=0.03)


def test_the_boundary_warning():
    age = np.repeat(np.arange(1, 41), 20)
    status = np.random.default_rng(1).random(800) < 0.4 + age / 100
    with pytest.warns(DataWarning, match="near the boundary, at t = 1, 2:.*likelihood-ratio"):
        sim.fit((age, status), at=[1, 2, 25], bandwidth=15)


@pytest.mark.parametrize(
    ("example", "model"),
    [
        ("current_status", "current status"),
        ("grouped_counts", "current status"),
        ("competing_risks", "competing risks"),
        ("interval_censored", "interval-censored"),
    ],
)
@pytest.mark.slow
def test_every_method_on_every_example(example, model):
    assert "naive_bias_corrected" not in usable_methods(model)
    for method in usable_methods(model):
        found = sim.fit(EXAMPLES[example], method=method, bootstraps=40)
        assert found.lower.shape == found.mle.shape == found.estimate.shape
        assert 0.03 < np.median(found.upper - found.lower) < 0.5
    labels = {line.get_label() for line in np.ravel(found.plot())[0].lines}
    assert "MLE" in labels
    assert "SMLE" not in labels
    pyplot.close("all")


def test_python_inputs_agree_with_the_file():
    frame, expected = pd.read_csv(EXAMPLES["current_status"]), sim.fit(EXAMPLES["current_status"], at=[1.5, 0.5])
    data = current_status.CurrentStatusData(frame.time, frame.status)
    assert_allclose(expected.lower, current_status.robust(data, [1.5, 0.5]).lower, atol=1e-12)
    for given in (frame, frame.to_numpy(), (frame.time, frame.status == 1), frame.to_dict("list"), data):
        assert_array_equal(sim.fit(given, at=[1.5, 0.5]).lower, expected.lower)
    frame = pd.read_csv(EXAMPLES["interval_censored"])
    assert sim.fit(frame, bootstraps=0).coefficients == pytest.approx(
        sim.fit(EXAMPLES["interval_censored"], bootstraps=0).coefficients
    )
    frame.loc[7, "dose"] = np.nan
    with pytest.raises(sim.InputError, match=r"row 7, column 5 \(dose\)"):
        sim.fit(frame)


def test_hazards_are_named_and_differ():
    found = [
        sim.fit(EXAMPLES["competing_risks"], statistic=s, at=[1], bootstraps=20) for s in ("hazard", "cause_hazard")
    ]
    assert ("sub-distribution hazard" in found[0].notes[-1], "cause-specific hazard" in found[1].notes[-1]) == (
        True,
        True,
    )
    assert (found[0].estimate < found[1].estimate).all()


def test_outputs(cli):
    status, output, _ = cli("fit --at 0.5,1 --bootstraps 30 --out x.csv --plot x.svg", EXAMPLES["interval_censored"])
    assert (status, "group=treated" in output, Path("x.svg").exists()) == (0, True, True)
    assert pd.read_csv("x.csv").covariate.fillna("").tolist() == ["", "", "dose", "group=treated"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method naive_bias_corrected", "needs the true distribution"),
        ("--method robsut", "Did you mean robust?"),
        ("--level 95", "write 0.95"),
        ("--bandwidth -1", "positive"),
        ("--bandwidth wide", "unknown bandwidth rule"),
        ("--support 0,1", "must hold all times"),
        ("--support 0,2 --at 3", "within the support"),
        ("--at one", "expected numbers"),
        ("--bootstraps -1", "bootstraps"),
        ("--statistic hazard", "competing risks"),
        ("--covariates age", "unknown column"),
        ("--layout wide", "unknown layout"),
        ("--out data.csv", "would change the input"),
    ],
)
def test_bad_input(cli, words, message):
    Path("data.csv").write_bytes(EXAMPLES["current_status"].read_bytes())
    status, output, errors = cli(f"fit data.csv {words}")
    assert (status, output, message in errors, errors.count("\n")) == (2, "", True, 1)


def test_the_boundary_warning_under_competing_risks():
    rng = np.random.default_rng(1)
    age = rng.uniform(20, 60, 1000)
    table = {"time": age, "cause": rng.integers(1, 3, 1000) * (rng.exponential(30, 1000) < age)}
    found = sim.fit(table, at=[21, 40], method="competing_smooth", bootstraps=50)
    assert "near the boundary, at t = 21:" in found.warnings[0]
    assert sim.fit(table, at=[21, 40]).warnings == []


def test_skipping_the_intervals_keeps_the_estimate_and_the_warnings():
    found = [sim.fit(EXAMPLES["current_status"], method="sen_xu", at=[1, 5], bootstraps=b) for b in (0, 20)]
    assert_array_equal(found[0].estimate, found[1].estimate)
    assert "say little about t = 5" in found[0].warnings[0]


def test_a_hazards_bandwidth_is_its_densitys():
    found = [
        sim.fit(EXAMPLES["competing_risks"], statistic="hazard", at=[0.7], bandwidth=h, bootstraps=0) for h in (0.2, 1)
    ]
    assert [one.bandwidth.item() for one in found] == [0.2, 1]
    assert abs(found[0].estimate / found[1].estimate - 1).max() > 0.1


def test_pandas_categories_keep_their_order():
    frame = pd.read_csv(EXAMPLES["interval_censored"])
    frame["site"] = pd.Categorical(np.arange(400) % 3, categories=[2, 0, 1])
    assert list(sim.fit(frame, covariates="site", bootstraps=0).coefficients) == ["site=0", "site=1"]


@pytest.mark.parametrize(
    ("name", "at", "truth", "longest"),
    [
        ("robust_oversmooths", [0.22, 1], [0.034, 0.144], 0.55),
        ("cox_last_jump", [54], [0.51], 0.35),
        ("competing_spike", [32.5], [0.0008], 0.03),
    ],
)
def test_the_defaults_cover_where_smoothing_misleads(name, at, truth, longest):
    found = sim.fit(ROOT / f"tests/files/{name}.csv", at=at, bootstraps=200)
    lower, upper = np.atleast_2d(found.lower)[-1], np.atleast_2d(found.upper)[-1]
    assert ((lower <= truth) & (truth <= upper) & (upper - lower < longest)).all()
    assert found.warnings == []


def test_rubella_and_menopause(public):
    rubella = sim.fit(public / "rubella.txt", at=[0.274, *range(13, 36)])
    assert (rubella.lower[0], ((rubella.lower <= rubella.mle) & (rubella.mle <= rubella.upper)).all()) == (0, True)
    natural = sim.fit(public / "menopause_age_cause.csv", at=[30, 32])
    assert ((natural.lower[1] == 0) & (natural.upper[1] > 0.001) & (natural.upper[1] < 0.03)).all()


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("current_status", {"method": "sen_xu", "at": [0.02, 1]}, "sen_xu is unreliable at t = 0.02:"),
        ("current_status", {"method": "mle_bootstrap", "at": [1]}, "inconsistent"),
        (
            "current_status",
            {"method": "smooth_bootstrap", "bandwidth": 30, "at": [0.2, 0.6]},
            "at t = 0.2: it ignores the bias",
        ),
        ("interval_censored", {"method": "cox_basic", "bandwidth": 0.5, "at": [1]}, "The default, cox_robust"),
        ("competing_risks", {"method": "competing_basic", "statistic": "hazard", "at": [1]}, "hazard intervals miss"),
    ],
)
def test_a_method_that_fails_where_it_is_asked_says_so(file, options, message):
    assert message in sim.fit(EXAMPLES[file], bootstraps=20, **options).warnings[-1]


def test_cox_curves_are_for_groups_that_exist():
    frame = pd.read_csv(EXAMPLES["interval_censored"])
    frame["group"] = 1 + (frame.group == "treated")
    found = sim.fit(frame, at=[1], bootstraps=100)
    assert list(found.curves) == ["group=1", "group=2"]
    moved = frame.assign(group=frame.group - 2, dose=frame.dose - frame.dose.mean())
    baseline, curve = sim.fit(moved, at=[1], bootstraps=100), found.curves["group=2"]
    assert_allclose([curve.mle, curve.lower, curve.upper], [baseline.mle, baseline.lower, baseline.upper], atol=1e-5)
    assert found.flat_table()["upper (group=2)"][0] == curve.upper[0]
    for method in ("cox_robust", "cox_percentile"):
        asked = sim.fit(frame, at=[1], bootstraps=30, method=method, curves=["dose=0,GROUP=0", {"dose": 2}])
        assert list(asked.curves) == ["dose=0, group=0", "dose=2"]
        assert_allclose(asked.curves["dose=0, group=0"].mle, asked.mle)
    with pytest.raises(sim.InputError, match="Did you mean dose"):
        sim.fit(frame, curves="doze=1")


def test_the_coefficient_table():
    table = sim.fit(EXAMPLES["interval_censored"], bootstraps=20, level=0.9).coefficient_table()
    assert_allclose(table.upper - table.coefficient, 1.644854 * table.se, rtol=1e-6)
    assert_allclose(table.p_value, 2 * stats.norm.sf(abs(table.coefficient) / table.se))
    assert_allclose(table[["hazard_ratio_lower", "hazard_ratio_upper"]], np.exp(table[["lower", "upper"]]))


@pytest.mark.parametrize("example", ["current_status", "competing_risks", "interval_censored"])
def test_by_fits_each_group_apart(example, cli):
    frame = pd.read_csv(EXAMPLES[example])
    frame.assign(site=np.where(frame.index % 2, "=north", "south")).to_csv("sites.csv", index=False)
    found, alone = (
        sim.fit("sites.csv", by="site", at=[0.5], bootstraps=20),
        sim.fit(frame[::2], at=[0.5], bootstraps=20),
    )
    assert_allclose(found.groups["south"].upper, alone.upper)
    status, output, _ = cli("fit sites.csv --by site --bootstraps 20 --out t.csv --plot p.png --json")
    assert (status, list(json.loads(output)["groups"])) == (0, ["=north", "south"])
    assert set(pd.read_csv("t.csv").site) == {"'=north", "south"}


def test_a_single_atom_is_the_answer():
    found = sim.fit({"left": [1, 2, 3] * 10, "right": [9, 7, 8] * 10}, at=[0.5, 5, 10])
    assert (found.loglik, found.mle.tolist(), found.lower[1], found.upper[1]) == (0, [0, 0, 1], 0, 1)
    assert_allclose([found.upper[0], found.lower[2]], [0.1135, 0.8865], atol=1e-4)
    assert "share (3, 7]" in found.warnings[-1]


@pytest.mark.parametrize("at", [None, [1]])
def test_a_level_that_occurs_once_is_named(at):
    table = {"left": [9, *[0, 1, 2] * 8], "right": [np.inf, *[1, 2, np.inf] * 8], "sex": ["a", *["boy", "girl"] * 12]}
    with pytest.raises(EstimationError, match="only one subject has sex=a,"):
        sim.fit(table, at=at)


def test_times_that_differ_by_rounding_are_one_point():
    table = {"time": [2.5999999999999996, 2.6, 3, 4], "positives": [1, 2, 5, 8], "total": [10] * 4}
    assert np.isclose(sim.fit(table).t, 2.6).sum() == 1


def test_a_missing_example_is_located(cli):
    status, _, errors = cli("fit sim/examples/grouped_counts.csv")
    assert status == 2
    assert cli("fit --at 10", errors.split("that name is ")[1].strip())[0] == 0
