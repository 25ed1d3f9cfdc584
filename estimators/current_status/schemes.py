"""The two resampling schemes for current status data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from estimators._random import stream_key
from estimators.common.types import Floats, Progress, Seed
from estimators.current_status.data import CurrentStatusData
from estimators.current_status.refits import Tile, refit_bernoulli, refit_pairs, tie_masks
from estimators.isotonic import most_steps
from estimators.resampling import tiles
from estimators.scale import ScaleTable
from estimators.steps import StepBatch


@dataclass(frozen=True, eq=False)
class Scheme:
    """A seeded source of resamples, each refitted."""

    time: Floats
    refit: Callable[[int, int, Floats], Tile]

    @classmethod
    def pairs(cls, data: CurrentStatusData, seed: Seed) -> Self:
        """Draw n pairs (T, Δ) with replacement."""
        return cls(data.time, partial(refit_pairs, data.status, stream_key(seed)))

    @classmethod
    def bernoulli(cls, data: CurrentStatusData, probabilities: Floats, seed: Seed) -> Self:
        """Keep the times and draw Δ*_i ~ Bernoulli(probabilities[i])."""
        thresholds = np.rint(np.clip(probabilities, 0, 1) * 2.0**31).astype(np.uint32)
        return cls(data.time, partial(refit_bernoulli, thresholds, *tie_masks(data.time), stream_key(seed)))

    def fits(self, bootstraps: int, progress: Progress) -> StepBatch:
        """The MLE of each resample."""
        no_residuals = np.empty((0, 0), np.float32)
        pieces = tiles(bootstraps, most_steps(self.time.size), progress)
        return StepBatch.gather(self.time, [self.refit(first, count, no_residuals) for first, count in pieces])

    def fits_and_scales(self, bootstraps: int, scale: ScaleTable, progress: Progress) -> tuple[StepBatch, Floats]:
        """The MLE of each resample, and its scale estimate S*(t)."""
        scales = np.empty((bootstraps, scale.grid_points), np.float32)
        residuals = np.empty((0, self.time.size), np.float32)
        fitted = []
        for first, count in tiles(bootstraps, self.time.size, progress):
            if count > len(residuals):
                residuals = np.empty((count, self.time.size), np.float32)
            fitted.append(self.refit(first, count, residuals))
            scales[first : first + count] = scale(residuals[:count])
        return StepBatch.gather(self.time, fitted), scales
