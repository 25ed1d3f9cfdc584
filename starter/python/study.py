"""A design and two methods. Replace them with your own."""

import numpy as np


class Skewed:
    """Log-normal samples with this mean.

    The first paragraph of a docstring appears in the report. The arguments are the keys of conf/design/skewed.yaml.
    """

    estimand = "the mean"

    def __init__(self, mean, skew):
        self.mean, self.skew = mean, skew

    def sample(self, n, rng):
        return self.mean + rng.lognormal(0, self.skew, n) - np.exp(self.skew**2 / 2)

    def truth(self, grid):
        return self.mean


def student(x):
    """Student's t-interval.

    From `se` and `df`, covsim makes the interval and the test of null_value.
    """
    return {"estimate": x.mean(), "se": x.std(ddof=1) / np.sqrt(len(x)), "df": len(x) - 1}


def percentile(x, level, bootstraps, rng):
    """The percentile interval of the bootstrap."""
    means = rng.choice(x, (bootstraps, len(x))).mean(axis=1)
    lower, upper = np.quantile(means, [(1 - level) / 2, (1 + level) / 2])
    return {"estimate": x.mean(), "lower": lower, "upper": upper}
