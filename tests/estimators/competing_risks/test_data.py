import pytest

from estimators import InputError
from estimators import competing_risks as cr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.CompetingRisksData([1, 2], [0, 1.5]), "whole numbers"),
        (lambda: cr.CompetingRisksData([1, 2], [0, 3], causes=2), "at most 2"),
        (lambda: cr.CompetingRisksData.from_counts([1, 2], [[1, 2]]), "a row per time"),
        (lambda: cr.hazard(cr.CompetingRisksData([1], [1]), [1], kind="crude"), "unknown kind of hazard"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
