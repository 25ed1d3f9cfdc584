"""A smoothing spline through a search's points, with a confidence band, and the root of that spline.

The spline is the best prediction if the function's slope wanders like a Brownian motion (Wahba, 1983). So its band
allows for the unknown shape between the points, as well as for their Monte Carlo errors. The slope may wander as fast
as the points allow. That makes the band wide wherever the shape matters.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from estimators.common.types import Floats

Z = 1.959963984540054
#: The roughness is the largest one whose log-likelihood is within this much of the best.
_PLAUSIBLE = 1.0
_GRID = 401


class Estimates(NamedTuple):
    """Estimates of a rising function that is 0 at the root, with their errors and their numbers of replicates."""

    positions: Floats
    values: Floats
    errors: Floats
    replicates: Floats


class Crossing(NamedTuple):
    position: float
    lower: float
    upper: float


def local_root(points: Estimates, low: float, high: float, share_samples: bool) -> Crossing | None:
    """The root between two positions. None if the spline has none there.

    With `share_samples`, the points have the same random numbers, so their errors may be correlated.
    """
    grid, width = np.linspace(low, high, _GRID), high - low
    unit = np.median(points.errors)  # these scales keep the equations well conditioned
    at, wanted, errors = (points.positions - low) / width, (grid - low) / width, points.errors / unit
    roughness = _roughness(at, points.values / unit, errors)
    among, towards = (roughness * _covariance(at, own) for own in (at, wanted))
    line = np.vander(at, 2)
    system = np.block([[among + np.diag(errors**2), line], [line.T, np.zeros((2, 2))]])
    weights = np.linalg.solve(system, np.vstack([towards, np.vander(wanted, 2).T]))[: at.size].T
    of_shape = ((weights @ among - 2 * towards.T) * weights).sum(axis=1)
    of_chance = _variances(weights * errors, points.replicates, share_samples)
    return _crossing(grid, weights @ points.values, unit * np.sqrt(np.maximum(of_shape, 0) + of_chance))


def _covariance(one: Floats, other: Floats) -> Floats:
    """That of an integrated Brownian motion, for weighted sums in which any straight line cancels."""
    return np.abs(np.subtract.outer(one, other)) ** 3 / 12  # type: ignore[no-any-return]


def _roughness(at: Floats, values: Floats, errors: Floats) -> float:
    """The likelihood is that of the points' deviations from a straight line."""
    contrasts = linalg.null_space((np.vander(at, 2) / errors[:, None]).T).T / errors
    sizes, directions = np.linalg.eigh(contrasts @ _covariance(at, at) @ contrasts.T)
    sizes, scores = np.maximum(sizes, 1e-14 * sizes.max()), directions.T @ contrasts @ values
    candidates = np.logspace(-2, 16, 73) / sizes.max()
    variances = 1 + np.outer(candidates, sizes)
    likelihoods = -(np.log(variances) + scores**2 / variances).sum(axis=1) / 2
    return float(candidates[likelihoods >= likelihoods.max() - _PLAUSIBLE].max())


def _variances(terms: Floats, replicates: Floats, share_samples: bool) -> Floats:
    """The variances of sums of errors. A correlation counts as none or the highest possible, whichever is worse."""
    independent: Floats = (terms**2).sum(axis=1)
    if not share_samples:
        return independent
    highest = np.sqrt(np.minimum.outer(replicates, replicates) / np.maximum.outer(replicates, replicates))
    return np.maximum(independent, ((terms @ highest) * terms).sum(axis=1))  # type: ignore[no-any-return]


def _crossing(grid: Floats, values: Floats, errors: Floats) -> Crossing | None:
    """Where the values cross 0. The limits enclose all positions at which they do not differ significantly from 0."""
    if not values[0] < 0 < values[-1]:
        return None
    # Each curve is made to rise, in the direction that widens the limits.
    highest = np.maximum.accumulate(values + Z * errors)
    lowest = np.minimum.accumulate((values - Z * errors)[::-1])[::-1]
    lower, position, upper = (float(np.interp(0, curve, grid)) for curve in (highest, np.sort(values), lowest))
    return Crossing(position, lower, upper)
