import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sim
from sim.calls.reading import packing, rows
from sim.studies.coverage import STUDY
from sim.targets import Target
from tests.toys import MEAN, student

NUMBER = st.sampled_from([-1.5, 0, 1, np.float64(2.5), np.inf, -np.inf, np.nan])
TESTS = {"se": st.sampled_from([0.0, 0.5, np.nan]), "df": st.sampled_from([1, 7.5]), "pvalue": st.floats(0, 1)}


def plain_row(parts, alpha=0.05):
    """One point of one call; None if it is a failure."""
    row = {name: float(value) for name, value in parts.items()}
    law = stats.t(row.pop("df")) if "df" in row else stats.norm
    if "se" in row and np.isfinite(row["estimate"]):
        with np.errstate(all="ignore"):
            half, score = row["se"] * law.ppf(1 - alpha / 2), np.float64(row["estimate"]) / row["se"]
            row = {
                "lower": row["estimate"] - half,
                "upper": row["estimate"] + half,
                "pvalue": 2 * law.sf(abs(score)),
            } | row
    if np.isnan([row.get("lower", 0), row.get("upper", 0)]).any():
        row["lower"] = row["upper"] = np.nan
    if row.get("lower", 0) > row.get("upper", 0) or np.isnan(row.get("estimate", 0)):
        return None
    return None if np.isnan(list(row.values())).all() else row


PARTS = st.one_of(
    st.fixed_dictionaries({"lower": NUMBER, "upper": NUMBER}, optional={"estimate": NUMBER}),
    st.fixed_dictionaries({"estimate": NUMBER, "se": TESTS["se"]}, optional={"df": TESTS["df"]}),
    st.fixed_dictionaries({"estimate": NUMBER, "lower": NUMBER, "upper": NUMBER, **TESTS}),
    st.fixed_dictionaries({"estimate": NUMBER}),
)


@given(st.lists(st.tuples(PARTS, st.booleans(), st.booleans()), max_size=8))
def test_a_mixed_batch_is_packed_like_each_call_alone(calls):
    settings = type("Settings", (), {"level": 0.95, "null_value": None, "alpha": None})
    layout = STUDY.with_tests(STUDY.layout({"": Target("", np.zeros(1), {"t": [0]})}, settings, np.zeros(1)))
    results = []
    for parts, as_arrays, by_position in calls:
        given = {name: np.array([value], float) for name, value in parts.items()} if as_arrays else parts
        may_be_tuple = "lower" in parts and "se" not in parts
        ordered = tuple(given[name] for name in ("estimate", "lower", "upper") if name in given)
        results.append(ordered if by_position and may_be_tuple else given)
    packed, errors = packing.pack([rows.take(result, layout) for result in results], layout)
    for k, (parts, *_) in enumerate(calls):
        expected, found = plain_row(parts), layout.unpack(packed[k])
        assert (k in errors) == (expected is None)
        for name in ("estimate", "lower", "upper", "se", "pvalue") if expected else ():
            assert_allclose(found[name], expected.get(name, np.nan), rtol=1e-9)


@pytest.mark.slow
def test_what_a_method_may_leave_out(run, cli):
    def spelled_out(x):
        test = stats.ttest_1samp(x, 0)
        lower, upper = test.confidence_interval(0.9)
        return {"estimate": x.mean(), "lower": lower, "upper": upper, "pvalue": test.pvalue, "se": "not a number"}

    methods = {
        "t": student,
        "all": spelled_out,
        "median": lambda x: np.median(x),
        "test": lambda x: {"pvalue": 0.1 + (x[0] > 0.5) / 2},
    }
    with pytest.warns(UserWarning, match="does not store its se"):
        cube = run("n=8 level=0.9 replicates=200 design.mean=0.5", design=MEAN, methods=methods).squeeze().compute()
    t, whole, median, test = (cube.isel(method=k) for k in range(4))
    assert_allclose([t.lower, t.upper, t.pvalue], [whole.lower, whole.upper, whole.pvalue], atol=1e-12)
    assert_allclose([t.model_se, t.rejection], [np.sqrt((t.se**2).mean()), (t.pvalue <= 0.1).mean()])
    assert (cube.completed == 200).all()
    assert [np.isnan(float(x)) for x in (median.noncoverage, median.bias, test.bias, test.rejection)] == [1, 0, 1, 0]
    assert 0.4 < test.rejection < 0.6
    table = sim.summarise("a.zarr").set_index(["method", "measure"])
    assert_allclose(table.loc["t", "model_se"][["value", "mcse"]].tolist(), [t.model_se, t.model_se_mcse])
    assert re.search(r"model_se +rejection", cli("summary a.zarr")[1])
    assert sim.report("a.zarr", "r.html").read_text().count("<img") >= 5
