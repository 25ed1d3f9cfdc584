"""Tables of counts, whatever the counts are called."""

import pandas as pd
import pytest

import sim
from sim.fitting.fit import read
from tests.sim.reading.samples import ARM, ENDS, INTERVALS, answered, asked, intervals

COUNTS = pd.DataFrame(ENDS | {"arm": ARM}).value_counts().sort_index().reset_index(name="seeds")


@pytest.mark.parametrize(
    ("table", "covariates"),
    [
        (COUNTS, ("arm",)),
        (COUNTS.groupby(["left", "right"], as_index=False).seeds.sum().iloc[::-1, ::-1], ()),
        (COUNTS.assign(total_share=COUNTS.groupby("arm").seeds.cumsum() / 60), ("arm",)),
    ],
)
def test_distinct_intervals_beside_whole_numbers(table, covariates):
    question = asked(table, "seeds could hold counts")
    found = answered(table, question, 0)
    assert (intervals(found), found.sample.names) == (INTERVALS, covariates)
    assert read(table, weights="none", covariates="seeds").sample.n == len(table)


def test_fractions_are_no_frequencies():
    with pytest.raises(sim.InputError, match="Sampling weights are not supported"):
        read(COUNTS.assign(seeds=COUNTS.seeds / 7), weights="seeds")
