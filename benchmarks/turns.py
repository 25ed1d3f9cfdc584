"""Comparing speeds on a machine whose own speed varies: the rivals take turns, and each round gives a ratio."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

#: It does some work, and returns the seconds that this took.
Timer = Callable[[], float]


@dataclass(frozen=True)
class Turns:
    #: For each rival that is available, its seconds in each round.
    rounds: dict[str, list[float]]

    @classmethod
    def of(cls, timers: Mapping[str, Timer | None], rounds: int) -> "Turns":
        """The order is reversed in every other round, so that a steady drift in speed favours nobody."""
        available = [(name, timer) for name, timer in timers.items() if timer is not None]
        found: dict[str, list[float]] = {name: [] for name, _ in available}
        for number in range(rounds):
            for name, timer in available[:: -1 if number % 2 else 1]:
                found[name].append(timer())
        return cls(found)

    def seconds(self, name: str) -> float:
        return statistics.median(self.rounds[name])

    def time(self, name: str) -> str:
        return duration(self.seconds(name)) if name in self.rounds else "–"

    def ratio(self, name: str, base: str) -> str:
        """The median over the rounds of one rival's time divided by another's."""
        if not {name, base} <= self.rounds.keys():
            return "–"
        ratio = statistics.median(a / b for a, b in zip(self.rounds[name], self.rounds[base], strict=True))
        return f"{_rounded(ratio)}×"

    def beside(self, name: str, base: str) -> str:
        return f"{self.time(name)} ({self.ratio(name, base)})" if name in self.rounds else "–"


def timer(call: Callable[[], object], repeats: int = 1, units: int = 1) -> Timer:
    """The median time of a call, divided by the units of work that it does."""

    def once() -> float:
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    return lambda: statistics.median(once() for _ in range(repeats)) / units


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{_rounded(scale * seconds)} {unit}"


def _rounded(value: float) -> str:
    return f"{float(format(value, '.3g')):,g}"
