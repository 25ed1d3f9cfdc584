import numpy as np
import pytest

from estimators import InputError, cox
from tests.estimators.cox.samples import simulate


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cox.IntervalData([2], [1]), "must not exceed right"),
        (lambda: cox.IntervalData([1, 2], [3, 4], [[1], [np.nan]]), r"s1\[1\]"),
        (lambda: cox.IntervalData([1, 2], [3, 4], [1]), "lengths differ"),
        (lambda: cox.IntervalData.from_inspections([1], [2], [1], [1]), "between"),
        (lambda: cox.two_step_bandwidth(simulate(1, 50, exact=0.1), 1), "both inspection times"),
        (lambda: cox.fit_parametric(simulate(1, 50), "gamma"), "unknown parametric family"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
