"""Smoothing kernels K and their integrals 𝕂."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from estimators._elementary import horner
from estimators._jit import compiled, inlined
from estimators.common import checks
from estimators.common.types import Floats

_GAUSSIAN_REACH = 8.5  # the tail beyond it is below 1e-17
_TERMS = 11

Polynomial = tuple[float, ...]


@dataclass(frozen=True)
class Kernel:
    """A symmetric density, zero beyond ±reach: a polynomial in |u| on [−1, 1], or the Gaussian."""

    name: str
    reach: float
    #: Coefficients of K and of 𝕂 − ½ in |u|, highest power first; empty for the Gaussian.
    density_terms: Polynomial = field(default=(), repr=False)
    integral_terms: Polynomial = field(default=(), repr=False)

    def density(self, u: ArrayLike) -> Floats:
        """K(u)."""
        points = np.asarray(u, dtype=np.float64)
        if self.density_terms:
            inside = np.polyval(self.density_terms, np.minimum(np.abs(points), 1))
        else:
            inside = np.exp(-0.5 * points**2) / math.sqrt(2 * math.pi)
        return np.where(np.abs(points) < self.reach, inside, 0.0)

    def reflected(
        self,
        x: Floats,
        t: Floats,
        bandwidth: Floats,
        start: float,
        end: float,
        *,
        integral: bool,
        left: float,
        right: float,
    ) -> Floats:
        """The table g((t−x)/h) + left·g((t+x−2·start)/h) + right·g((2·end−t−x)/h), with a row per x.

        g is 𝕂 if `integral`, and otherwise K. Every t must lie between `start` and `end`.
        """
        out, terms = np.empty((x.size, t.size)), self.integral_terms if integral else self.density_terms
        _tabulate(terms or None, integral, x, t, 1 / bandwidth, start, end, left, right, out)
        return out


def _polynomial_kernel(name: str, power: int, exponent: int) -> Kernel:
    """K(u) ∝ (1 − |u|^power)^exponent."""
    shape = np.polynomial.Polynomial([1.0] + [0.0] * (power - 1) + [-1.0]) ** exponent
    density = shape / (2 * shape.integ()(1.0))

    def padded(terms: np.ndarray) -> Polynomial:
        # One length for all kernels, so that they share one unrolled, compiled loop.
        return (0.0,) * (_TERMS - terms.size) + tuple(terms[::-1].tolist())

    return Kernel(name, 1.0, padded(density.coef), padded(density.integ().coef))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        _polynomial_kernel("triweight", 2, 3),
        _polynomial_kernel("epanechnikov", 2, 1),
        _polynomial_kernel("biweight", 2, 2),
        _polynomial_kernel("tricube", 3, 3),
        _polynomial_kernel("rectangular", 1, 0),
        Kernel("gaussian", _GAUSSIAN_REACH),
    )
}


def get_kernel(name: str) -> Kernel:
    return KERNELS[checks.choice(name, KERNELS, "kernel")]


@inlined
def _kernel_at(terms: Polynomial | None, integral: bool, u: float) -> float:
    """numba compiles this once for the polynomials, and once for None, the Gaussian."""
    if terms is None:
        return _gaussian(integral, u)
    value = horner(terms, abs(u))
    if integral:
        return 0.5 + math.copysign(value if abs(u) < 1 else 0.5, u)
    return value if abs(u) < 1 else 0.0


@inlined
def _gaussian(integral: bool, u: float) -> float:
    if abs(u) >= _GAUSSIAN_REACH:
        return 1.0 if integral and u > 0 else 0.0
    return 0.5 * math.erfc(-u / math.sqrt(2)) if integral else math.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)


@compiled
def _tabulate(
    terms: Polynomial | None,
    integral: bool,
    x: Floats,
    t: Floats,
    inverse: Floats,
    start: float,
    end: float,
    left: float,
    right: float,
    out: Floats,
) -> None:
    """The arguments are grouped so that a reflection cancels the direct term exactly when t is at that end."""
    reach = _GAUSSIAN_REACH if terms is None else 1.0
    for i in range(x.size):
        for j in range(t.size):
            out[i, j] = _kernel_at(terms, integral, (t[j] - x[i]) * inverse[j])
    smallest = np.inf
    for j in range(t.size):
        smallest = min(smallest, inverse[j])
    for mirror, side, weight in ((start, 1.0, left), (end, -1.0, right)):
        for i in range(x.size):
            distance = side * (x[i] - mirror)
            if distance * smallest < reach:
                for j in range(t.size):
                    out[i, j] += weight * _kernel_at(terms, integral, (side * (t[j] - mirror) + distance) * inverse[j])
            elif integral:  # out of reach, K is 0 and 𝕂 is 1
                for j in range(t.size):
                    out[i, j] += weight
