import numpy as np


class Trial:
    """Two arms with exponential survival, censored at a uniform time."""

    estimand = "log hazard ratio"

    def __init__(self, effect):
        self.effect = effect

    def sample(self, n, rng):
        treated = np.arange(n) % 2
        event, end = rng.exponential(np.exp(-self.effect * treated)), rng.uniform(0, 3, n)
        return {"time": np.minimum(event, end), "status": event <= end, "treated": treated}

    def truth(self, grid):
        return self.effect


def exponential(data):
    events, exposure = (np.bincount(data["treated"], data[name]) for name in ("status", "time"))
    rates = events / exposure
    return {"estimate": np.log(rates[1] / rates[0]), "se": np.sqrt((1 / events).sum())}
