import numpy as np
import pytest

from estimators import InputError
from estimators import current_status as cs
from tests.estimators.current_status.samples import T, simulate

pytestmark = pytest.mark.filterwarnings("ignore::estimators.DataWarning")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.CurrentStatusData([1, -2], [0, 1]), r"time\[1\] is -2"),
        (lambda: cs.CurrentStatusData([1, np.nan], [0, 1]), "missing"),
        (lambda: cs.CurrentStatusData([1, 2], [0, 2]), "0 or 1"),
        (lambda: cs.CurrentStatusData([1, 2], [0]), "lengths differ"),
        (lambda: cs.CurrentStatusData([], []), "non-empty"),
        (lambda: cs.CurrentStatusData.from_counts([1], [3], [2]), "exceed total"),
        (lambda: cs.smle(simulate(1, 9), T, bandwidth=-1), "bandwidth must be a positive"),
        (lambda: cs.smle(simulate(1, 9), T, bandwidth=[1, 2]), "one per grid point"),
        (lambda: cs.smle(simulate(1, 9), T, support=(0, 1)), "must hold all times"),
        (lambda: cs.smle(simulate(1, 9), T, kernel="box"), "unknown kernel"),
        (lambda: cs.sen_xu(simulate(1, 9), T, level=95), "write 0.95"),
        (lambda: cs.sen_xu(simulate(1, 9), T, bootstraps=0), "bootstraps"),
        (lambda: cs.sen_xu(simulate(1, 9), T, seed=-1), "seed"),
        (lambda: cs.likelihood_ratio(simulate(1, 9), T, level=0.97), "your own critical_value"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
