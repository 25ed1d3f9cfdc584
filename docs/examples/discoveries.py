import numpy as np
from scipy import stats

import sim


def p_values(n, rng, nulls):
    """n independent tests. The first `nulls` hypotheses are true."""
    return stats.norm.sf(rng.normal(size=n) + 3 * (np.arange(n) >= nulls))


def is_null(grid, sample, nulls):
    return np.arange(len(sample)) < nulls


def benjamini_hochberg(p, level):
    return stats.false_discovery_control(p) <= 1 - level


def holm(p, level):
    passes = np.sort(p) <= (1 - level) / np.arange(len(p), 0, -1)
    return stats.rankdata(p) <= np.logical_and.accumulate(passes).sum()


def errors(result, truth):
    false = (result & truth).sum()
    return {"fdp": false / max(result.sum(), 1), "any_false": false > 0, "power": result[~truth].mean()}


cube = sim.run(
    design={"_target_": p_values, "truth": is_null},
    methods=[benjamini_hochberg, holm],
    scores={"errors": errors},
    sweep={"design.nulls": [10, 30]},
    n=40,
    replicates=1000,
    labels={"fdp": "FDR", "any_false": "FWER"},
    out="results/discoveries.zarr",
)
print(sim.table(cube, measures=["fdp", "any_false", "power"], rows="nulls,method", columns="measure"))
