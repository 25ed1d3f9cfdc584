import pytest

import sim
from estimators import cox
from estimators.competing_risks import estimates
from sim.shipped import examples
from tests.toys import rows, scenario


def counting(monkeypatch, module, name):
    function, calls = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *args, **options: calls.append(1) or function(*args, **options))
    return calls


def test_cox_rules_with_one_stream_resample_once(monkeypatch):
    study, calls = "experiment=cox_coverage n=100 bootstraps=20 bandwidth=0.5", counting(monkeypatch, cox, "bootstrap")
    rows(scenario(study), 3)
    assert len(calls) == 3
    rows(scenario(f"{study} method.cox_basic.stream=other"), 3)
    assert len(calls) == 3 + 6


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_the_competing_risks_mle_is_fitted_once(monkeypatch):
    calls = counting(monkeypatch, estimates, "solve")
    rows(scenario("experiment=competing_risks n=100 bootstraps=20"), 2)
    assert len(calls) == 2
    for options in ({}, {"method": "smooth", "statistic": "hazard"}, {"method": "sen_xu"}):
        calls.clear()
        sim.fit(next(path for path in examples() if "competing" in path.name), bootstraps=20, **options)
        assert len(calls) == 1
