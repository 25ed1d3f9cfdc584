import numpy as np
import pandas as pd

import sim

BETA = pd.Series({"intercept": 1.0, "slope": 2.0})


def draw(n, rng):
    """The spread of the errors grows with |x|."""
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": BETA["intercept"] + BETA["slope"] * x + abs(x) * rng.normal(size=n)})


def least_squares(data, errors):
    x, y = np.column_stack([np.ones(len(data)), data["x"]]), data["y"].to_numpy()
    bread = np.linalg.inv(x.T @ x)
    beta = bread @ x.T @ y
    squares = (y - x @ beta) ** 2 * len(y) / (len(y) - 2)
    variance = bread * squares.mean() if errors == "ordinary" else bread @ (x.T * squares) @ x @ bread
    names = ["intercept", "slope"]
    return {"estimate": pd.Series(beta, names), "se": pd.Series(np.diag(variance) ** 0.5, names), "df": len(y) - 2}


cube = sim.run(
    design={"_target_": draw, "truth": BETA},
    methods={"ols": {"_target_": least_squares, "variants": {"errors": ["ordinary", "sandwich"]}}},
    n=500,
    replicates=1000,
    out="results/sandwich.zarr",
)
print(sim.table(cube, measures=["empirical_se", "model_se", "coverage"], rows="estimand,method", columns="measure"))
