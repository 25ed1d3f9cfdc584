"""Small simulated tables for the tests of reading."""

import numpy as np
import pandas as pd
import pytest

from sim.fitting.fit import read
from sim.reading.options import Question

N, VISITS = 120, np.array([0, 3, 6, 9, 12, np.inf])
rng = np.random.default_rng(2)
ARM = np.arange(N) % 2
EVENT = rng.weibull(1.5, N) * 8 / (1 + ARM)
LEFT, RIGHT = VISITS[np.searchsorted(VISITS, EVENT) - 1], VISITS[np.searchsorted(VISITS, EVENT)]
OPEN, ENDS = np.isinf(RIGHT), {"left": LEFT, "right": RIGHT}
#: A row per visit, up to the first positive one.
LONG = pd.DataFrame(
    [
        (7 * k % 997, day - 3, day, int(day == RIGHT[k]), ARM[k])
        for k in range(N)
        for day in VISITS[1:5]
        if day <= RIGHT[k]
    ],
    columns=["who", "start", "stop", "event", "arm"],
)


def asked(table, match, **options):
    with pytest.raises(Question, match=match) as question:
        read(table, **options)
    return question.value


def answered(table, question, number):
    return read(table, **vars(question.answers[number][1]))


def intervals(reading):
    """As a sorted list, with a row per subject."""
    data = reading.sample
    return sorted(np.repeat(np.c_[data.left, data.right], data.weights.astype(int), axis=0).tolist())


INTERVALS = sorted(np.c_[LEFT, RIGHT].tolist())
