"""The guard: a profile-likelihood interval for F(t), which assumes no smoothness.

For the upper limit, one subject is added whose event happened by t. The new fit maximises the original likelihood among
all curves with the same F(t). The weight of the added subject sets how far this F(t) is from the MLE. For the lower
limit, the added subject has not had the event by t.
"""

import math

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

#: The search for a weight stops when a step changes it by less than this share, or after this many steps.
_CLOSE, _MOST_STEPS = 0.04, 8
#: At most this many steps of the MLE add to the critical value. A flat stretch of F seldom has more. Without this
#: bound, the limits on a long rise would keep widening.
_MOST_PASSED = 5


def pulled_limits(
    data: IntervalData, fitted: CoxFit, t: Floats, pulls: Floats, prior: float, critical: Floats, per_step: Floats
) -> Limits:
    """The limits for F(t) at the means of the covariates.

    `pulls` has the smallest weights of the added subject: one row for the lower limits and one for the upper. A weight
    is raised until twice the loss of log likelihood equals the `critical` value. Then `prior` is added to it. Each step
    of the MLE that the constrained fit flattens is one more degree of freedom, and adds `per_step` to the critical
    value. Steps at exact event times do not count, because the data force them.
    """
    white, rows, steps = Whitening.of(data), data.left.size, fitted.at_means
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
        prior,
        fitted.loglik,
        steps(t),
        np.append(0.0, steps.values[~np.isin(steps.times, data.right[data.left == data.right])]),
        critical / 2,
        per_step / 2,
    )
    return lower, upper


@compiled
def _pull(
    left: Ints,
    right: Ints,
    weights: Floats,
    covariates: Floats,
    guess: Floats,
    start: Floats,
    at: Ints,
    pulls: Floats,
    prior: float,
    best: float,
    mle: Floats,
    levels: Floats,
    allowances: Floats,
    per_step: Floats,
) -> Floats:
    limits, ranks = np.empty(pulls.shape), guess.size
    where, values, means = np.empty(left.size, np.int64), np.empty(left.size), np.zeros(start.size)
    for side in range(2):
        for j in range(at.size):
            left[-1], right[-1] = 0 if side else at[j], at[j] if side else ranks - 1
            # The smallest weight moves the fit about a fifth as far as the full critical value does.
            weight = prior + pulls[side, j] * max(1.0, 3.6 * math.sqrt(allowances[j]))
            for _ in range(_MOST_STEPS):
                weights[-1], limit = weight, 0.0
                solution = solve(left, right, weights, covariates, ranks, guess, start, TOLERANCE)
                if solution.status not in (CONVERGED, NO_INFORMATION):
                    limit = side
                    break
                for k in range(baseline_steps(solution.ends, solution.point, means, ranks, where, values)):
                    if where[k] <= at[j]:
                        limit = values[k]
                chance = limit if side else 1 - limit
                if allowances[j] == 0 or not 0 < chance < 1:
                    break
                passed = np.count_nonzero((levels - mle[j]) * (limit - levels) > 0)
                allowance = allowances[j] + per_step[j] * min(passed, _MOST_PASSED)
                # The cost grows with a power of the weight between 1 and 2.
                cost = max(best - (solution.loglik - weight * math.log(chance)), allowance / 40)
                wanted = prior + max(weight * (allowance / cost) ** 0.58, pulls[side, j])
                if abs(wanted - weight) < _CLOSE * weight:
                    break
                weight = wanted
            limits[side, j] = limit
    return limits
