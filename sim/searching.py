"""`solve` and `worst`: studies that choose their own replicates to answer a question."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from estimators.errors import InputError
from sim.analysis.searches.answer import finding_of
from sim.api import run
from sim.searches.solving import FOUND


def solve(
    *overrides: str,
    vary: Mapping[str, Sequence[float]],
    target: Mapping[str, float],
    within: float | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Find the value of a setting at which a measure reaches a target, as `covsim solve` does.

    Parameters
    ----------
    *overrides : str
        Overrides as on the command line, such as "cluster.workers=2".
    vary : dict
        One numeric key with its lowest and highest value, such as {"n": (5, 200)}.
    target : dict
        One measure, output or score with the value that it should have, such as {"rejection": 0.8}.
    within : float, optional
        The wanted half-width of the answer's 95% limits. For `n` it is 0.5 by default.
    **settings
        All other arguments of `run`. `replicates` limits the replicates of each scenario, and is 100,000 by default.

    Returns
    -------
    DataFrame
        A row for each method and each value of the other swept keys, with `value`, `lower`, `upper`, `replicates` and
        `outcome`. For a key with whole numbers, `smallest` is the smallest one that reaches the target. If there is no
        answer, `value` is NaN, and a warning says why.

    Examples
    --------
    >>> import sim
    >>> def draw(n, rng):
    ...     return rng.normal(0.5, 1, n)
    >>> def t_test(x):
    ...     return {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5, "df": len(x) - 1}
    >>> found = sim.solve(design={"_target_": draw, "truth": 0.5}, methods=[t_test], null_value=0, vary={"n": (5, 200)},
    ...                   target={"rejection": 0.8}, within=2, out="power.zarr", cluster="serial", progress=False)
    >>> bool(found.lower[0] < 33.367 < found.upper[0])
    True
    """
    return _answer(run(*overrides, vary=vary, target=target, within=within, **settings))


def worst(*overrides: str, measure: str = "noncoverage", within: float = 0.01, **settings: Any) -> pd.DataFrame:
    """Find limits for the largest value of a rate over all scenarios and grid points, as `covsim worst` does.

    Parameters
    ----------
    *overrides : str
        Overrides as on the command line, such as "cluster.workers=2".
    measure : str
        A rate such as "noncoverage", "rejection" or "hazard_noncoverage", or an output or score with values from 0
        to 1. For "coverage", the lowest value is found.
    within : float
        The wanted half-width of the answer's 95% limits.
    **settings
        All other arguments of `run`. `replicates` limits the replicates of each scenario, and is 100,000 by default.

    Returns
    -------
    DataFrame
        A row for each method, with the place of its worst rate, and `value`, `lower`, `upper`, `replicates` and
        `outcome`.

    Examples
    --------
    >>> import sim
    >>> found = sim.worst("experiment=banerjee_wellner", n=[20, 200], grid=[0.1, 1], within=0.03, out="worst.zarr",
    ...                   cluster="serial", progress=False)
    >>> found[["method", "n", "t"]]
                 method    n    t
    0  likelihood_ratio  200  0.1
    """
    return _answer(run(*overrides, worst=measure, within=within, **settings))


def _answer(cube: xr.Dataset) -> pd.DataFrame:
    found = finding_of(cube)
    if found is None:
        raise InputError("the search has no results yet. Run it again to continue it")
    if (found.table.outcome != FOUND).any():
        warnings.warn(" ".join(found.notes), stacklevel=4)
    return found.table
