"""Tables with a row per visit."""

import numpy as np
import pytest

import sim
from sim.fitting.check import check_request
from sim.fitting.fit import read
from tests.sim.reading.samples import ARM, INTERVALS, LONG, answered, asked, intervals

RESULTS = LONG.drop(columns="start").rename(columns={"stop": "time", "event": "result"})
FORMS = {
    "results": RESULTS,
    "shuffled text": RESULTS.assign(who="p" + LONG.who.astype(str)).sample(frac=1, random_state=1).iloc[:, ::-1],
    "periods": LONG,
    "ends": LONG[["who", "arm"]].assign(
        left=np.where(LONG.event, LONG.start, LONG.stop), right=np.where(LONG.event, LONG.stop, np.nan)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_visits_are_noticed_and_become_intervals(form):
    question = asked(FORMS[form], "who has 120 values.*visits of one subject")
    assert intervals(answered(FORMS[form], question, 0)) == INTERVALS
    found = read(FORMS[form], id="who", covariates="arm")
    assert (intervals(found), found.sample.covariates.sum(), found.warnings) == (INTERVALS, ARM.sum(), [])
    assert 'one visit of the subject in "who"' in found.meaning


def test_only_the_id_flag_settles_it():
    asked(LONG, "--id who", left="start", right="stop", status="event", covariates="arm")
    assert read(RESULTS, id="none", layout="status").sample.n == len(LONG)


def test_check_takes_it():
    assert "Read 120 subjects" in check_request(RESULTS, id="who")[1][0]


def test_results_that_go_back_are_reported():
    table = {"id": list("aaabbbcc"), "time": [1, 2, 3, 1, 2, 3, 1, 2], "status": list("NPNNPPNN")}
    found = read(table, id="id")
    assert intervals(found) == [[1, 2], [1, 2], [2, np.inf]]
    assert "for 1 of 3 subjects (id a). The first positive result was taken as true" in found.warnings[0]
    periods = {"id": [1, 1, 1, 2], "start": [0, 1, 2, 0], "stop": [1, 2, 3, 1], "event": [0, 1, 1, 0]}
    found = read(periods, id="id")
    assert (intervals(found), found.warnings) == ([[1, 2], [1, np.inf]], [])


def test_covariates_are_those_of_the_subject():
    table = LONG.assign(bmi=LONG.stop + 20, arm=LONG.arm.where(LONG.start == 0))
    found = read(table, id="who")
    assert (found.sample.names, found.warnings) == (("arm",), ["bmi changes within subjects, so it is left out"])
    table.loc[table.who == 7, "arm"] = np.nan
    assert read(table, id="who", drop_incomplete=True).sample.n == 119


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LONG.assign(bmi=LONG.stop + 20), {"covariates": "bmi"}, "bmi changes within subjects"),
        (LONG.assign(start=LONG.start + LONG.who % 5, stop=LONG.stop + LONG.who % 5), {}, "Delayed entry"),
        (LONG.drop(columns="event"), {}, "nothing says which one holds the event"),
        (RESULTS.assign(cause=LONG.event * (1 + LONG.arm)), {"cause": "cause"}, "competing risks with intervals"),
        (RESULTS, {"layout": "survival"}, "one row per subject"),
        (RESULTS, {"time": "who"}, "two roles"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(sim.InputError, match=message):
        read(table, id="who", **options)
