"""Tables that can be read in a wrong way lead to a question, whose answers are safe to accept."""

import numpy as np
import pandas as pd
import pytest

import sim
from sim.fitting.fit import read
from sim.reading.options import UnsupportedError
from tests.sim.reading.samples import ARM, ENDS, LEFT, OPEN, RIGHT, N, answered, asked

rng = np.random.default_rng(5)


def test_offered_flags_name_the_covariates():
    table = ENDS | {"right": np.where(OPEN, 999, RIGHT), "arm": ARM, "dose": rng.normal(size=N)}
    question = asked(table, "far beyond")
    assert all(options.covariates == ["arm", "dose"] for _, options in question.answers)
    assert ("--covariates arm,dose" in str(question), "covariates=['arm'," in question.python_message) == (True, True)


def test_a_label_within_the_levels_of_a_covariate_is_questioned():
    table = ENDS | {"tank": 200 * ARM + np.arange(N) // 2 % 4, "arm": ARM}
    assert answered(table, asked(table, "each tank has only one arm"), 0).sample.names == ("arm",)
    crossed = ENDS | {"dose": np.arange(N) // 2 % 4, "arm": ARM}
    assert read(crossed).sample.names == ("dose", "arm")


def test_right_censored_data_lead_to_a_question():
    event, end = rng.exponential(2, 200), rng.exponential(2, 200)
    table = {"time": np.minimum(event, end), "status": 1 * (event <= end)}
    assert np.isinf(answered(table, asked(table, "does not rise"), 0).sample.right).sum() == (event > end).sum()
    assert "use --layout survival" in read(table, time="time", status="status").warnings[0]


@pytest.mark.parametrize("names", [("entry", "exit"), ("a0", "a9")])
def test_entry_and_exit_around_the_interval_are_delayed_entry(names):
    entry = rng.uniform(60, 80, N)
    last = entry + np.where(OPEN, LEFT, RIGHT)
    table = {"onset": 1 * ~OPEN, names[0]: entry, "left": entry + LEFT, "right": last, names[1]: last + rng.random(N)}
    question = asked(table | {"arm": ARM}, "Delayed entry")
    assert (type(question), question.answers[0][1].covariates) == (UnsupportedError, [names[0], "arm"])


@pytest.mark.parametrize("highest", [100, 60])
def test_counts_that_happen_to_look_like_interval_ends_are_offered(highest):
    table = {"T1": [5, 20, 50, highest], "Y": [160, 130, 110, 70], "N": [60, 90, 115, 150]}
    question = asked(table, "do not show how to read it")
    assert "--time T1 --positives N --negatives Y" in [options.flags() for _, options in question.answers]


@pytest.mark.parametrize("code", ["FALSE", "F", False, 0])
def test_a_logical_column_has_the_codes_true_and_false(code):
    table = pd.DataFrame({"days": [1, 2, 3], "lost": [False, True, False]})
    assert read(table, layout="survival", status="lost", event=code).sample.right.tolist() == [1, np.inf, 3]


def test_a_flat_curve_and_an_interval_without_width_are_warned_of():
    table = {"age": [1, 2, 3, 4], "positives": [21, 19, 20, 20], "total": [40] * 4}
    with pytest.warns(UserWarning):
        assert any("curve is flat, at about 0.5" in message for message in sim.fit(table).warnings)
    with pytest.warns(UserWarning):
        found = sim.fit(ENDS | {"arm": ARM}, curves=[{"arm": 1}, {"arm": 200}], at=[6], bootstraps=20).warnings
    assert [message[:50] for message in found if "width" in message] == [
        "the interval for arm=200 has no width at t = 6, so"
    ]
