"""Scheduled visits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.errors import InputError


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each visit takes place at its day times exp(u), with u uniform between −jitter and jitter."""

    days: Floats
    jitter: float

    @classmethod
    def of(cls, days: Any, jitter: Any, prefix: str) -> Self:
        """A checked schedule. `prefix` is the start of the config keys `visits` and `jitter`, for error messages."""
        given = checks.vector(days, f"{prefix}visits")
        if not (given.size and np.isfinite(given).all() and (np.diff(given, prepend=0) > 0).all()):
            raise InputError(f"{prefix}visits must list positive times in rising order, not {days!r}")
        if not (checks.is_number(jitter) and 0 <= jitter <= 10):
            raise InputError(f"{prefix}jitter must be a number from 0 to 10, not {jitter!r}")
        return cls(given, float(jitter))

    def every_visit(self, n: int, rng: np.random.Generator) -> Floats:
        """A row per visit and a column per subject."""
        return self._jittered(self.days[:, None], rng.random((self.days.size, n)))

    def one_visit(self, n: int, rng: np.random.Generator) -> Floats:
        """Each subject comes to one of the visits, with equal chances."""
        return self._jittered(self.days[(rng.random(n) * self.days.size).astype(int)], rng.random(n))

    def support(self) -> Support:
        return float(self.days[0] * np.exp(-self.jitter)), float(self.days[-1] * np.exp(self.jitter))

    def points(self) -> list[float]:
        """The visit days, and two round times in each gap between them."""
        between = self.days[:-1, None] * (self.days[1:] / self.days[:-1])[:, None] ** np.array([0.3, 0.75])
        return sorted({*self.days.tolist(), *(float(f"{t:.2g}") for t in between.ravel())})

    def _jittered(self, days: Floats, uniform: Floats) -> Floats:
        return days * np.exp(self.jitter * (2 * uniform - 1))
