"""Smoothing kernels K and their integrals 𝕂."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from estimators._elementary import horner
from estimators._jit import inlined, vectorised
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
        """The table g((t−x)/h) + left·g((t+x−2·start)/h) + right·g((2·end−t−x)/h), a row per x.

        g is 𝕂 if `integral`, else K.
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


@inlined
def _arguments(x: float, t: float, inverse: float, start: float, end: float) -> tuple[float, float, float]:
    # Grouped so that a reflection cancels the direct term exactly when t is at that end.
    return (t - x) * inverse, ((t - start) + (x - start)) * inverse, ((end - t) + (end - x)) * inverse


@vectorised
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
    for i in range(x.size):
        for j in range(t.size):
            u, v, w = _arguments(x[i], t[j], inverse[j], start, end)
            direct = _kernel_at(terms, integral, u)
            out[i, j] = direct + left * _kernel_at(terms, integral, v) + right * _kernel_at(terms, integral, w)
