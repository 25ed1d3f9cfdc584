"""Centred, uncorrelated covariates of unit variance. With these, one tolerance works for covariates of any scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.common.types import Floats
from estimators.cox.data import IntervalData
from estimators.errors import EstimationError


@dataclass(frozen=True, eq=False)
class Whitening:
    #: A row per covariate.
    covariates: Floats
    means: Floats
    #: β = to_original @ whitened coefficients.
    to_original: Floats

    @classmethod
    def of(cls, data: IntervalData) -> Self:
        share = data.weights / data.weights.sum()
        columns = np.ascontiguousarray(data.covariates.T)
        used = columns if share.all() else columns[:, share > 0]
        ranges = np.ptp(used, axis=1)
        for name, span, size in zip(data.names, ranges, np.abs(used).max(axis=1), strict=True):
            if span <= 1e-14 * size:
                raise EstimationError(f"the covariate {name} is constant, so its coefficient cannot be estimated")
        means = columns @ share
        scaled = (columns - means[:, None]) / ranges[:, None]
        covariance = (scaled * share) @ scaled.T
        factor = np.zeros_like(covariance)
        for j, name in enumerate(data.names):  # Cholesky by hand, to name the first redundant covariate
            remainder = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
            if remainder[0] <= 1e-11 * covariance[j, j]:
                earlier = ", ".join(data.names[:j])
                raise EstimationError(
                    f"the covariate {name} is collinear with those before it ({earlier}); leave it out"
                )
            factor[j:, j] = remainder / np.sqrt(remainder[0])
        inverse = np.linalg.inv(factor) if factor.size else factor
        return cls(inverse @ scaled, means, np.ascontiguousarray(inverse.T / ranges[:, None]))

    @property
    def origin(self) -> Floats:
        """The whitened position of s = 0, where the baseline is."""
        return -self.means @ self.to_original

    def whitened(self, coefficients: Floats) -> Floats:
        return np.linalg.solve(self.to_original, coefficients) if coefficients.size else coefficients
