"""Families of random designs, for finding cases in which an interval fails.

The designs with scheduled visits measure time in days, and have their own grids. The others inspect within [0, 2].

A seed must always give the same design, so a change to any draw here needs a higher `revision`.
"""

import math
from typing import Any

import numpy as np

from estimators.common import checks
from sim.designs.competing_risks import CompetingRisks
from sim.designs.cox import CoxCase2, CoxSchedule, CoxVisits
from sim.designs.current_status import CurrentStatus

Config = dict[str, Any]

_NEVER = {"law": "uniform", "loc": 100, "scale": 1}
_ALREADY = {"law": "uniform", "loc": -2, "scale": 1}


class _Dice:
    """Random choices for a design. They use only uniform draws, because NumPy may change its other streams."""

    def __init__(self, seed: int, family: int) -> None:
        self._rng = np.random.default_rng([checks.whole_number(seed, "design.seed", 0, 2**32), family])

    def between(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._rng.random(), 3)

    def scale(self, low: float, high: float) -> float:
        return round(math.exp(self.between(math.log(low), math.log(high))), 3)

    def chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def one_of(self, *options: Any) -> Any:
        return options[int(self._rng.random() * len(options))]


def _smooth_law(dice: _Dice) -> Config:
    """A positive law with a bounded, continuous density."""
    middle, shape = dice.scale(0.4, 1.6), dice.between(2, 5)
    return dice.one_of(
        {"law": "expon", "scale": middle},
        {"law": "weibull_min", "c": dice.between(1.5, 3.5), "scale": middle},
        {"law": "gamma", "a": shape, "scale": round(middle / shape, 3)},
        {"law": "lognorm", "s": dice.between(0.4, 0.8), "scale": middle},
    )


def _any_law(dice: _Dice) -> Config:
    """A smooth law, or one whose F rises early, rises steeply, has corners, or has an infinite density at 0."""
    rough = dice.one_of(
        {"law": "weibull_min", "c": dice.between(0.6, 1), "scale": dice.scale(0.3, 1.5)},
        {"law": "gamma", "a": dice.between(1, 4), "scale": dice.scale(0.05, 0.2)},
        {"law": "lognorm", "s": dice.between(0.08, 0.3), "scale": dice.between(0.4, 1.7)},
        {"law": "uniform", "loc": dice.between(0, 1), "scale": dice.between(0.4, 1.5)},
    )
    return dice.one_of(rough, _smooth_law(dice))


def _event(dice: _Dice, most_parts: int = 3, prevalent: float = 0.0) -> Config:
    parts = [_any_law(dice) for _ in range(dice.one_of(1, *range(1, most_parts + 1)))]
    weights = [dice.between(0.3, 1) for _ in parts]
    for law, probability, largest in ((_NEVER, 0.35, 0.6), (_ALREADY, prevalent, 0.3)):
        if dice.chance(probability):
            share = dice.between(0.05, largest)
            parts, weights = [*parts, law], [*weights, round(sum(weights) * share / (1 - share), 3)]
    return {"mixture": parts, "weights": weights}


def _inspection(dice: _Dice) -> Config:
    even = {"law": "uniform", "scale": 2}
    return dice.one_of(
        even,
        even,
        {"law": "beta", "a": dice.scale(0.7, 3), "b": dice.scale(0.7, 3), "scale": 2},
        {"law": "expon", "scale": dice.between(0.6, 1.5), "truncate": [0, 2]},
        {"mixture": [even, {"law": "norm", "loc": dice.between(0.3, 1.7), "scale": 0.15, "truncate": [0, 2]}]},
    )


def _resolution(dice: _Dice) -> float | None:
    return dice.one_of(0.025, 0.05, 0.1, 0.2) if dice.chance(0.3) else None


def _schedule(dice: _Dice) -> tuple[Config, float | None]:
    """A random schedule of visits, and the resolution of its times.

    The gaps are uneven, or double each time, or are first even and then longer. The visits may have jitter. In one
    design out of five, the times are instead spread over several powers of ten.
    """
    uneven = [dice.one_of(1, 2, 3, 7)]
    for _ in range(dice.one_of(2, 3, 4, 5)):
        uneven.append(math.ceil(uneven[-1] * dice.scale(1.3, 6)))
    doubling = [2**k for k in range(dice.one_of(5, 6, 8, 10))]
    step = dice.one_of(3, 7, 30)
    thinning = [step * k for k in (1, 2, 3, 4, 8, 12, 20)[: dice.one_of(5, 6, 7)]]
    if dice.chance(0.2):
        ratio = dice.one_of(4, 6, 10)
        spread = {
            "visits": [10 * ratio**k for k in range(dice.one_of(3, 4, 5))],
            "jitter": round(math.log(ratio) / 2, 3),
        }
        return spread, dice.one_of(None, 1)
    jitter = dice.one_of(0, dice.between(0.03, 0.25))
    return {"visits": dice.one_of(uneven, uneven, doubling, thinning), "jitter": jitter}, dice.one_of(None, 1, 1)


def _law_in_days(dice: _Dice, days: list[int]) -> Config:
    """A law whose median lies anywhere among the visits. F may rise over all the visits, or between just two."""
    middle = dice.scale(1.5 * days[0], days[-1])
    return dice.one_of(  # type: ignore[no-any-return]
        {"law": "weibull_min", "c": dice.scale(0.5, 3), "scale": middle},
        {"law": "lognorm", "s": dice.scale(0.3, 2), "scale": middle},
    )


def _event_in_days(dice: _Dice, days: list[int]) -> Config:
    parts = [_law_in_days(dice, days) for _ in range(dice.one_of(1, 1, 2))]
    if dice.chance(0.3):
        parts.append({"law": "uniform", "loc": 1e9})
    return {"mixture": parts, "weights": [dice.between(0.3, 1) for _ in parts]}


def _regression(dice: _Dice, days: list[int] | None = None) -> Config:
    laws = ({"law": "uniform"}, {"law": "norm"}, {"law": "bernoulli", "p": dice.between(0.3, 0.7)})
    if days:
        baseline = _event_in_days(dice, days)
    else:
        baseline = _event(dice, most_parts=2) if dice.chance(0.5) else _smooth_law(dice)
    return {
        "baseline": baseline,
        "covariates": [dice.one_of(*laws) for _ in range(2)],
        "coefficients": [dice.between(-1, 1), dice.one_of(0, dice.between(-0.7, 0.7))],
    }


class RandomCurrentStatus(CurrentStatus):
    """Up to three rises, perhaps a cured or a prevalent share, and inspections that may be uneven or rounded."""

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 0)
        self.drawn: Config = {
            "event": _event(dice, prevalent=0.15),
            "inspection": _inspection(dice),
            "resolution": _resolution(dice),
        }
        super().__init__(**self.drawn)


class RandomCompetingRisks(CompetingRisks):
    """Two causes, the second perhaps rare, and perhaps a share that never fails. Hazards are continuous."""

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 1)
        ever, second = dice.one_of(1, dice.between(0.4, 0.95)), dice.scale(0.04, 0.5)
        self.drawn: Config = {
            "probabilities": [ever * (1 - second), ever * second],
            "events": [_smooth_law(dice), _smooth_law(dice)],
            "inspection": _inspection(dice),
            "resolution": _resolution(dice),
        }
        super().__init__(**self.drawn)


class RandomCoxCase2(CoxCase2):
    """Two inspections, a baseline of up to two rises, and two covariates."""

    default_grid = {"start": 0.1, "stop": 1.9, "step": 0.1}  # noqa: RUF012

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 2)
        gap = {"law": dice.one_of("expon", "uniform"), "scale": dice.between(0.2, 1)}
        self.drawn: Config = _regression(dice) | {"first": _inspection(dice), "gap": gap}
        super().__init__(**self.drawn)


class RandomCoxVisits(CoxVisits):
    """Like `RandomCoxCase2`, with 2 to 8 visits. Visits may be missed or rounded, and some event times may be exact."""

    default_grid = RandomCoxCase2.default_grid

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 3)
        visits, jitter = dice.one_of(2, 3, 4, 6, 8), dice.between(0.3, 1)
        usual = 2.2 / visits
        self.drawn: Config = _regression(dice) | {
            "visits": visits,
            "gap": {"law": "uniform", "loc": round(usual * (1 - jitter), 3), "scale": round(2 * usual * jitter, 3)},
            "missed": dice.one_of(0, dice.between(0.1, 0.4)),
            "exact": dice.one_of(0, 0, dice.between(0.1, 0.6)),
            "resolution": _resolution(dice),
        }
        super().__init__(**self.drawn)


class RandomScheduledStatus(CurrentStatus):
    """Each subject comes to one visit of a schedule."""

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 4)
        schedule, resolution = _schedule(dice)
        event = _event_in_days(dice, schedule["visits"])
        self.drawn: Config = {"event": event, "inspection": schedule, "resolution": resolution}
        super().__init__(**self.drawn)


class RandomScheduledCauses(CompetingRisks):
    """Like `RandomScheduledStatus`, with two competing causes."""

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 5)
        schedule, resolution = _schedule(dice)
        ever, second = dice.one_of(1, dice.between(0.4, 0.95)), dice.scale(0.04, 0.5)
        self.drawn: Config = {
            "probabilities": [ever * (1 - second), ever * second],
            "events": [_law_in_days(dice, schedule["visits"]) for _ in range(2)],
            "inspection": schedule,
            "resolution": resolution,
        }
        super().__init__(**self.drawn)


class RandomScheduledCox(CoxSchedule):
    """Each subject is expected at every visit of a schedule, but may miss some."""

    def __init__(self, seed: int) -> None:
        dice = _Dice(seed, 6)
        schedule, resolution = _schedule(dice)
        conduct = {"missed": dice.one_of(0, dice.between(0.1, 0.4)), "resolution": resolution}
        self.drawn: Config = _regression(dice, schedule["visits"]) | schedule | conduct
        super().__init__(**self.drawn)
