from statistics import NormalDist

import numpy as np


class Binomial:
    """One count of successes in n trials, for each true proportion on the grid."""

    estimand = "p"

    def __init__(self, proportions):
        self.default_grid = sorted(proportions)

    def sample(self, n, rng):
        return rng.binomial(n, self.default_grid)

    def truth(self, grid):
        return grid


def wald(successes, n, level):
    p, z = successes / n, NormalDist().inv_cdf((1 + level) / 2)
    half = z * np.sqrt(p * (1 - p) / n)
    return {"estimate": p, "lower": p - half, "upper": p + half}


def wilson(successes, n, level):
    p, z = successes / n, NormalDist().inv_cdf((1 + level) / 2)
    centre = (p + z**2 / (2 * n)) / (1 + z**2 / n)
    half = z * np.sqrt(p * (1 - p) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    return {"estimate": p, "lower": centre - half, "upper": centre + half}
