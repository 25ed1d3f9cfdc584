"""Which methods are best in each scenario, and which cannot be told apart from them.

All methods analyse the same samples, so each is compared with the best by their paired difference. The best is chosen
after the results are seen, so any pair could have been tested. The level therefore has Bonferroni's correction for all
the pairs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from sim.analysis.extremes import is_more_than_chance
from sim.analysis.measures import is_a_band, null_holds
from sim.analysis.parts import Part, PartGroup
from sim.analysis.replicate_measures import SHARES, Replicates
from sim.config.plan import LISTED

#: With fewer replicates, the Monte Carlo error of a difference is itself too uncertain.
FEWEST_REPLICATES = 20
#: A difference below this share of the values is a rounding error.
_ROUNDING = 1e-10

BEST, LEVEL, WORSE, LEFT_OUT = "best", "level", "worse", "left out"
MISSES, TOO_LARGE, TOO_FEW, INFINITE = "misses too often", "size too high", "too few replicates", "infinite"


class Criterion(NamedTuple):
    measure: str
    #: Which value is best: "lowest", "highest", or the closest to "zero", "nominal" or "alpha".
    aim: str
    #: What is added to the measure's title, and the aim in words.
    qualifier: str
    words: str


_NOMINAL, _SHORTEST = "closest to the nominal rate", "shortest among the methods that do not miss too often"
COVERAGE = Criterion("noncoverage", "nominal", "", _NOMINAL)
BAND_COVERAGE = Criterion("simultaneous_noncoverage", "nominal", "bands", _NOMINAL)
LENGTH = Criterion("length", "lowest", "", _SHORTEST)
BAND_LENGTH = Criterion("length", "lowest", "bands", _SHORTEST)
_OF_ESTIMATES = (
    Criterion("bias", "zero", "", "closest to 0"),
    Criterion("empirical_se", "lowest", "", "lowest"),
    Criterion("mse", "lowest", "", "lowest"),
    Criterion("relative_error_model_se", "zero", "", "closest to 0"),
)
SIZE = Criterion("rejection", "alpha", "size", "closest to the significance level, where the null hypothesis holds")
POWER = Criterion("rejection", "highest", "power", "highest among the methods whose size is not too high")
UNCHECKED_POWER = Criterion("rejection", "highest", "power, size unknown", "highest, but no scenario shows the sizes")
CRITERIA = (COVERAGE, BAND_COVERAGE, LENGTH, BAND_LENGTH, *_OF_ESTIMATES, SIZE, POWER, UNCHECKED_POWER)


class Value(NamedTuple):
    value: float
    mcse: float
    replicates: float
    is_too_high: bool = False


class Placing(NamedTuple):
    place: str
    #: Why the method is left out.
    reason: str = ""
    #: Its paired difference from the best, with the Monte Carlo error.
    difference: float = math.nan
    mcse: float = math.nan


@dataclass
class Contest:
    """One criterion in one scenario."""

    labels: dict[str, Any]
    criterion: Criterion
    #: The methods that have this measure.
    values: dict[str, Value]
    standings: dict[str, Placing] = field(default_factory=dict)
    #: The methods that lack some of the replicates that the others have.
    incomplete: set[str] = field(default_factory=set)


class _Scenario(NamedTuple):
    labels: dict[str, Any]
    part: Part
    #: By measure and method.
    values: dict[str, dict[str, Value]]
    #: 1, 0 or NaN; see `null_holds`.
    null_holds: float


def compare(cube: xr.Dataset, tidy: pd.DataFrame, prefix: str = "") -> list[Contest]:
    """`tidy` is the table of `summarise` for the estimand with this prefix."""
    if cube.sizes["method"] < 2 or tidy.empty:
        return []
    dims = [str(dim) for dim in cube[f"{prefix}truth"].dims if dim not in ("t", "replicate")]
    values: dict[tuple[Any, ...], dict[str, dict[str, Value]]] = defaultdict(lambda: defaultdict(dict))
    columns = (tidy[name].tolist() for name in (*dims, "measure", "method", "value", "mcse", "completed", "flag"))
    for *place, measure, method, value, mcse, replicates, flag in zip(*columns, strict=True):
        if not math.isnan(value):
            values[tuple(place)][measure][method] = Value(value, mcse, replicates, flag == "high")
    places = list(Part.of(cube).split(dims))
    group = PartGroup([part for _, part in places])
    holds = np.concatenate([null_holds(own, prefix)[:: own.methods] for own in group.in_memory()])
    found = [
        _Scenario(labels, part, values[tuple(labels.values())], null)
        for (labels, part), null in zip(places, holds, strict=True)
    ]
    sizes = _Sizes(found)
    contests = {}
    for scenario in found:
        entries = (*_of_intervals(scenario, prefix), *sizes.of_tests(scenario))
        contests[scenario.part] = [_contest(scenario, *entry) for entry in entries if len(entry[1]) > 1]
    for own in group.in_memory():
        _decide([contests[part] for part in own.parts], own, prefix)
    return sorted(chain(*contests.values()), key=lambda contest: CRITERIA.index(contest.criterion))


#: A criterion, the values of the methods, and the reasons for which some of them may not win.
_Entry = tuple[Criterion, dict[str, Value], dict[str, str]]


def _of_intervals(scenario: _Scenario, prefix: str) -> Iterator[_Entry]:
    """The entries for intervals and estimates. Bands promise more, so they are compared only with each other."""
    for are_bands, coverage, length in ((False, COVERAGE, LENGTH), (True, BAND_COVERAGE, BAND_LENGTH)):
        rates = {name: own for name, own in scenario.values[coverage.measure].items() if is_a_band(name) == are_bands}
        missing = {name for name, own in rates.items() if own.is_too_high}
        if rates and not are_bands:
            missing |= _missing_at_a_point(scenario.part, prefix)
        lengths = {name: own for name, own in scenario.values["length"].items() if name in rates}
        yield coverage, rates, {}
        yield length, lengths, dict.fromkeys(missing, MISSES)
    for criterion in _OF_ESTIMATES:
        yield criterion, scenario.values[criterion.measure], {}


def _missing_at_a_point(part: Part, prefix: str) -> set[str]:
    """The methods whose worst point is too high, by the rule of the headline table."""
    if _points(part, prefix) == 1:
        return set()
    counted = f"{prefix}point_completed" if f"{prefix}point_completed" in part else "completed"  # as in store format 1
    rates, counts = np.broadcast_arrays(*PartGroup([part]).read([f"{prefix}noncoverage", counted]))
    by_method = zip(part["method"].tolist(), rates, counts, strict=True)
    return {name for name, own, trials in by_method if is_more_than_chance(own, trials, part.nominal)}


def _points(part: Part, prefix: str) -> int:
    return part.cube.sizes["t"] if "t" in part.dims(f"{prefix}lower") else 1


class _Sizes:
    """The scenarios in which the null hypothesis holds, with the methods whose size is too high there."""

    def __init__(self, scenarios: list[_Scenario]) -> None:
        nulls = [own for own in scenarios if own.null_holds == 1 and own.values["rejection"]]
        self._settings = np.array([_settings(own) for own in nulls])
        self._too_high = [[name for name, size in own.values["rejection"].items() if size.is_too_high] for own in nulls]

    def of_tests(self, scenario: _Scenario) -> Iterator[_Entry]:
        """A rate is compared only if it is known to be a size or a power."""
        rates = scenario.values["rejection"]
        if scenario.null_holds == 1:
            yield SIZE, rates, {}
        elif scenario.null_holds == 0 and not self._too_high:
            yield UNCHECKED_POWER, rates, {}
        elif scenario.null_holds == 0:
            # The sizes that count are those of the null scenarios that differ from this one in the fewest settings.
            distances = (self._settings != _settings(scenario)).sum(axis=1)
            nearest = np.flatnonzero(distances == distances.min())
            yield POWER, rates, {name: TOO_LARGE for k in nearest for name in self._too_high[k]}


def _settings(scenario: _Scenario) -> list[int]:
    """A number for the value of each setting."""
    own = {key: label for key, label in scenario.labels.items() if key != LISTED} | scenario.part.listed_settings()
    return [hash(repr(label)) for label in own.values()]


def _contest(scenario: _Scenario, criterion: Criterion, values: dict[str, Value], left_out: dict[str, str]) -> Contest:
    contest, most = Contest(scenario.labels, criterion, values), max(own.replicates for own in values.values())
    failed = dict(zip(scenario.part["method"].tolist(), scenario.part["failed"].tolist(), strict=True))
    for name, own in values.items():
        if name in left_out:
            contest.standings[name] = Placing(LEFT_OUT, left_out[name])
        elif own.replicates < FEWEST_REPLICATES:
            contest.standings[name] = Placing(LEFT_OUT, TOO_FEW)
        elif math.isinf(own.value):
            contest.standings[name] = Placing(LEFT_OUT, INFINITE)
        if own.replicates < most or failed[name]:
            contest.incomplete.add(name)
    return contest


def _decide(contests: list[list[Contest]], group: PartGroup, prefix: str) -> None:
    """Fill in the standings. Each pass over the replicates judges one contest per scenario and measure."""
    methods, grid = group.first["method"].tolist(), np.ones(_points(group.first, prefix), bool)
    waiting = []
    for k, (own, part) in enumerate(zip(contests, group.parts, strict=True)):
        for contest in own:
            rivals = [name for name in contest.values if name not in contest.standings]
            if len(rivals) == 1:
                contest.standings[rivals[0]] = Placing(BEST)
            elif rivals:
                waiting.append((k, _Judge(contest, rivals, part, is_point=grid.size == 1)))
    while waiting:
        now = {(k, judge.measure): judge for k, judge in waiting}
        leaders = {measure: [0] * len(contests) for _, measure in now}
        for (k, measure), judge in now.items():
            leaders[measure][k] = methods.index(judge.leader)
        paired = Replicates(group, prefix).measured(list(leaders), [grid], leaders, anywhere=False)
        for (k, measure), judge in now.items():
            columns = (own[k * len(methods) : (k + 1) * len(methods), 0].tolist() for own in paired[measure])
            judge.judge({name: Value(*own) for name, *own in zip(methods, *columns, strict=True)})
        waiting = [(k, judge) for k, judge in waiting if judge.leader not in judge.contest.standings]


class _Judge:
    """Decides a contest between these rivals. The method with the best value is the first leader."""

    def __init__(self, contest: Contest, rivals: list[str], part: Part, is_point: bool) -> None:
        self.contest, self.measure, aim = contest, contest.criterion.measure, contest.criterion.aim
        self._rivals, self._former = rivals, set[str]()
        self._target = getattr(part, aim) if aim in ("nominal", "alpha") else 0.0 if aim == "zero" else None
        self._sign = -1 if aim == "highest" else 1
        self._is_count = self.measure in SHARES and (is_point or self.measure == "simultaneous_noncoverage")
        self.leader = min(rivals, key=self._badness)

    def _badness(self, method: str) -> float:
        value = self.contest.values[method].value
        return self._sign * value if self._target is None else abs(value - self._target)

    def judge(self, differences: dict[str, Value]) -> None:
        """Fill in the standings, or else choose another leader.

        A method that fails on the hard samples can have the best value, and still be worse on the samples that it
        shares with another.
        """
        self._former.add(self.leader)
        standings, excesses = {self.leader: Placing(BEST)}, {}
        for name in self._rivals:
            if name != self.leader:
                standings[name], excesses[name] = self._against(name, differences[name])
        better = [name for name, excess in excesses.items() if excess < 0 and name not in self._former]
        if better:
            self.leader = min(better, key=lambda name: excesses[name])
        else:
            self.contest.standings |= standings

    def _against(self, name: str, paired: Value) -> tuple[Placing, float]:
        """The method's standing, and by how much it is worse than the leader on the samples that both have."""
        ours, theirs = self.contest.values[name], self.contest.values[self.leader]
        if paired.replicates < FEWEST_REPLICATES:
            return Placing(LEFT_OUT, TOO_FEW), 0
        noise = _ROUNDING * (abs(theirs.value) + (theirs.mcse if math.isfinite(theirs.mcse) else 0))
        if abs(paired.value) <= noise and not paired.mcse > noise:
            return Placing(BEST), 0
        pairs = math.comb(len(self._rivals), 2)
        critical = float(stdtrit(paired.replicates - 1, 1 - 0.025 / pairs))
        # For counts, this is McNemar's continuity correction. Without it, four samples would decide.
        is_clear = abs(paired.value) - (1 / paired.replicates if self._is_count else 0) > critical * paired.mcse
        excess = self._sign * paired.value
        if self._target is not None:
            # |a| > |b| exactly if a − b and a + b have the same sign, so both signs must be clear.
            total = ours.value + theirs.value - 2 * self._target
            excess = float(np.sign(total)) * paired.value
            is_clear &= abs(total) > critical * _error_of_sum(ours, theirs, paired)
        return Placing(WORSE if is_clear and excess > 0 else LEVEL, "", paired.value, paired.mcse), excess


def _error_of_sum(one: Value, other: Value, difference: Value) -> float:
    """It follows from the error of the difference if all three use the same replicates. Otherwise this is a bound."""
    if one.replicates == other.replicates == difference.replicates:
        return math.sqrt(max(2 * one.mcse**2 + 2 * other.mcse**2 - difference.mcse**2, 0))
    return one.mcse + other.mcse
