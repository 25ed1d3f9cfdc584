import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy import stats

from sim.config import catalogue
from sim.config.composer import Composer
from sim.config.grids import make_grid
from sim.config.overrides import parse_override
from sim.config.request import new_request
from sim.config.schema import seconds
from sim.designs.laws import draw, make_law
from sim.studies.scenario import bind_scenarios
from tests.sim.conftest import contents


def request(words):
    return new_request([parse_override(word) for word in words.split()], ["conf"])


def scenarios(words):
    return bind_scenarios(request(words).plan)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("experiment=sen_zu", "unknown experiment 'sen_zu'. Did you mean sen_xu?"),
        ("methods=[nope]", "unknown method 'nope'"),
        ("methods=[]", "methods is empty"),
        ("design=nope", "unknown design"),
        ("replicate=5", "Did you mean replicates?"),
        ("+typo=1", "unknown key 'typo'"),
        ("design.evnt=1", "Did you mean design.event?"),
        ("cluster.worker=2", "Did you mean cluster.workers?"),
        ("method.sen_xu.bandwith=1", "method.sen_xu.bandwidth"),
        ("method.sen_xu.level=0.5", "belongs to the study"),
        ("bandwidth=subsampling bandwidth.exponent=0.3", "unknown key 'bandwidth.exponent'"),
        ("method=sen_xu", "methods=[a,b]"),
        ("n=0", "n must be a whole number from 1"),
        ("n=2.5", "n must be a whole number"),
        ("n=many", "n must be a whole number"),
        ("n=1e9", "10,000,000"),
        ("n=[", "cannot read 'n=['"),
        ("n", "expected key=value"),
        ("replicates=10,20", "cannot be swept"),
        ("replicates=-1", "replicates must be"),
        ("bootstraps=1e7", "1,000,000"),
        ("bootstraps=1e6 grid.points=999", "the limit is 100,000,000"),
        ("level=95", "write 0.95"),
        ("level=0.97", "your own critical_value"),
        ("seed=-1", "seed must be"),
        ("bandwidth=-0.5", "bandwidth must be a positive number"),
        ("experiment=banerjee_wellner bandwidth=-0.5", "bandwidth must be a positive number"),
        ("bandwidth=silverman", "unknown bandwidth rule"),
        ("bandwidth.scale=-1", "bandwidth.scale"),
        ("kernel=box", "unknown kernel"),
        ("grid=[1,2.5]", "leaves the design's support [0, 2]"),
        ("grid.step=1e-9", "the limit is 10,000"),
        ("design.event.law=nope", "continuous scipy.stats law"),
        ("design.event.scale=-1", "not valid parameters"),
        ("design.event.law=gamma", "needs a"),
        ("design.inspection.law=norm", "can be negative"),
        ("methods=[cox_basic]", "is for interval-censored data"),
        ("experiment=cox_bandwidth target_mcse=0.1", "coverage studies only"),
        ("time_limit=soon", "must be a duration"),
        ("cluster.workers=0", "cluster.workers"),
        ("cluster.workers=two", "cluster.workers"),
        ("cluster=external", "needs cluster.address"),
        ("cluster=slurm cluster.walltime=60", "needs a unit"),
        ("n=range(1,20000)", "scenarios"),
        ("level=${nothing}", "nothing"),
        ("out=mine.py", "is not a covsim store"),
        ("out=conf", "is not a covsim store"),
        ("out=mine.py/a.zarr", "not a folder"),
        ("out=/proc/nowhere/a.zarr", "cannot write"),
        ("--config-dir nowhere", "does not exist"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(cli, words, message):
    before = contents(".")
    status, output, errors = cli(f"run {words}")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert contents(".") == before
    assert not Path("results").exists()


@pytest.mark.parametrize("name", catalogue.options("experiment"))
def test_shipped_experiments_are_valid_and_full_size(name):
    assert request(f"experiment={name}").plan.replicates >= 1000
    assert scenarios(f"experiment={name}")[0].methods


@pytest.mark.parametrize("name", ["naive_bootstrap", "sen_xu", "banerjee_wellner", "compare"])
def test_the_standard_design(name):
    (found,) = scenarios(f"experiment={name}")
    assert (found.settings.n, found.settings.bootstraps, found.settings.level) == (1000, 1000, 0.95)
    assert found.grid.tolist() == [k / 50 for k in range(1, 100)]
    assert_allclose(found.layout.constant("truth"), (1 - np.exp(-found.grid)) / (1 - np.exp(-2)))
    assert_allclose(found.design.density_slope(found.grid), -np.exp(-found.grid) / (1 - np.exp(-2)), rtol=1e-7)


def test_list_and_cfg(cli):
    output = cli("list --config-dir conf")[1]
    assert "A quick study." in output
    assert "likelihood_ratio" in output
    shown = yaml.safe_load(cli("run experiment=sen_xu -m n=1e4,500 --cfg level=0.9,0.8")[1])
    assert (shown["n"], shown["sweep"], shown["out"]) == ([500, 10000], {"level": [0.8, 0.9]}, "results/sen_xu.zarr")


def test_a_users_file_beats_a_shipped_one():
    Path("conf/experiment/sen_xu.yaml").write_text("methods: [likelihood_ratio]\nn: 7\n")
    assert scenarios("experiment=sen_xu")[0].settings.n == 7


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_yaml_in_any_encoding(encoding):
    text = "# @package _global_\r\n# Größe\r\nmethods: [robust]\r\nn: 7\r\ntime_limit: 1:30:00\r\n"
    Path("conf/experiment/odd.yaml").write_bytes(text.encode(encoding))
    assert (scenarios("experiment=odd")[0].settings.n, request("experiment=odd").time_limit) == (7, 5400)


@pytest.mark.parametrize("text", ["n: [1, 2\n", "n: 1\nn: 2\n", "\tn: 1\n"])
def test_broken_yaml_names_the_users_file(cli, text):
    Path("conf/experiment/odd.yaml").write_text(text)
    status, _, errors = cli("run --config-dir conf experiment=odd")
    assert (status, errors.count("\n")) == (2, 1)
    assert os.path.join("conf", "experiment", "odd.yaml") in errors  # noqa: PTH118


@pytest.mark.parametrize("path", ["a b.zarr", "it's.zarr", 'say "x".zarr', "$HOME/${n}.zarr", "a,b(1)=2.zarr", "12"])
def test_paths_are_taken_as_typed(path):
    assert new_request([parse_override(f"out={path}")]).out == Path(path)


def test_grids_and_durations():
    assert make_grid({"start": 0.1, "stop": 0.5, "step": 0.1}, "grid").tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert make_grid({"points": 3}, "grid", (0, 2)).tolist() == [0.5, 1, 1.5]
    assert make_grid({"step": 0.5}, "grid", (0, 2)).tolist() == [0.5, 1, 1.5]
    assert make_grid({"start": 0, "stop": 1, "points": 3}, "grid").tolist() == [0, 0.5, 1]
    assert [seconds(text, "") for text in ("8h", "1h30m", "90", "05:00", "1-00:00:10")] == [28800, 5400, 90, 300, 86410]


MIXTURE = {"mixture": [{"law": "norm", "loc": 1}, {"law": "expon", "scale": 2}], "weights": [1, 3]}


def mixture_cdf(x):
    return 0.25 * stats.norm.cdf(x, 1) + 0.75 * stats.expon.cdf(x, scale=2)


@pytest.mark.parametrize(
    ("config", "cdf"),
    [
        ({"law": "uniform", "loc": 1, "scale": 2}, stats.uniform(1, 2).cdf),
        ({"law": "expon", "loc": 0.5, "scale": 3}, stats.expon(0.5, 3).cdf),
        ({"law": "norm", "truncate": [0, 2]}, stats.truncnorm(0, 2).cdf),
        (MIXTURE, mixture_cdf),
        (
            MIXTURE | {"truncate": [0, 2]},
            lambda x: np.clip((mixture_cdf(x) - mixture_cdf(0)) / (mixture_cdf(2) - mixture_cdf(0)), 0, 1),
        ),
    ],
)
def test_laws(config, cdf):
    law, x = make_law(config, "law"), np.linspace(-0.93, 4, 30)
    assert_allclose(law.cdf(x), cdf(x), atol=1e-14)
    assert_allclose(law.pdf(x), (cdf(x + 1e-6) - cdf(x - 1e-6)) / 2e-6, atol=1e-6)
    assert stats.kstest(draw(law, 5000, np.random.default_rng(1)), cdf).pvalue > 1e-3


def test_rounded_times_are_tied_on_grid_points():
    (found,) = scenarios("design.resolution=0.1")
    assert set(found.sample(0).time) == {k / 10 for k in range(21)}


def test_the_cox_design_has_its_coefficients():
    from estimators import cox

    fit = cox.fit_parametric(scenarios("experiment=cox_coverage design=cox_effect n=50000")[0].sample(0), "weibull")
    assert_allclose([*fit.coefficients, fit.log_rate, fit.shape], [1, -0.5, 0, 1], atol=0.1)


def test_the_competing_risks_design_has_its_truth():
    from estimators import competing_risks

    (found,) = scenarios("experiment=competing_risks n=100000 grid=[0.5,1]")
    k, t = np.array([[1], [2]]), found.grid
    truth, density = k / 3 * (1 - np.exp(-k * t)), k * k / 3 * np.exp(-k * t)
    assert_allclose(found.layout.constant("truth"), truth)
    assert_allclose(found.layout.constant("hazard_truth"), density / (1 - truth))
    assert_allclose(found.layout.constant("cause_hazard_truth"), density / (1 - truth.sum(axis=0)))
    assert_allclose(competing_risks.smle(found.sample(0), t), truth, atol=0.015)


def test_plain_files_are_read_as_hydra_reads_them(monkeypatch):
    Path("conf/method/odd.yaml").write_text("a: 1e-3\nb: ${n}\nc: ???\nd.e: [no, null, 8:00]\n1: {f: 2020-01-01}\n")
    Path("conf/method/empty.yaml").write_text("# nothing\n")

    def everything():
        read = Composer(["conf"]).options
        return [read(group, list(catalogue.options(group, ["conf"]))) for group in ("design", "method", "cluster")]

    direct = everything()
    monkeypatch.setattr("sim.config.composer._if_plain", lambda path: None)
    assert direct == everything()
