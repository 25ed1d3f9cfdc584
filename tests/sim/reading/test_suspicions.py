"""Spare columns that are no covariates; and covariates that only resemble them."""

import re

import numpy as np
import pytest

import sim
from sim.fitting.fit import read
from sim.reading.options import UnsupportedError
from tests.sim.reading.samples import ARM, ENDS, EVENT, LEFT, OPEN, RIGHT, N, answered, asked

rng = np.random.default_rng(3)
ENTRY, AGE = rng.uniform(0, 8, N).round(1), rng.integers(20, 80, N)
LATER = {"left": LEFT + ENTRY, "right": RIGHT + ENTRY}
SEEN = rng.uniform(0, 12, N).round(1)
STATUS = {"time": SEEN, "status": 1 * (EVENT < SEEN)}


@pytest.mark.parametrize(
    ("table", "message", "answers"),
    [
        (LATER | {"q": ENTRY}, "q never exceeds the left end.*Delayed entry.*not supported", ["q"]),
        (ENDS | {"q": np.where(OPEN, 9, 1 + ARM)}, "q is '9' exactly.*competing risks with intervals", [""]),
        (ENDS | {"q": np.where(OPEN, "", np.where(ARM, "a", "b"))}, "q is empty exactly", [""]),
        (ENDS | {"q": np.arange(N) // 4 + 1}, "q looks like an identifier.*too narrow", ["", "q"]),
        (ENDS | {"q": rng.permutation(N) // 3 + 101}, "q looks like an identifier", ["", "q"]),
        (ENDS | {"svy_wt": ENTRY + 0.3}, "svy_wt.*Sampling weights are not supported", ["", "svy_wt"]),
        (LATER | {"q": ENTRY, "p": ENTRY + ARM + 1}, "q and p.*Doubly censored", ["qp"]),
    ],
)
def test_a_column_that_is_no_covariate(table, message, answers):
    question = asked(table, message)
    assert ["".join(answered(table, question, k).sample.names) for k in range(len(question.answers))] == answers
    assert re.search(message, read(table, covariates="none").warnings[0])


@pytest.mark.parametrize(
    "table",
    [
        ENDS | {"arm": ARM, "age": AGE, "stage": AGE % 4, "id": range(N)},
        ENDS | {"never early": 1 * (LEFT > 0) * ARM, "score": AGE - 19, "weight": AGE / 4 + 60.1},
        ENDS | {"measure": np.sort(AGE), "eye": np.where(ARM, "Left", "Right")},
        {"left": LEFT + 9, "right": RIGHT + 9, "dose": ENTRY},
        {"left": 100 * LEFT, "right": 100 * RIGHT, "age_at_entry": AGE},
        STATUS | {"age": AGE, "dose": ENTRY, "year": AGE + 1940, "hours": SEEN * 24},
    ],
)
def test_ordinary_covariates_pass_in_silence(table):
    found = read(table)
    assert (found.sample.n, found.warnings) == (N, [])


@pytest.mark.parametrize(
    "names", [("age_in", "age_out", "death"), ("entry", "exit", "status"), ("start", "stop", "relapse")]
)
def test_entry_and_exit(names):
    with pytest.raises(UnsupportedError, match=r"Delayed entry.*not supported"):
        read(dict(zip(names, (AGE, AGE + SEEN + 0.1, ARM), strict=True)))


def test_a_second_time_is_named():
    assert "q never exceeds time" in read(STATUS | {"q": SEEN * ENTRY / 8}).warnings[0]
    table = {"age": AGE, "os_months": SEEN, "status": STATUS["status"]}
    asked(table, "does not rise with age.*--time os_months")
    assert "--time os_months" in read(table, layout="status").warnings[0]
    asked(table, "--time os_months", layout="survival")


def test_clusters_beside_one_inspection_are_a_warning():
    table = STATUS | {"family_id": np.arange(N) // 2}
    assert "family_id looks like an identifier" in read(table).warnings[0]
    assert read(table, id="none").warnings == []


def test_two_pairs_of_ends():
    table = {"L.eye": LEFT, "R.eye": RIGHT, "L.ear": LEFT[::-1], "R.ear": RIGHT[::-1]}
    question = asked(table, "2 pairs of columns")
    assert [answered(table, question, k).sample.left.tolist() for k in (0, 1)] == [list(LEFT), list(LEFT[::-1])]
    with pytest.raises(sim.InputError, match=r"Doubly censored.*not supported") as error:
        read({"EL": AGE, "ER": AGE + 2 + ARM, "SL": AGE + ENTRY, "SR": AGE + ENTRY + 3})
    assert not hasattr(error.value, "answers")
