import numpy as np
import pandas as pd

import sim
from sim.fitting.points import visit_days


def test_the_table_has_every_visit_day_even_after_the_last_event():
    table = pd.DataFrame(
        {"left": [0, 1, 7, 28, 91], "right": [1, 7, 28, np.inf, np.inf], "count": [20, 60, 70, 10, 40]}
    )
    assert {1, 7, 28, 91} <= set(sim.fit(table, bootstraps=20).t)


def test_visits_that_are_a_few_days_off_count_once_and_scattered_times_not_at_all():
    rng = np.random.default_rng(1)
    times = np.repeat([30, 90, 360], 300) * rng.uniform(0.9, 1.1, 900)
    assert np.allclose(visit_days(times, np.ones(900)), [30, 90, 360], rtol=0.02)
    assert not visit_days(rng.uniform(0, 2, 900), np.ones(900)).size
