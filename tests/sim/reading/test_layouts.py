"""Statuses that say more than whether the event had happened, and what is said of a row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sim
from sim.fitting.fit import read
from tests.sim.reading.samples import ARM, EVENT, INTERVALS, LEFT, OPEN, RIGHT, N, answered, asked, intervals

END = np.random.default_rng(4).uniform(0, 15, N)
TIME, HAPPENED = np.minimum(EVENT, END).round(1), EVENT < END


def test_survival_data_give_kaplan_meier():
    table, at = {"time": TIME, "status": HAPPENED, "arm": ARM}, [1, 2.5, 4, 7]
    assert "this reading is wrong for you; use --layout survival." in read(table, layout="status").meaning
    expected = stats.ecdf(stats.CensoredData.right_censored(TIME, ~HAPPENED)).cdf.evaluate(at)
    assert_allclose(sim.fit(table, layout="survival", at=at, bootstraps=0).mle, expected, atol=1e-6)
    assert read(table, layout="survival", covariates="arm").sample.names == ("arm",)


@pytest.mark.parametrize(("flag", "answer"), [({"status": 1 + HAPPENED}, 0), ({"censored": 1 - HAPPENED}, 1)])
def test_survival_codes_are_not_guessed(flag, answer):
    table = {"time": TIME} | flag
    found = answered(table, asked(table, "--event", layout="survival"), answer)
    assert np.isfinite(found.sample.right).tolist() == HAPPENED.tolist()


@pytest.mark.parametrize("words", [("Left", "Interval", "Right"), "LIR", ("left-censored", "interval", "right cens")])
@pytest.mark.parametrize("options", [{}, {"left": "lower", "right": "upper", "covariates": "none"}])
def test_words_for_the_censoring(words, options):
    table = {"lower": np.where(LEFT, LEFT, RIGHT), "upper": np.where(OPEN, LEFT, RIGHT)}
    assert intervals(read(table | {"q": np.array([*words])[1 * (LEFT > 0) + OPEN]}, **options)) == INTERVALS
    assert "q seems to say how" in read(table | {"q": 1 * (LEFT > 0) + OPEN}, covariates="none").warnings[0]


def test_unknown_words_in_a_short_table_are_named():
    table = {"left": [1, 1, 2], "right": [1, 2, 2], "event": ["vor", "in", "nach"], "count": [9, 8, 7]}
    assert "event seems to say how a row is censored" in read(table, covariates="none").warnings[0]


def test_a_detection_limit():
    table = {"time": np.maximum(EVENT, 2), "event": EVENT > 2}
    assert "pile up at 2" in read(table).warnings[0]
    found = read(table | {"event": np.where(EVENT > 2, "exact", "left")}, layout="survival").sample
    assert_allclose([found.left, found.right], [np.where(EVENT > 2, EVENT, 0), table["time"]])


def test_p_and_n():
    letters = np.where(HAPPENED, "P", "N")
    assert read({"time": TIME, "result": letters}, layout="status").sample.status.sum() == HAPPENED.sum()
    assert read({"left": LEFT, "right": RIGHT, "arm": letters}).sample.names == ("arm=P",)


def test_shares_that_rise_and_fall():
    table = {"survey_year": [2031] * 6, "size_of_it": [100] * 6, "age": range(5, 65, 10)}
    table, falling = table | {"pos": [0, 20, 39, 38, 35, 36]}, table | {"pos": [0, 20, 39, 26, 15, 5]}
    assert "survey_year" not in str(asked(table, "--total size_of_it"))
    assert read(table, total="size_of_it").warnings == []
    assert "rises and then falls, from 39% at 25 to 5% at 55" in read(falling, total="size_of_it").warnings[0]
