import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.analysis.rounding import labels, rounded

NAN, INF = float("nan"), float("inf")


@pytest.mark.parametrize(
    ("values", "errors", "cells"),
    [
        ([0.999, 1.0, 0.05], [0.001, 0, 0.0069], ["0.999 (0.001)", "1.000 (0.000)", "0.050 (0.007)"]),
        ([0.07775, 0.15], [0.00007, 0.0004], ["0.07775 (0.00007)", "0.15000 (0.00040)"]),
        ([0.75, 0.25], [0.22, 0.22], ["0.75 (0.22)", "0.25 (0.22)"]),
        ([0.0525], [0.011], ["0.052 (0.011)"]),
        ([123.456, INF, NAN], [0.0001, NAN, NAN], ["123.5 (<0.1)", "inf", ""]),
        ([-0.0001, 0.3], [0.02, 0.02], ["0.00 (0.02)", "0.30 (0.02)"]),
        ([1e-12, 1e-3], [1e-13, 1e-4], ["1.00e-12 (1e-13)", "1.00e-03 (1e-04)"]),
        ([0.5, 1.0, 1.25], None, ["0.50", "1.00", "1.25"]),
        ([1 / 3, 1.0, 1e-17], None, ["0.333", "1.000", "0.000"]),
        ([0.0, 0.0], [0.0, 0.0], ["0 (0)", "0 (0)"]),
    ],
)
def test_a_column_is_rounded_alike(values, errors, cells):
    assert rounded(values, errors) == cells


@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(1e-6, 1e3)), min_size=1))
def test_rounding_moves_no_value_by_more_than_its_error_or_fourth_digit(cells):
    values, errors = zip(*cells, strict=True)
    shown = [text.split()[0] for text in rounded(values, errors)]
    assert len({len(text.partition(".")[2]) for text in shown}) == 1
    for text, value, error in zip(shown, values, errors, strict=True):
        assert abs(float(text) - value) <= max(error, abs(value) / 1000)


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([365.25, 730.5, 1095.75], ["365.25", "730.50", "1095.75"]),
        ([2020.00091234, 2020.2, 2020.4], ["2020.00", "2020.20", "2020.40"]),
        ([0.99999, 0.999999], ["0.999990", "0.999999"]),
        ([1 / 3, 1.0, NAN], ["0.3333", "1.0000", ""]),
        ([1e-12, 0.5], ["1e-12", "0.5"]),
    ],
)
def test_labels_are_not_rounded_away(values, cells):
    assert labels(values) == cells


@given(st.lists(st.floats(-1e12, 1e12), unique_by=lambda value: float(f"{value:.11g}")))
def test_no_two_labels_look_alike(values):
    values = [float(f"{value:.11g}") for value in values]
    assert len(set(labels(values))) == len(values)
