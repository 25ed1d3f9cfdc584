"""A data-driven bandwidth for the SMLE."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimators.common import checks
from estimators.common.types import Floats, Progress, Seed, Support
from estimators.current_status.data import CurrentStatusData, smoother_for
from estimators.current_status.estimates import mle
from estimators.current_status.refits import fit_subsets
from estimators.resampling import tiles
from estimators.smoothing import power_bandwidth
from estimators.steps import StepBatch

_CANDIDATES = 100


def subsampling_bandwidth(
    data: CurrentStatusData,
    t: ArrayLike,
    *,
    support: Support | None = None,
    kernel: str = "triweight",
    bootstraps: int = 1000,
    seed: Seed = None,
    progress: Progress = None,
) -> Floats:
    """One undersmoothed bandwidth per t, by subsampling (Groeneboom and Hendrickx, 2017).

    The constant c minimises, over `bootstraps` samples of m ≪ n pairs, the mean squared distance
    between the SMLE at bandwidth c·m^(−1/5) and a pilot SMLE at 2(b−a)·n^(−1/5). The result is c·n^(−1/4).

    Parameters
    ----------
    data : CurrentStatusData
        The sample.
    t : array_like
        The times at which to estimate.
    support : (float, float), optional
        The interval [a, b]. The smoother reflects at its ends. By default [0, max T].
    kernel : str
        "triweight", "epanechnikov", "biweight", "tricube", "rectangular" or "gaussian".
    bootstraps : int
        The number of subsamples.
    seed : int or Generator, optional
        Makes the resamples repeatable: anything that `numpy.random.default_rng` takes.
    progress : callable, optional
        Called as `progress(done, total)` while resampling.

    Returns
    -------
    ndarray
        A bandwidth per t.

    Examples
    --------
    >>> from estimators import current_status
    >>> data = current_status.CurrentStatusData.from_counts([1, 2, 3, 4, 5], [4, 12, 21, 30, 35], [40] * 5)
    >>> print(current_status.subsampling_bandwidth(data, [2, 3], seed=1).round(1))
    [2.6 2.9]
    """
    smoother = smoother_for(data, t, None, support, kernel)
    bootstraps = checks.bootstraps(bootstraps, smoother.t.size)
    pilot = replace(smoother, bandwidth=2 * smoother.bandwidth).smooth(mle(data))
    size, rng = _subsample_size(data.n), checks.generator(seed)
    fits = StepBatch.gather(
        data.time,
        [
            fit_subsets(data.status, np.sort(rng.integers(data.n, size=(count, size), dtype=np.uint32)))
            for _, count in tiles(bootstraps, size)
        ],
    )
    width = power_bandwidth(1, smoother.support, float(data.time[-1]))
    constants = 2.5 * width * np.arange(1, _CANDIDATES + 1) / _CANDIDATES
    errors = np.empty((_CANDIDATES, smoother.t.size))
    for k, constant in enumerate(constants):
        trial = replace(smoother, bandwidth=np.full(smoother.t.size, constant * size**-0.2))
        distances = trial.smooth_batch(fits)
        distances -= pilot
        errors[k] = np.einsum("bt,bt->t", distances, distances)
        if progress is not None:
            progress(math.ceil(bootstraps * (k + 1) / _CANDIDATES), bootstraps)
    # At an end of the support every candidate gives the same estimate; rounding must not pick among them.
    best = errors <= errors.min(axis=0) * (1 + 1e-12) + 1e-24
    return constants[best.argmax(axis=0)] * data.n**-0.25


def _subsample_size(n: int) -> int:
    if n < 100:
        return max(n // 2, 1)
    return 50 if n < 1000 else 200 if n < 10_000 else 500
