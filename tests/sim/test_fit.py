import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import sim
from estimators import DataWarning, current_status
from sim import shipped
from sim.fitting.fit import usable_methods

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
    for estimate, key in (("mle", "mle"), ("smle", "estimate")):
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
def test_every_method_on_every_example(example, model):
    assert "naive_bias_corrected" not in usable_methods(model)
    for method in usable_methods(model):
        found = sim.fit(EXAMPLES[example], method=method, bootstraps=40)
        assert found.lower.shape == found.mle.shape == found.estimate.shape
        assert 0.03 < np.median(found.upper - found.lower) < 0.5
    labels = [line.get_label() for line in np.ravel(found.plot())[0].lines]
    assert labels[:2] == ["MLE", "SMLE"]
    pyplot.close("all")


def test_python_inputs_agree_with_the_file():
    frame, expected = pd.read_csv(EXAMPLES["current_status"]), sim.fit(EXAMPLES["current_status"], at=[1.5, 0.5])
    data = current_status.CurrentStatusData(frame.time, frame.status)
    assert_array_equal(expected.lower, current_status.robust(data, [1.5, 0.5]).lower)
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
    assert "near the boundary, at t = 21:" in sim.fit(table, at=[21, 40], bootstraps=50).warnings[0]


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
