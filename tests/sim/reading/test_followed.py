import numpy as np
import pandas as pd
import pytest

import sim
from sim.fitting.fit import read
from tests.sim.reading.samples import ARM, INTERVALS, LEFT, RIGHT, N, answered, asked, intervals

DAYS = [3, 6, 9, 12]
SO_FAR = pd.DataFrame(
    [(arm, day, (RIGHT[arm == ARM] <= day).sum(), N // 2) for day in DAYS for arm in (0, 1)],
    columns=["arm", "day", "dead", "total"],
)
AT_RISK = pd.DataFrame(
    [(day, (day == RIGHT).sum(), (day <= RIGHT).sum()) for day in DAYS], columns=["day", "dead", "n"]
)
HOURLY = {"hour": range(1, 13), "dead": [0, 1, 3, 5, 8, 11, 14, 16, 19, 21, 22, 24], "total": [30] * 12}


def test_counts_that_never_fall_lead_to_a_question():
    question = asked(HOURLY, "count the same subjects")
    assert [answered(HOURLY, question, number).sample.n for number in (0, 1)] == [30, 360]
    assert intervals(answered(HOURLY, question, 0)).count([5, 6]) == 3
    alive = {"hour": HOURLY["hour"], "dead": HOURLY["dead"], "alive": 30 - np.array(HOURLY["dead"])}
    assert "--followed" in str(asked(alive, "never falls"))


def test_a_life_table_leads_to_a_question():
    assert intervals(answered(AT_RISK, asked(AT_RISK, "what is left of the one before"), 0)) == INTERVALS


def test_subjects_who_leave_a_life_table_are_censored():
    found = read({"day": [1, 2], "dead": [1, 1], "total": [4, 2]}, followed=True)
    assert intervals(found) == [[0, 1], [1, 2], [1, np.inf], [2, np.inf]]


@pytest.mark.parametrize("table", [SO_FAR, SO_FAR.sort_values(["arm", "day"]).drop(columns="arm")])
def test_several_series_are_told_apart(table):
    assert intervals(read(table, followed=True)) == INTERVALS


def test_groups_and_covariates_follow_their_rows():
    treated = sorted(np.c_[LEFT, RIGHT][ARM == 1].tolist())
    assert intervals(read(SO_FAR, followed=True, by="arm").groups["1"]) == treated
    data = read(SO_FAR, followed=True, covariates="arm").sample
    assert data.weights @ (data.covariates[:, 0] * (data.right <= 3)) == (RIGHT[ARM == 1] <= 3).sum()


def test_a_steep_rise_gets_only_a_note():
    steep = {"age": [1, 2, 3, 4], "positives": [4, 15, 27, 38], "total": [40] * 4}
    assert any("--followed" in note for note in read(steep).notes)
    assert not any("--followed" in note for note in read(steep | {"total": [40, 41, 40, 40]}).notes)


def test_other_counts_cannot_be_followed():
    with pytest.raises(sim.InputError, match="must count all events so far"):
        read({"day": [1, 2, 3], "dead": [5, 3, 4], "total": [30] * 3}, followed=True)
    causes = {"hour": HOURLY["hour"], "total": [30] * 12, "cause1": HOURLY["dead"], "cause2": [0] * 6 + [1] * 6}
    asked(causes, "Competing risks with intervals are not supported")
