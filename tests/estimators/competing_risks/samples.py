"""Simulated samples for the tests of this model."""

import numpy as np

T = np.array([0.2, 0.6, 1.1])


SMOOTHING = {"bandwidth": 0.4, "support": (0, 1.5)}


def simulate(seed, n, causes=2, decimals=12):
    rng = np.random.default_rng(seed)
    time = (1.5 * rng.random(n)).round(decimals).clip(0, 1.5)
    cause = rng.choice(np.arange(1, causes + 1), n, p=np.arange(1, causes + 1) / (causes * (causes + 1) / 2))
    return time, cause * (rng.exponential(size=n) / cause <= time)
