"""What `covsim check` takes from a sample: plausible truths, and the times at which its subjects are seen."""

from collections.abc import Sequence

import numpy as np

from estimators import StepFunction
from estimators.common.types import Floats
from estimators.cox import IntervalData
from estimators.local_fit import Cells
from estimators.local_scale import knots_across
from estimators.steps import middle_of_mass

#: Each bandwidth is n to this power, times the length of the period that holds the middle 80% of the events.
_SMOOTHING = {"smooth": 0.0, "moderate": -0.2}
_MOST_STEPS = 30


def plausible_curves(times: Floats, mles: Sequence[StepFunction], starts_at_zero: bool) -> dict[str, Floats]:
    """The true curves by name, from smooth to rough.

    Each has a row of knots, followed by a row per cause. `times` are the observed times on which the MLEs are based.
    """
    times = np.sort(times)
    cells, distinct = Cells.of(times), np.unique(times)
    knots = knots_across(distinct, np.concatenate([mle.times[:: mle.times.size // 50 + 1] for mle in mles]))
    found = {}
    for name in (*_SMOOTHING, "rough"):
        rows = np.array(
            [
                _through_the_steps(cells, mle, knots)
                if name == "rough"
                else _smoothed(cells, mle, knots, _spread(mle, knots) * times.size ** _SMOOTHING[name])
                for mle in mles
            ]
        )
        rows[:, knots == 0] *= not starts_at_zero
        rows /= np.maximum(rows.sum(axis=0), 1)
        found[name] = np.vstack((knots, np.minimum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]))
    return found


def _spread(mle: StepFunction, knots: Floats) -> float:
    whole = float(knots[-1] - knots[0]) or 1.0
    if mle.times.size < 2:
        return whole
    first, last = middle_of_mass(mle)
    return max(last - first, whole / 20)


def _smoothed(cells: Cells, mle: StepFunction, knots: Floats, bandwidth: float) -> Floats:
    return cells.weights(knots, np.full(knots.size, bandwidth)).monotone_fit(cells.total * mle(cells.time), cells.total)


def _through_the_steps(cells: Cells, mle: StepFunction, knots: Floats) -> Floats:
    """Straight lines between the middles of the MLE's flat stretches."""
    levels, block = np.unique(mle(cells.time), return_inverse=True)
    return np.interp(knots, np.bincount(block, cells.total * cells.time) / np.bincount(block, cells.total), levels)


def visits_of(data: IntervalData) -> tuple[Floats, float, str]:
    """A row of visits per subject, padded with ∞; the share with exact times; and what was assumed, in words."""
    if data.inspections is not None:
        return data.inspections, 0.0, "Each subject keeps their two inspection times."
    left, right = data.left, data.right
    is_open, is_exact = np.isinf(right), left == right
    is_bounded, is_early = (left > 0) & ~is_open & ~is_exact, (left == 0) & ~is_open & ~is_exact
    if not (is_bounded.any() or is_exact.any()):
        return np.where(is_open, left, right)[:, None], 0.0, "Each subject is taken to have been inspected once."
    rng, n = np.random.default_rng(0), left.size
    seen = np.unique(
        np.concatenate((left[~is_exact], right[~is_open & ~is_exact], [left.max(), right[~is_open].max()]))
    )
    gaps = (right - left)[is_bounded] if is_bounded.any() else np.array([seen[-1]])

    def walk(start: Floats, direction: int) -> Floats:
        # A long gap is more likely to contain an event. Weighting by 1/length corrects for that.
        steps = rng.choice(gaps, (n, _MOST_STEPS), p=(1 / gaps) / (1 / gaps).sum())
        times = start[:, None] + direction * steps.cumsum(axis=1)
        return seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, times)]

    def drawn(pool: Floats, lowest: Floats, highest: Floats, otherwise: Floats) -> Floats:
        """For each subject, one of the pool's values between its bounds."""
        pool = np.sort(pool)
        first, stop = np.searchsorted(pool, lowest), np.searchsorted(pool, highest, "right")
        chosen = np.append(pool, 0)[(first + rng.random(n) * np.maximum(stop - first, 0)).astype(int)]
        return np.where(stop > first, chosen, otherwise)

    last = np.where(is_open, left, drawn(left[is_open], right, np.full(n, np.inf), np.full(n, seen[-1])))
    entry = np.where(is_early, right, drawn(right[is_early], np.zeros(n), left, np.zeros(n)))
    own = np.where(is_exact[:, None], np.inf, np.column_stack((left, right)))
    visits = np.column_stack((own, entry, last, walk(left, -1), walk(np.minimum(right, last), 1)))
    visits = np.sort(np.where((visits > 0) & (visits >= entry[:, None]) & (visits <= last[:, None]), visits, np.inf))
    visits[:, 1:][visits[:, 1:] == visits[:, :-1]] = np.inf
    visits = np.sort(visits)[:, : max(np.isfinite(visits).sum(axis=1).max(), 1)]
    assumption = (
        "The file has no inspection times, so these are assumed: each subject keeps the ends of their own interval, "
        "and has further visits before and after it, at gaps like the observed intervals' lengths. Visits start as "
        "those of the left-censored subjects do, and end as those of the right-censored ones do."
    )
    share = float(is_exact.sum() / (~is_open).sum())
    if share:
        assumption += f" {share:.0%} of events are seen exactly."
    return visits, share, assumption
