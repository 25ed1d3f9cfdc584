"""Probability laws from config: any continuous scipy.stats law, truncated or mixed."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.errors import InputError
from sim.wording import unknown


class Law(Protocol):
    def cdf(self, x: Floats) -> Floats: ...
    def pdf(self, x: Floats) -> Floats: ...
    def ppf(self, p: Floats) -> Floats: ...
    def support(self) -> Support: ...


def make_law(config: Any, key: str, discrete: bool = False) -> Law:
    """{law: NAME, its scipy parameters…} or {mixture: [laws…], weights: […]}; either may add truncate: [a, b].

    With `discrete`, a law that is neither mixed nor truncated may be discrete. Such a law supports only `draw`.
    """
    if not isinstance(config, dict):
        raise InputError(f"{key} must be a law, such as {{law: expon, scale: 1}}, not {config!r}")
    options = {name: value for name, value in config.items() if value is not None}
    ends = options.pop("truncate", None)
    law = _mixture(options, key) if "mixture" in options else _named(options, key, discrete and ends is None)
    if ends is None:
        return law
    try:
        start, end = checks.support(ends)
    except InputError:
        raise InputError(f"{key}.truncate must be [a, b] with a < b, not {ends!r}") from None
    below, through = law.cdf(np.array([start, end])).tolist()
    if not through - below > 1e-12:
        raise InputError(f"{key} has no mass inside truncate={ends}")
    return Truncated(law, max(start, law.support()[0]), min(end, law.support()[1]), below, through - below)


def draw(law: Law, n: int, rng: np.random.Generator) -> Floats:
    """Draw n values by inverting the distribution function, so a sample depends only on the law and the generator."""
    if not isinstance(law, Mixture):
        return law.ppf(rng.random(n))
    chosen = np.searchsorted(np.cumsum(law.weights)[:-1], rng.random(n), "right")
    values = np.empty(n)
    for k, part in enumerate(law.parts):
        values[chosen == k] = draw(part, int(np.count_nonzero(chosen == k)), rng)
    return values


def density_slope(law: Law, t: Floats, support: Support) -> Floats:
    """f′(t) by a central difference, moved inwards at the ends of the support."""
    step = 1e-5 * min(support[1] - support[0], float(np.diff(law.ppf(np.array([0.05, 0.95])))[0]))
    centre = np.clip(t, support[0] + 2 * step, support[1] - 2 * step)
    return (law.pdf(centre + step) - law.pdf(centre - step)) / (2 * step)


def _named(options: dict[str, Any], key: str, discrete: bool) -> Law:
    name = options.pop("law", None)
    for parameter, value in options.items():
        if not checks.is_number(value) or not math.isfinite(value):
            raise InputError(f"{key}.{parameter} must be a finite number, not {value!r}")
    if name in ("uniform", "expon") and options.keys() <= {"loc", "scale"} and options.get("scale", 1) > 0:
        # scipy's frozen laws take longer per call than a whole likelihood-ratio interval.
        return (Uniform if name == "uniform" else Exponential)(options.get("loc", 0.0), options.get("scale", 1.0))
    from scipy import stats

    family = getattr(stats, str(name), None)
    is_continuous = isinstance(family, stats.rv_continuous)
    if family is None or not (is_continuous or (discrete and isinstance(family, stats.rv_discrete))):
        raise InputError(f"{key}.law must name a continuous scipy.stats law, such as weibull_min, not {name!r}")
    shapes = (family.shapes or "").replace(",", " ").split()
    parameters = [*shapes, "loc"]
    if is_continuous:
        parameters += ["scale", "truncate"]
    for parameter in options.keys() - set(parameters):
        raise unknown(f"parameter of {name} in {key}:", parameter, parameters)
    if missing := [shape for shape in shapes if shape not in options]:
        raise InputError(f"{key}: the law {name} needs {', '.join(missing)}")
    frozen: Law = family(**options)
    if np.isnan(frozen.support()).any():
        raise InputError(f"{key}: {options} are not valid parameters of {name}")
    return frozen


def _mixture(options: dict[str, Any], key: str) -> Law:
    for name in options.keys() - {"mixture", "weights"}:
        raise unknown(f"key of the mixture {key}:", name, ["mixture", "weights", "truncate"])
    if not isinstance(options["mixture"], list) or not options["mixture"]:
        raise InputError(f"{key}.mixture must be a list of laws")
    parts = [make_law(part, f"{key}.mixture.{k}") for k, part in enumerate(options["mixture"])]
    weights = checks.vector(options.get("weights", [1] * len(parts)), f"{key}.weights")
    if weights.size != len(parts) or not ((weights > 0) & np.isfinite(weights)).all():
        raise InputError(f"{key}.weights must be {len(parts)} positive numbers")
    return Mixture(parts, weights / weights.sum())


@dataclass(frozen=True)
class Uniform:
    loc: float
    scale: float

    def cdf(self, x: Floats) -> Floats:
        return np.clip((x - self.loc) / self.scale, 0, 1)

    def pdf(self, x: Floats) -> Floats:
        return ((x >= self.loc) & (x <= self.loc + self.scale)) / self.scale

    def ppf(self, p: Floats) -> Floats:
        return self.loc + self.scale * p

    def support(self) -> Support:
        return self.loc, self.loc + self.scale


@dataclass(frozen=True)
class Exponential:
    loc: float
    scale: float

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(np.minimum(self.loc - x, 0) / self.scale)

    def pdf(self, x: Floats) -> Floats:
        return (x >= self.loc) * np.exp(np.minimum(self.loc - x, 0) / self.scale) / self.scale

    def ppf(self, p: Floats) -> Floats:
        return self.loc - self.scale * np.log1p(-p)

    def support(self) -> Support:
        return self.loc, math.inf


@dataclass(frozen=True)
class Truncated:
    law: Law
    start: float
    end: float
    below: float
    mass: float

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(np.maximum((self.law.cdf(x) - self.below) / self.mass, 0), 1)

    def pdf(self, x: Floats) -> Floats:
        return np.where((x >= self.start) & (x <= self.end), self.law.pdf(x) / self.mass, 0)

    def ppf(self, p: Floats) -> Floats:
        return np.clip(self.law.ppf(self.below + self.mass * p), self.start, self.end)

    def support(self) -> Support:
        return self.start, self.end


@dataclass(frozen=True, eq=False)
class Mixture:
    parts: list[Law]
    weights: Floats

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(sum(w * part.cdf(x) for w, part in zip(self.weights, self.parts, strict=True)), 1)

    def pdf(self, x: Floats) -> Floats:
        return np.asarray(sum(w * part.pdf(x) for w, part in zip(self.weights, self.parts, strict=True)))

    def ppf(self, p: Floats) -> Floats:
        """By bisection between the smallest and largest of the parts' quantiles."""
        quantiles = [part.ppf(np.clip(p, 1e-300, 1 - 1e-16)) for part in self.parts]
        low, high = np.min(quantiles, axis=0), np.max(quantiles, axis=0)
        for _ in range(56):
            middle = (low + high) / 2
            reached = self.cdf(middle) >= p
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def support(self) -> Support:
        return min(part.support()[0] for part in self.parts), max(part.support()[1] for part in self.parts)
