import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import sim
from estimators import DataWarning, competing_risks, cox
from sim.designs.cox import CoxCase2, CoxSchedule

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")

TIMES = np.linspace(0.01, 2, 200)


def counts(distribution):
    """Current status data that follow the distribution without noise."""
    return pd.DataFrame({"age": TIMES, "positives": np.round(40 * distribution).astype(int), "total": 40})


def rise_to(plateau):
    return counts(plateau * np.clip((TIMES - 0.5) / 0.6, 0, 1))


@pytest.mark.slow
def test_a_corner_is_marked_in_the_table_the_json_the_figure_and_a_warning():
    with pytest.warns(DataWarning, match='marked "corner", at t = 1.1, may miss too often'):
        found = sim.fit(rise_to(0.7), at=[1.6, 1.1, 0.8], id="none")
    assert found.table().caution.tolist() == json.loads(found.to_json())["caution"] == ["", "corner", ""]
    crosses = [line.get_xdata() for line in found.plot().lines if line.get_marker() == "x"]
    pyplot.close("all")
    assert np.concatenate(crosses).tolist() == [1.1]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (counts(TIMES / 2.5), {}),
        (rise_to(1), {}),
        (rise_to(0.7), {"method": "finite_sample"}),
        (rise_to(0.7), {"bootstraps": 0}),
    ],
    ids=["straight", "plateau at 1", "another method", "no intervals"],
)
def test_a_fit_without_marks_has_no_column_for_them(data, options):
    found = sim.fit(data, at=[0.8, 1.1], id="none", **options)
    assert "caution" not in found.table()
    assert (json.loads(found.to_json())["caution"], found.warnings) == (None, [])


def test_a_group_without_marks_has_empty_cells():
    both = pd.concat([rise_to(0.7).assign(site="a"), counts(TIMES / 2.5).assign(site="b")])
    assert sim.fit(both, at=[1.1], by="site", id="none").curve_table().caution.tolist() == ["corner", ""]


def test_a_positive_lower_limit_before_any_event_is_marked_on_every_curve():
    inspection = {"law": "expon", "scale": 2}
    design = CoxCase2({"law": "weibull_min", "c": 2}, inspection, inspection, [{"law": "bernoulli", "p": 0.5}], [0.5])
    data = design.sample(600, np.random.default_rng(1))
    first_event = data.right.min()
    found = sim.fit(data, at=[0, 0.99 * first_event, first_event], bootstraps=30)
    assert found.lower[0] == 0 < found.lower[1]
    assert found.curve_table().caution.tolist() == ["", "no event yet", ""] * 2


@pytest.mark.parametrize(("jitter", "expected"), [(0.1, ["", "", "last visit", "last visit"]), (0, [""] * 4)])
def test_the_end_of_the_last_visit_is_marked_only_if_its_times_vary(jitter, expected):
    baseline = {"mixture": [{"law": "lognorm", "s": 0.3, "scale": 3}, {"law": "uniform", "loc": 1e9}]}
    data = CoxSchedule(baseline, [11, 60], [{"law": "norm"}], [0.3], jitter).sample(400, np.random.default_rng(1))
    found = sim.fit(cox.IntervalData(data.left, data.right), at=[12, 58, 66, 80], bootstraps=30)
    assert list(found.table().get("caution", [""] * 4)) == expected


@pytest.mark.parametrize("statistic", ["hazard", "cause_hazard"])
def test_a_steep_start_is_marked_for_its_own_cause_only(statistic):
    steep = np.round(60 * stats.lognorm(0.45, scale=0.5).cdf(TIMES))
    even = np.round(15 * TIMES)
    data = competing_risks.CompetingRisksData.from_counts(TIMES, np.c_[100 - steep - even, steep, even].astype(int))
    found = sim.fit(data, at=[0.2, 1], statistic=statistic)
    assert found.caution.tolist() == [["steep rise", ""], ["", ""]]
