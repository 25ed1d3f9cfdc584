"""Resampling for the Cox model: from a fitted model, or of whole rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators._random import draw_buffer, fill_indices
from estimators.common.types import Floats, Ints, Progress
from estimators.cox.data import IntervalData, one_row_per_subject
from estimators.cox.estimates import CoxFit, open_left, rank_times
from estimators.cox.refits import refit
from estimators.cox.whitening import Whitening
from estimators.errors import EstimationError, InputError
from estimators.resampling import tiles
from estimators.steps import StepBatch

#: A refit's optimality gap. It moves an estimate by about 0.01% of its bootstrap standard error.
TOLERANCE = 1e-5
#: A nested refit's optimality gap is this divided by √n. It moves a standard error by about 0.2%, while the noise from
#: 30 resamples is 13%.
NESTED_TOLERANCE = 0.03
_LARGEST_GUESS = 30.0


@dataclass(frozen=True, eq=False)
class Refits:
    """The refits that converged."""

    baselines: StepBatch
    coefficients: Floats
    #: Which resamples they are.
    numbers: Ints
    failed: int

    def require_most(self) -> "Refits":
        """Raise if more than half of the refits failed. The rest would misrepresent the bootstrap distribution."""
        if self.failed > self.numbers.size:
            raise EstimationError("more than half of the bootstrap refits failed, most likely by separation")
        return self


class Scheme:
    """What refits need from the data, prepared once."""

    def __init__(self, data: IntervalData, bounds: Callable[[IntervalData], tuple[Floats, ...]]) -> None:
        self._data = one_row_per_subject(data)
        self._white = Whitening.of(self._data)
        self.times, ranks = rank_times(*bounds(self._data))
        self._choices = np.ascontiguousarray(ranks.T)

    def _refits(
        self,
        thresholds: Floats,
        pool: Ints,
        hazard_at_means: Floats,
        coefficients: Floats,
        key: np.uint64,
        count: int,
        progress: Progress,
        nested: bool,
    ) -> Refits:
        tolerance = NESTED_TOLERANCE / len(self._choices) ** 0.5 if nested else TOLERANCE
        white = self._white
        start = white.whitened(coefficients)
        guess = np.maximum.accumulate(np.minimum(hazard_at_means, _LARGEST_GUESS))
        results = [
            refit(
                self._choices,
                thresholds,
                pool,
                key,
                first,
                size,
                white.covariates,
                white.origin,
                self.times.size,
                guess,
                start,
                tolerance,
            )
            for first, size in tiles(count, len(self._choices), progress)
        ]
        whitened, numbers = np.concatenate([r[3] for r in results]), np.concatenate([r[4] for r in results])
        baselines = StepBatch.gather(self.times, [result[:3] for result in results])
        return Refits(baselines, whitened @ white.to_original.T, numbers, count - numbers.size)


class ModelScheme(Scheme):
    """Keeps both inspection times and the covariates, and redraws which interval holds the event."""

    def __init__(self, data: IntervalData) -> None:
        if data.inspections is None:
            raise InputError(
                "model-based resampling needs both inspection times; with (left, right] alone, resample rows"
            )
        super().__init__(data, _three_intervals)

    def draw(
        self,
        baseline: Callable[[Floats], Floats],
        coefficients: Floats,
        key: np.uint64,
        count: int,
        progress: Progress = None,
        nested: bool = False,
    ) -> Refits:
        """Resample from the Cox model with this baseline distribution."""
        with np.errstate(divide="ignore"):
            log_hazard = np.log(-np.log1p(-np.clip(np.append(baseline(self.times[:-1]), 1), 0, 1)))
        with np.errstate(over="ignore"):
            hazards = np.exp(log_hazard[self._choices[:, 1:3]] + (self._data.covariates @ coefficients)[:, None])
            at_means = np.exp(log_hazard + self._white.means @ coefficients)
        thresholds = np.ascontiguousarray(-np.expm1(-hazards) * 2.0**32)
        thresholds[self._choices[:, 1:3] == 0] = 0  # nothing happens by time 0
        return self._refits(thresholds, np.empty(0, np.uint32), at_means, coefficients, key, count, progress, nested)


class RowScheme(Scheme):
    """Draws whole subjects with replacement."""

    def __init__(self, data: IntervalData, fitted: CoxFit) -> None:
        super().__init__(data, lambda rows: (open_left(rows), rows.right))
        self._guess, self._coefficients = hazard_guess(fitted, self.times), fitted.coefficients

    def draw(self, key: np.uint64, count: int, progress: Progress = None, pool: Ints | None = None) -> Refits:
        """Resample the subjects. For a nested bootstrap, `pool` has the subjects of the outer resample."""
        subjects = np.arange(len(self._choices), dtype=np.uint32) if pool is None else pool
        return self._refits(
            np.empty((0, 2)), subjects, self._guess, self._coefficients, key, count, progress, pool is not None
        )

    def members(self, key: np.uint64, number: int) -> Ints:
        """The subjects of one resample of `draw`."""
        n = len(self._choices)
        draws = draw_buffer(n)
        fill_indices(key, number, n, draws)
        return draws[:n]


def hazard_guess(fitted: CoxFit, times: Floats) -> Floats:
    """The starting value of refits: Λ at the covariates' means, interpolated through the middles of its steps."""
    steps = fitted.at_means
    return -np.log1p(-np.interp(times, steps.times, np.minimum(steps.values - steps.jumps / 2, 1 - 1e-9)))


def _three_intervals(data: IntervalData) -> tuple[Floats, ...]:
    assert data.inspections is not None
    return (np.zeros(data.left.size), data.inspections[:, 0], data.inspections[:, 1], np.full(data.left.size, np.inf))
