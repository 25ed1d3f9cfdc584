"""The performance measures of Morris, White and Crowther (2019), each as a function of some terms.

A measure's *ingredients* are the terms that it needs. Most measures are the mean of one term. The others are made of
standard deviations and of roots of means. Their errors come from the delta method, which does not assume normal
estimates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.common.types import Floats
from sim.measures.average import Average

#: The term whose spread is that of the estimates: `bias`, or the estimate itself if there is no truth.
ERROR = "error"
#: The same term of the method that the others are compared with.
REFERENCE_ERROR = "reference_error"


@dataclass(frozen=True)
class Mean:
    term: str
    #: Whether the term is 0 or 1, and whether the measure counts its zeros.
    is_share: bool = False
    is_complement: bool = False

    @property
    def ingredients(self) -> tuple[str, ...]:
        return (self.term,)

    def per_replicate(self, values: Floats) -> Floats:
        return 1 - values if self.is_complement else values

    def from_sums(self, average: Average) -> tuple[Floats, Floats]:
        """The value and its Monte Carlo error."""
        value, mcse = average.share if self.is_share else (average.mean, average.mcse)
        return self.per_replicate(value), mcse


class Root(NamedTuple):
    """The standard deviation of a term, or else the root of its mean."""

    term: str
    is_spread: bool
    power: int = 1

    def value(self, average: Average) -> Floats:
        return average.sd if self.is_spread else average.root[0]

    def influence(self, values: Floats, average: Average) -> Floats:
        """The influence of each value on the logarithm of the root."""
        if self.is_spread:
            squares = (values - average.mean) ** 2 * average.count / (average.count - 1)
            return np.where(average.sd == 0, 0, (squares / average.sd**2 - 1) / 2)
        return np.where(average.mean == 0, 0, (values / average.mean - 1) / 2)


@dataclass(frozen=True)
class Product:
    """A product of powers of roots. With two roots it is a ratio, and is given as its excess over 1 in per cent."""

    roots: tuple[Root, ...]

    @property
    def ingredients(self) -> tuple[str, ...]:
        return tuple(root.term for root in self.roots)

    def from_roots(self, values: Sequence[Floats]) -> Floats:
        product: Floats = math.prod(value**root.power for root, value in zip(self.roots, values, strict=True))  # type: ignore[assignment]
        return product if len(self.roots) == 1 else 100 * (product - 1)

    def value(self, averages: Sequence[Average]) -> Floats:
        return self.from_roots([root.value(average) for root, average in zip(self.roots, averages, strict=True)])

    def influence(self, ingredients: Sequence[Floats], averages: Sequence[Average]) -> Floats:
        """The influence of each replicate on the value."""
        slope = self.value(averages) if len(self.roots) == 1 else 100 + self.value(averages)
        parts = zip(self.roots, ingredients, averages, strict=True)
        return slope * sum(root.power * root.influence(values, average) for root, values, average in parts)

    def from_sums(self, average: Average) -> tuple[Floats, Floats]:
        """The value and the error of a single root. The error is that of `influence`, in a closed form."""
        (root,) = self.roots
        return average.spread if root.is_spread else average.root


DEFINITIONS: dict[str, Mean | Product] = {
    "coverage": Mean("noncoverage", is_share=True, is_complement=True),
    **{name: Mean(name, is_share=True) for name in ("noncoverage", "below", "above", "rejection")},
    **{name: Mean(name) for name in ("length", "interval_score", "bias", "mse", "mae")},
    **{name: Mean(name) for name in ("mean_estimate", "relative_bias")},
    "empirical_se": Product((Root(ERROR, is_spread=True),)),
    "rmse": Product((Root("mse", is_spread=False),)),
    "model_se": Product((Root("variance", is_spread=False),)),
    "relative_error_model_se": Product((Root(ERROR, True, power=-1), Root("variance", False))),
    "relative_precision": Product((Root(ERROR, True, power=-2), Root(REFERENCE_ERROR, True, power=2))),
}


def mixed_terms(error: Floats, variance: Floats) -> dict[str, Floats]:
    """The further terms that `relative_error_mcse` needs."""
    product = error * variance
    return {"error_by_variance": product, "square_by_variance": error * product}


def relative_error_mcse(error: Average, variance: Average, product: Average, square_product: Average) -> Floats:
    """The error of `relative_error_model_se` from sums, which is that of `Product.influence` in a closed form.

    It is NaN where sums cannot give it: if the two terms come from different replicates, or if the mean error is so
    large that the covariance would lose its digits.
    """
    with np.errstate(all="ignore"):
        (sd, of_sd), (root, of_root), count, mean = error.spread, variance.root, error.count, error.mean
        weighted_squares = square_product.total - 2 * mean * product.total + mean**2 * variance.total
        covariance = (weighted_squares - variance.mean * error.deviations) / (count - 1) ** 2
        relative_variance = (of_sd / sd) ** 2 + (of_root / root) ** 2 - covariance / (2 * (root * sd) ** 2)
        mcse = 100 * root / sd * np.sqrt(relative_variance)
        is_known = (variance.count == count) & (product.count == count) & (abs(mean) < 1000 * sd)
    return np.where(is_known, mcse, np.nan)
