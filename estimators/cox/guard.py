"""A short profile-likelihood interval for F(t), which assumes no smoothness.

The fit with one more subject, who has had the event by t, maximises the likelihood among all curves through its own
F(t). The subject's weight sets how far that is from the MLE. A subject still free of the event gives the lower limit.
"""

import numpy as np

from estimators._jit import compiled
from estimators.common.types import Floats, Ints
from estimators.cox.data import IntervalData
from estimators.cox.estimates import CoxFit, open_left, rank_times
from estimators.cox.refits import baseline_steps
from estimators.cox.schemes import TOLERANCE, hazard_guess
from estimators.cox.solver import CONVERGED, NO_INFORMATION, solve
from estimators.cox.whitening import Whitening
from estimators.intervals import Limits


def pulled_limits(data: IntervalData, fitted: CoxFit, t: Floats, pulls: Floats) -> Limits:
    """F(t) at the covariates' means, with the added subject's weights in `pulls`: a row down and a row up."""
    white, rows = Whitening.of(data), data.left.size
    times, (ranks,) = rank_times(np.concatenate((open_left(data), data.right, t, [-1.0])))
    left, right = (np.append(ends, np.uint32(0)) for ends in (ranks[:rows], ranks[rows : 2 * rows]))
    lower, upper = _pull(
        left,
        right,
        np.append(data.weights, 0.0),
        np.hstack((white.covariates, np.zeros((len(data.names), 1)))),
        hazard_guess(fitted, times),
        white.whitened(fitted.coefficients),
        ranks[2 * rows : -1].copy(),
        np.ascontiguousarray(pulls),
    )
    return lower, upper


@compiled
def _pull(
    left: Ints, right: Ints, weights: Floats, covariates: Floats, guess: Floats, start: Floats, at: Ints, pulls: Floats
) -> Floats:
    limits, ranks = np.empty(pulls.shape), guess.size
    where, values, means = np.empty(left.size, np.int64), np.empty(left.size), np.zeros(start.size)
    for side in range(2):
        for j in range(at.size):
            left[-1], right[-1], weights[-1] = 0 if side else at[j], at[j] if side else ranks - 1, pulls[side, j]
            status, ends, point, _, _, _ = solve(left, right, weights, covariates, ranks, guess, start, TOLERANCE)
            limits[side, j] = side
            if status in (CONVERGED, NO_INFORMATION):
                limits[side, j] = 0.0
                for k in range(baseline_steps(ends, point, means, ranks, where, values)):
                    if where[k] <= at[j]:
                        limits[side, j] = values[k]
    return limits
