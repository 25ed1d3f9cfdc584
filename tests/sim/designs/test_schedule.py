import numpy as np
import pytest

import sim
from sim.designs.cox import CoxSchedule
from sim.designs.current_status import CurrentStatus

EVENT = {"law": "expon", "scale": 10}


def test_subjects_are_seen_on_the_days_and_have_the_event_as_often_as_the_law_says():
    days, rng = [1, 7, 28], np.random.default_rng(1)
    once = CurrentStatus(EVENT, {"visits": days}).sample(30_000, rng)
    always = CoxSchedule(EVENT, days, [{"law": "norm"}], [0]).sample(10_000, rng)
    assert set(once.time) == set(always.left) - {0} == set(days)
    for day in days:
        shares = once.status[once.time == day].mean(), (always.right <= day).mean()
        assert shares == pytest.approx([1 - np.exp(-day / 10)] * 2, abs=0.02)
    jittered = CurrentStatus(EVENT, {"visits": [100], "jitter": 0.1}, resolution=1).sample(5000, rng).time
    assert set(range(91, 111)) <= set(jittered) and 90 <= jittered.min() <= jittered.max() <= 111


@pytest.mark.parametrize(
    ("inspection", "message"),
    [
        ({"visits": [7, 1]}, "rising order"),
        ({"visits": [1], "jitter": -1}, "jitter must"),
        ({"visits": [1], "jiter": 1}, "jitter"),
    ],
)
def test_a_wrong_schedule_is_refused(inspection, message):
    with pytest.raises(sim.InputError, match=message):
        CurrentStatus(EVENT, inspection)
