"""A table is read rightly, or the user is asked; and the flags that are offered give the right reading."""

import bz2
import gzip
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sim
from estimators import competing_risks, cox, current_status
from sim.cli.arguments import parse_arguments
from sim.fitting.fit import read
from sim.reading.options import Options, Question
from sim.reading.reading import describe
from sim.reading.table import IncompleteError
from tests.tools import ROOT

FILES = ROOT / "tests/files"
rng = np.random.default_rng(1)
AGE = rng.uniform(1, 60, 120).round(1)
HAD = (rng.exponential(25, 120) < AGE).astype(int)
CAUSE, SEX = HAD * rng.integers(1, 3, 120), rng.integers(1, 3, 120)
MIDDLE, TOTAL = np.arange(12) * 5 + 2.5, rng.integers(30, 60, 12)
POSITIVE = rng.binomial(TOTAL, 1 - np.exp(-MIDDLE / 25))
NEGATIVE, PART = TOTAL - POSITIVE, rng.binomial(POSITIVE, 0.4)
EVENT, X = rng.exponential(8, 120), rng.integers(0, 2, 120)
LEFT = np.minimum(EVENT // 2 * 2, 14)
RIGHT = np.where(EVENT > 14, np.inf, LEFT + 2)
OPEN, BIRTH = np.isinf(RIGHT), pd.Timestamp("1960-03-14") + pd.to_timedelta(np.arange(120) * 37, "D")
STATUS = current_status.CurrentStatusData(AGE, HAD)
DAYS = current_status.CurrentStatusData(AGE * 10, HAD)
COUNTS = current_status.CurrentStatusData.from_counts(MIDDLE, POSITIVE, TOTAL)
CAUSES = competing_risks.CompetingRisksData(AGE, CAUSE)
CAUSE_COUNTS = competing_risks.CompetingRisksData.from_counts(MIDDLE, np.c_[NEGATIVE, PART, POSITIVE - PART])
INTERVALS = cox.IntervalData(LEFT, RIGHT, X)
BOUNDS = {"left": LEFT, "right": RIGHT}
VISIT = BIRTH + pd.to_timedelta((AGE * 10).round(), "D")


def words(values, *names):
    return np.array(names)[values]


def saved(columns):
    pd.DataFrame(columns).to_csv("f.csv", index=False)
    return "f.csv"


def is_same(found, expected):
    names = [name for name in ("time", "status", "counts", "left", "right", "covariates") if hasattr(expected, name)]
    pairs = [(getattr(found, name, ()), getattr(expected, name)) for name in names]
    return type(found) is type(expected) and all(np.shape(a) == b.shape and np.allclose(a, b) for a, b in pairs)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"age": AGE, "zorp": HAD}, STATUS),
        ({"blip": AGE, "zorp": HAD}, STATUS),
        ({"zorp": HAD, "Age at test (years)": AGE, "bmi": AGE / 7 + 20}, STATUS),
        ({"age": AGE, "igg": HAD, "sex": SEX}, STATUS),
        ({"PatientID": range(120), "ageYears": AGE, "HAV_result": words(HAD, "Non-reactive", "Reactive")}, STATUS),
        ({"age": AGE, "status": words(HAD, "−", "+"), "notes": ""}, STATUS),
        ({"V1": AGE, "V2": HAD}, STATUS),
        ({"year": AGE, "status": HAD}, STATUS),
        ({"dose": AGE, "dead": HAD}, STATUS),
        ({"No.": range(1, 121), "age": AGE, "infected": HAD}, STATUS),
        ({"age": np.tile(MIDDLE, 2), "menarche": np.repeat(["yes", "no"], 12), "freq": [*POSITIVE, *NEGATIVE]}, COUNTS),
        ({"age": MIDDLE, "pos": POSITIVE, "neg": NEGATIVE, "total": TOTAL}, COUNTS),
        ({"age": MIDDLE, "pos": POSITIVE, "n": TOTAL, "lower": MIDDLE / 70, "upper": MIDDLE / 60}, COUNTS),
        ({"age": MIDDLE, "r": POSITIVE, "n": TOTAL}, COUNTS),
        ({"age": MIDDLE, "IgG-": NEGATIVE, "IgG+": POSITIVE}, COUNTS),
        ({"age": MIDDLE, "tumor": POSITIVE, "no tumor": NEGATIVE}, COUNTS),
        ({"age_start": MIDDLE - 2.5, "age_end": MIDDLE + 2.5, "sick": POSITIVE, "well": NEGATIVE}, COUNTS),
        ({"t1": LEFT, "t2": RIGHT, "x": X}, INTERVALS),
        (
            {
                "time": [f"({a:g},{b + k % 2:g}]" for k, (a, b) in enumerate(zip(LEFT, RIGHT, strict=True))],
                "treated": X,
            },
            cox.IntervalData(LEFT, RIGHT + np.arange(120) % 2, X),
        ),
        (BOUNDS | {"age": AGE, "tumor": HAD}, cox.IntervalData(LEFT, RIGHT, np.c_[AGE, HAD])),
        ({"enrolled": BIRTH, "visit": VISIT, "status": HAD}, DAYS),
        ({"visit": VISIT.strftime("%d.%m.%Y"), "enrolled": BIRTH.strftime("%d.%m.%Y"), "status": HAD}, DAYS),
        ({"age": MIDDLE, "unaffected": NEGATIVE, "affected": POSITIVE}, COUNTS),
        ({"age": MIDDLE, "No. tested": TOTAL, "n_pos": POSITIVE, "% positive": 100 * POSITIVE // TOTAL}, COUNTS),
        ({"age": MIDDLE, "zorp": POSITIVE, "total": TOTAL}, COUNTS),
        ({"age group": [f"{k}–{k + 4}" for k in range(0, 55, 5)] + ["55+"], "pos": POSITIVE, "n": TOTAL}, COUNTS),
        ({"age": ["<5"] + [f"[{k},{k + 5})" for k in range(5, 60, 5)], "pos": POSITIVE, "neg": NEGATIVE}, COUNTS),
        ({"from": MIDDLE - 2.5, "to": MIDDLE + 1.5, "pos": POSITIVE, "tested": TOTAL}, COUNTS),
        ({"age": AGE, "cause": words(CAUSE, "none", "natural", "operative")}, CAUSES),
        ({"x": AGE, "y": CAUSE}, CAUSES),
        ({"age": MIDDLE, "none": NEGATIVE, "operative": PART, "natural": POSITIVE - PART}, CAUSE_COUNTS),
        ({"age": MIDDLE, "total": TOTAL, "cause2": POSITIVE - PART, "cause1": PART}, CAUSE_COUNTS),
        ({"left": np.where(LEFT, LEFT, np.nan), "right": np.where(OPEN, np.nan, RIGHT), "x": X}, INTERVALS),
        ({"left": np.where(LEFT, LEFT, -np.inf), "right": RIGHT, "x": X, "subject_no": range(120)}, INTERVALS),
        ({"seen": [f"({a:g}, {b:g}]" for a, b in zip(LEFT, RIGHT, strict=True)], "trt": X}, INTERVALS),
        (BOUNDS | {"x": X, "cens": 1 * OPEN}, INTERVALS),
        (BOUNDS | {"x": X, "arm": words(X, "a", "b"), "study": 7}, INTERVALS),
        (BOUNDS | {"x": X, "seen by": [f"moved, {k}" if k % 9 == 0 else "" for k in range(120)]}, INTERVALS),
    ],
)
def test_one_plausible_reading_is_taken(columns, expected):
    assert is_same(read(saved(columns)).sample, expected)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"age": AGE, "igg": HAD + 1}, STATUS),
        ({"age": AGE, "zorp": 2 - HAD}, STATUS),
        ({"V1": AGE, "V2": HAD + 1}, STATUS),
        ({"age": AGE, "status": words(HAD, "well", "ill")}, STATUS),
        ({"age": AGE, "censored": 1 - HAD}, STATUS),
        ({"age": AGE, "zorp": HAD, "blip": SEX}, STATUS),
        ({"age": AGE, "blip": X, "it's $(odd), isn't it": HAD}, STATUS),
        ({"age": AGE, "zorp": CAUSE}, CAUSES),
        ({"age": AGE, "infected": HAD, "size": SEX + 4}, STATUS),
        ({"age": AGE, "hpv": HAD, "type": CAUSE}, STATUS),
        ({"age": [*AGE, *AGE[:20]], "status": [*HAD, *[9] * 20]}, STATUS),
        ({"age": AGE, "cause": words(CAUSE, "", "a", "b")}, CAUSES),
        ({"age": np.tile(MIDDLE, 2), "status": np.repeat([1, 0], 12), "Anzahl": [*POSITIVE, *NEGATIVE]}, COUNTS),
        ({"lower": MIDDLE - 2.5, "upper": MIDDLE + 2.5, "blip": POSITIVE, "zorp": NEGATIVE}, COUNTS),
        ({"age": AGE, "status": CAUSE}, CAUSES),
        ({"age": AGE, "cause": CAUSE + 1}, CAUSES),
        ({"age": AGE, "zorp": words(CAUSE, "not yet", "a", "b")}, CAUSES),
        ({"age": MIDDLE, "pos": POSITIVE, "zorp": TOTAL}, COUNTS),
        ({"age": MIDDLE, "blip": POSITIVE, "zorp": TOTAL}, COUNTS),
        ({"age": MIDDLE, "zorp": NEGATIVE, "total": TOTAL}, COUNTS),
        ({"age": MIDDLE, "examined": TOTAL, "operative": PART, "natural": POSITIVE - PART}, CAUSE_COUNTS),
        ({"left": LEFT, "right": np.where(OPEN, 9999, RIGHT), "x": X}, INTERVALS),
        ({"left": LEFT, "right": np.where(OPEN, 60, RIGHT), "x": X}, INTERVALS),
        ({"left": LEFT, "right": np.where(OPEN, LEFT, RIGHT), "zorp": 1 * OPEN, "x": X}, INTERVALS),
        (BOUNDS | {"x": X, "zorp": rng.permutation(120) + 1001}, INTERVALS),
        (
            {
                "left": np.where(LEFT, LEFT, RIGHT),
                "right": np.where(OPEN, LEFT, RIGHT),
                "status": np.select([OPEN, LEFT == 0], [0, 2], 3),
                "x": X,
            },
            INTERVALS,
        ),
    ],
)
def test_several_are_offered_as_flags(columns, expected, cli):
    def outcomes(question, depth=3):
        assert depth, "an answer was asked about again"
        for _, options in question.answers:
            assert options.flags() in str(question)
            typed = vars(parse_arguments(["fit", "f.csv", *shlex.split(options.flags())]))
            with suppress(IncompleteError):  # a wrong answer may leave cells empty
                try:
                    yield read("f.csv", **{name: typed[name] for name in vars(Options())}).sample
                except Question as further:
                    yield from outcomes(further, depth - 1)

    with pytest.raises(Question) as question:
        read(saved(columns))
    assert [sample for sample in outcomes(question.value) if is_same(sample, expected)]
    assert cli("fit f.csv")[:2] == (2, "")


def test_a_typing_error_does_not_choose_another_reading():
    total = np.tile(TOTAL, 2)
    total[-1] = 3
    with pytest.raises(sim.InputError, match=r"row 25.*exceed the total"):
        read(saved({"age": np.tile(MIDDLE, 2), "pos": np.tile(POSITIVE, 2), "zorp": total}))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"age": AGE, "status": 1 - HAD}, {"time": "age", "status": "status"}, "falls with time.*right-censored"),
        ({"age": AGE, "status": 0 * HAD}, {}, "MLE is flat"),
        ({"age": AGE, "cause": np.where(CAUSE == 2, 9, CAUSE)}, {}, "nobody has the cause 2, 3"),
        (BOUNDS | {"k": range(120)}, {"covariates": "k"}, "k looks like a row number"),
        (
            BOUNDS | {"g": ["contorl", *words(X[1:], "control", "drug")]},
            {"categorical": "g"},
            "misspelling of 'control'",
        ),
    ],
)
def test_the_implausible_is_named(columns, options, message):
    assert re.search(message, read(saved(columns), **options).warnings[0])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (BOUNDS | {"g": ["contorl", *words(X[1:], "control", "drug")]}, {}, "row 2.*misspelling of 'control'"),
        ({"L": LEFT, "R": np.where(OPEN, 0, RIGHT)}, {"columns": ["L", "R"]}, "more rows.*--no-event 0"),
        ({"L": LEFT, "R": np.where(OPEN, 0, RIGHT), "x": X}, {}, "more rows.*--no-event 0"),
        ({"age": AGE, "igg": HAD + 1}, {"event": 3}, "unknown code in igg"),
        ({"age": AGE, "igg": HAD}, {"time": "age", "status": "age"}, "two roles"),
        ({"age": AGE, "igg": HAD}, {"time": "age", "left": "igg", "cause": "9"}, "unknown column"),
        ({"time": VISIT, "status": HAD}, {"time": "time"}, "is a date.*--origin"),
        ({"a1": ["01/02/2001"] * 2, "b1": ["03/04/2005"] * 2, "status": [0, 1]}, {}, "day or the month first"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(sim.InputError, match=message):
        read(saved(columns), **options)


def test_incomplete_rows_are_dropped_only_when_asked():
    file = saved({"age": [np.nan, 5, *AGE], "status": [1, np.nan, *HAD], "sex": [1, 1, np.nan, *SEX[1:]]})
    with pytest.raises(sim.InputError, match=r"row 2.*--drop-incomplete"):
        read(file)
    found = read(file, drop_incomplete=True)
    assert (is_same(found.sample, STATUS), found.notes[-1]) == (True, "Dropped 2 incomplete rows: 2, 3.")
    assert read(file, drop_incomplete=True, by="sex").sample.n == 119


def test_dates_count_in_a_named_unit():
    table = {
        "dob": BIRTH,
        "left": BIRTH + pd.Timedelta(weeks=2),
        "right": VISIT.where(HAD == 1) + pd.Timedelta(weeks=2),
    }
    found = read(table, origin="dob", unit="weeks")
    assert_allclose(found.sample.right, np.where(HAD, 2 + AGE * 10 / 7, np.inf))
    assert (found.time_label, read(table).time_label) == ("weeks since dob", "years since dob")


@pytest.mark.parametrize("moments", [VISIT, VISIT - BIRTH, (VISIT - BIRTH).to_numpy(), list(VISIT.to_pydatetime())])
def test_the_library_refuses_dates_and_timedeltas(moments):
    for call in (
        lambda: current_status.CurrentStatusData(moments, HAD),
        lambda: cox.IntervalData(LEFT, moments),
        lambda: cox.IntervalData(LEFT, RIGHT, moments),
        lambda: competing_risks.CompetingRisksData(moments, CAUSE),
        lambda: current_status.robust(STATUS, moments),
        lambda: sim.fit({"time": moments, "status": HAD}),
    ):
        with pytest.raises(sim.InputError, match=r"date|timedelta"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_standard_input(pack):
    command = [sys.executable, "-m", "sim", "fit", "-", "--method", "finite_sample"]
    done = subprocess.run(command, input=pack((FILES / "ref_cs.csv").read_bytes()), capture_output=True, check=True)
    assert b"-38.161806" in done.stdout


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_labels_and_declared_missing_values(suffix):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"age": [*AGE, 5], "igg": [*(2 - HAD), 9 if suffix == "sav" else "a"], "site": [*SEX, 1]})
    frame["igg"] = [value if isinstance(value, str) else float(value) for value in frame.igg]
    labels = {"igg": {1: "Positive", 2: "Negative"}, "site": {1: "town", 2: "country"}}
    missing = {"missing_ranges": {"igg": [9]}} if suffix == "sav" else {"missing_user_values": {"igg": ["a"]}}
    getattr(pyreadstat, f"write_{suffix}")(frame, f"f.{suffix}", variable_value_labels=labels, **missing)
    with pytest.raises(sim.InputError, match=r"row 121.*missing"):
        read(f"f.{suffix}")
    for event in (None, 1, "positive"):
        assert is_same(read(f"f.{suffix}", drop_incomplete=True, event=event).sample, STATUS)
    assert read(f"f.{suffix}", drop_incomplete=True, covariates="site").sample.names == ("site=country",)


def test_parquet_sas_and_r_files():
    pytest.importorskip("rdata"), pytest.importorskip("pyreadstat")
    pd.DataFrame({"age": AGE, "status": HAD == 1}).to_parquet("f.parquet")
    assert is_same(read("f.parquet").sample, STATUS)
    assert describe(read(FILES / "cs.sas7bdat").sample) == describe(read(FILES / "ref_cs.csv").sample)
    for found in (
        read(FILES / "dates.rds", time="tested", unit="days"),
        read(FILES / "two.rda", sheet="d", time=2, unit="days"),
    ):
        assert (found.sample.time.tolist(), found.sample.status.tolist()) == ([10, 20, 30, 40], [0, 1, 0, 1])
    with pytest.raises(sim.InputError, match="tables d, other"):
        read(FILES / "two.rda")
    Path("cut.sas7bdat").write_bytes((FILES / "cs.sas7bdat").read_bytes()[:500])
    with pytest.raises(sim.InputError, match=r"not a readable .sas7bdat"):
        read("cut.sas7bdat")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(sim.InputError, match=r"\[formats\]"):
        read(FILES / "cs.sas7bdat")


@pytest.mark.parametrize(
    ("name", "options", "loglik"),
    [
        ("miceData", {}, -76.568941),
        ("bcos", {}, -133.034249),
        ("yoghurt", {}, -123.842942),
        ("Hemophilia", {"no_event": 0}, -504.414554),
        ("turbine", {}, -184.988153),
        ("menopause_age_cause", {}, -1270.459438),
    ],
)
def test_r_exports(public, name, options, loglik):
    assert sim.fit(public / f"{name}.csv", bootstraps=0, **options).loglik == pytest.approx(loglik, abs=1e-5)
