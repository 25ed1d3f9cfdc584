"""The sums of a quantity over replicates, and the means and spreads that follow from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.common.types import Floats

Dims = tuple[str, ...]
#: A variable of the cube: its dimensions and its values.
Variable = tuple[Dims, Any]


@dataclass(frozen=True, eq=False)
class Average:
    """Sums over the replicates in which a measure is defined."""

    count: Floats
    total: Floats
    squares: Floats
    #: The sum of squares about the mean. Unlike `squares`, it stays precise when the mean is very large.
    deviations: Floats
    #: The sums of the third and fourth powers about the mean. Only the measures in `Study.spreads` have them.
    cubes: Floats | None = None
    fourths: Floats | None = None

    @property
    def mean(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.total / self.count

    @property
    def sd(self) -> Floats:
        with np.errstate(all="ignore"):
            spread = self.squares - self.total * self.mean
            # The plain formula is used where it is precise, so that cubes stay bit for bit the same across releases.
            spread = np.where(spread < 1e-6 * self.squares, self.deviations, spread)
            spread = np.where(spread < 1e-29 * self.squares, 0.0, spread)  # a constant has only rounding error
            return np.sqrt(spread / np.where(self.count > 1, self.count - 1, np.nan))

    @property
    def mcse(self) -> Floats:
        """The Monte Carlo standard error of the mean."""
        with np.errstate(all="ignore"):
            return self.sd / np.sqrt(self.count)

    def least_mcse(self, further: int) -> float:
        """A lower bound on the largest `mcse` after any `further` more replicates, which can only add to the spread."""
        size = np.maximum(self.count + further, 2)
        least = np.sqrt(self.deviations / (size * (size - 1)))
        if not further:  # the mean of a 0/1 value is not exact just because the value has not varied yet
            least = np.where((self.deviations == 0) & (self.total == self.squares), 1 / size, least)
        return float(np.nan_to_num(least, nan=np.inf)[self.count > 0].max(initial=0))

    @property
    def root(self) -> tuple[Floats, Floats]:
        """The root of the mean, with its delta-method standard error."""
        with np.errstate(all="ignore"):
            root = np.sqrt(self.mean)
            return root, np.where(root == 0, 0 * self.mcse, self.mcse / (2 * root))

    @property
    def share(self) -> tuple[Floats, Floats]:
        """The mean of an indicator, with its binomial standard error."""
        with np.errstate(all="ignore"):
            return self.mean, np.sqrt(self.mean * (1 - self.mean) / self.count)

    @property
    def spread(self) -> tuple[Floats, Floats]:
        """The standard deviation. Its delta-method error uses the fourth moment, so it assumes no distribution."""
        assert self.fourths is not None
        with np.errstate(all="ignore"):
            count = np.where(self.count > 2, self.count, np.nan)
            spread_of_squares = np.maximum(self.fourths - self.deviations**2 / count, 0) / (count - 1)
            of_variance = np.sqrt(spread_of_squares * count) / (count - 1)
            return self.sd, np.where(self.sd == 0, 0 * count, of_variance / (2 * self.sd))

    def as_mean(self, name: str, dims: Dims) -> dict[str, Variable]:
        return with_error(name, dims, self.mean, self.mcse)

    def as_share(self, name: str, dims: Dims) -> dict[str, Variable]:
        return with_error(name, dims, *self.share)

    def as_spread(self, name: str, dims: Dims) -> dict[str, Variable]:
        return with_error(name, dims, *self.spread)

    def as_count(self, name: str, dims: Dims) -> dict[str, Variable]:
        return {name: (dims, np.rint(self.total).astype(np.int64))}


def with_error(name: str, dims: Dims, value: Floats, mcse: Floats) -> dict[str, Variable]:
    return {name: (dims, value), f"{name}_mcse": (dims, mcse)}
