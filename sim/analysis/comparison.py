"""Which methods are best in each scenario, and which cannot be told apart from them.

All methods analyse the same samples, so each is compared with the best by their paired difference. The best is chosen
after the results are seen, so any pair could have been tested. The level therefore has Bonferroni's correction for all
the pairs.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from sim.config.plan import LISTED
from sim.analysis.extremes import is_more_than_chance
from sim.analysis.measures import is_a_band, null_holds
from sim.analysis.parts import Part
from sim.analysis.replicate_measures import SHARES, Measured, Replicates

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


class Standing(NamedTuple):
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
    standings: dict[str, Standing] = field(default_factory=dict)
    #: The methods that lack some of the replicates that the others have.
    incomplete: set[str] = field(default_factory=set)


#: The values of one scenario, by measure and method.
_Scenario = dict[str, dict[str, Value]]


def compare(cube: xr.Dataset, tidy: pd.DataFrame, prefix: str = "") -> list[Contest]:
    """`tidy` is the table of `summarise` for the estimand with this prefix."""
    if cube.sizes["method"] < 2 or tidy.empty:
        return []
    dims = [str(dim) for dim in cube[f"{prefix}truth"].dims if dim not in ("t", "replicate")]
    scenarios: dict[tuple[Any, ...], _Scenario] = defaultdict(lambda: defaultdict(dict))
    columns = (tidy[name].tolist() for name in (*dims, "measure", "method", "value", "mcse", "completed", "flag"))
    for *place, measure, method, value, mcse, replicates, flag in zip(*columns, strict=True):
        if not math.isnan(value):
            scenarios[tuple(place)][measure][method] = Value(value, mcse, replicates, flag == "high")
    parts = [(labels, part, scenarios[tuple(labels.values())]) for labels, part in Part.of(cube).split(dims)]
    sizes, found = _Sizes(parts, prefix), []
    for labels, part, scenario in parts:
        contests = []
        for criterion, values, left_out in (*_of_intervals(part, prefix, scenario), *sizes.of_tests(labels, part, scenario)):
            if len(values) > 1:
                contests.append(_contest(labels, criterion, values, left_out))
        _decide(contests, part, prefix)
        found += contests
    return sorted(found, key=lambda contest: CRITERIA.index(contest.criterion))


#: A criterion, the values of the methods, and the reasons for which some of them may not win.
_Entry = tuple[Criterion, dict[str, Value], dict[str, str]]


def _of_intervals(part: Part, prefix: str, scenario: _Scenario) -> Iterator[_Entry]:
    """The entries for the intervals and the estimates. Bands promise more, so they are compared only with each other."""
    for are_bands, coverage, length in ((False, COVERAGE, LENGTH), (True, BAND_COVERAGE, BAND_LENGTH)):
        rates = {name: own for name, own in scenario[coverage.measure].items() if is_a_band(name) == are_bands}
        missing = {name for name, own in rates.items() if own.is_too_high}
        if rates and not are_bands:
            missing |= _missing_at_a_point(part, prefix)
        yield coverage, rates, {}
        yield length, {name: own for name, own in scenario["length"].items() if name in rates}, dict.fromkeys(missing, MISSES)
    for criterion in _OF_ESTIMATES:
        yield criterion, scenario[criterion.measure], {}


def _missing_at_a_point(part: Part, prefix: str) -> set[str]:
    """The methods whose worst point has a mark in the headline table."""
    rates, counts = part.read([f"{prefix}noncoverage", f"{prefix}point_completed"])
    if rates.shape[-1] == 1:
        return set()
    if f"{prefix}point_completed" not in part:  # in store format 1, every completed replicate has an interval
        counts = np.broadcast_to(part.read(["completed"])[0], rates.shape)
    by_method = zip(part["method"].tolist(), rates, counts, strict=True)
    return {name for name, own, trials in by_method if is_more_than_chance(own, trials, part.nominal)}


class _Sizes:
    """The scenarios in which the null hypothesis holds, with the methods whose size is too high there."""

    def __init__(self, parts: list[tuple[dict[str, Any], Part, _Scenario]], prefix: str) -> None:
        self._prefix = prefix
        self._too_high: list[set[str]] = []
        settings = []
        for labels, part, scenario in parts:
            if scenario["rejection"] and self._is_null(part):
                settings.append(self._settings(labels, part))
                self._too_high.append({name for name, own in scenario["rejection"].items() if own.is_too_high})
        self._nulls = np.array(settings)

    def of_tests(self, labels: dict[str, Any], part: Part, scenario: _Scenario) -> Iterator[_Entry]:
        """A rate is compared only if it is known to be a size or a power."""
        rates = scenario["rejection"]
        is_null = null_holds(part, self._prefix) if rates else np.empty(0)
        if not is_null.size:
            return
        if is_null.all():
            yield SIZE, rates, {}
        elif not self._too_high:
            yield UNCHECKED_POWER, rates, {}
        else:  # the sizes that count are those of the null scenarios that differ from this one in the fewest settings
            distances = (self._nulls != np.array(self._settings(labels, part))).sum(axis=1)
            nearest = np.flatnonzero(distances == distances.min())
            yield POWER, rates, {name: TOO_LARGE for k in nearest for name in self._too_high[k]}

    def _is_null(self, part: Part) -> bool:
        is_null = null_holds(part, self._prefix)
        return bool(is_null.size and is_null.all())

    @staticmethod
    def _settings(labels: dict[str, Any], part: Part) -> list[int]:
        own = {key: label for key, label in labels.items() if key != LISTED} | part.listed_settings()
        return [hash(repr(label)) for label in own.values()]


def _contest(labels: dict[str, Any], criterion: Criterion, values: dict[str, Value], left_out: dict[str, str]) -> Contest:
    contest, most = Contest(labels, criterion, values), max(own.replicates for own in values.values())
    for name, own in values.items():
        if name in left_out:
            contest.standings[name] = Standing(LEFT_OUT, left_out[name])
        elif own.replicates < FEWEST_REPLICATES:
            contest.standings[name] = Standing(LEFT_OUT, TOO_FEW)
        elif math.isinf(own.value):
            contest.standings[name] = Standing(LEFT_OUT, INFINITE)
        if own.replicates < most:
            contest.incomplete.add(name)
    return contest


def _decide(contests: list[Contest], part: Part, prefix: str) -> None:
    """Fill in the standings. Contests that have the same leader share one pass over the replicates."""
    replicates, methods = Replicates(part, prefix), part["method"].tolist()
    grid = [np.ones(part.cube.sizes["t"] if "t" in part.dims(f"{prefix}lower") else 1, bool)]
    failing = {name for name, failed in zip(methods, part["failed"], strict=True) if failed}
    waiting: dict[str, list[_Judge]] = defaultdict(list)
    for contest in contests:
        contest.incomplete |= failing
        judge = _Judge(contest, part, is_point=grid[0].size == 1)
        if len(judge.rivals) == 1:
            contest.standings[judge.rivals[0]] = Standing(BEST)
        elif judge.rivals:
            waiting[min(judge.rivals, key=judge.badness)].append(judge)
    while waiting:
        leader, judges = waiting.popitem()
        measures = [judge.contest.criterion.measure for judge in judges]
        paired = replicates.measured(measures, grid, methods.index(leader), anywhere=False)
        for judge, measure in zip(judges, measures, strict=True):
            if (better := judge.judge(leader, _by_method(paired[measure], methods))) is not None:
                waiting[better].append(judge)


def _by_method(paired: Measured, methods: list[str]) -> dict[str, Value]:
    columns = (array[:, 0].tolist() for array in paired)
    return {name: Value(*own) for name, *own in zip(methods, *columns, strict=True)}


class _Judge:
    def __init__(self, contest: Contest, part: Part, is_point: bool) -> None:
        self.contest, aim = contest, contest.criterion.aim
        self.rivals = [name for name in contest.values if name not in contest.standings]
        self._target = {"zero": 0.0, "nominal": part.nominal, "alpha": part.alpha}.get(aim)
        self._sign = -1 if aim == "highest" else 1
        measure = contest.criterion.measure
        self._is_count = measure in SHARES and (is_point or measure == "simultaneous_noncoverage")
        self._leaders: set[str] = set()

    def badness(self, method: str) -> float:
        value = self.contest.values[method].value
        return self._sign * value if self._target is None else abs(value - self._target)

    def judge(self, leader: str, differences: dict[str, Value]) -> str | None:
        """Give the standings, or return a method that is to lead instead.

        A method that fails on the hard samples can have the best value, and still be worse on the samples that it
        shares with another.
        """
        self._leaders.add(leader)
        standings, excesses = {leader: Standing(BEST)}, {}
        for name in self.rivals:
            if name != leader:
                standings[name], excesses[name] = self._against(leader, name, differences[name])
        better = [name for name, excess in excesses.items() if excess < 0 and name not in self._leaders]
        if better:
            return min(better, key=lambda name: excesses[name])
        self.contest.standings |= standings
        return None

    def _against(self, leader: str, name: str, paired: Value) -> tuple[Standing, float]:
        """The method's standing, and by how much it is worse than the leader on the samples that both have."""
        ours, theirs = self.contest.values[name], self.contest.values[leader]
        if paired.replicates < FEWEST_REPLICATES:
            return Standing(LEFT_OUT, TOO_FEW), 0
        noise = _ROUNDING * (abs(theirs.value) + np.nan_to_num(theirs.mcse))
        if abs(paired.value) <= noise and not paired.mcse > noise:
            return Standing(BEST), 0
        pairs = math.comb(len(self.rivals), 2)
        critical = stdtrit(paired.replicates - 1, 1 - 0.025 / pairs)
        # For counts, this is McNemar's continuity correction. Without it, four samples would decide.
        is_clear = abs(paired.value) - (1 / paired.replicates if self._is_count else 0) > critical * paired.mcse
        excess = self._sign * paired.value
        if self._target is not None:
            # |a| > |b| exactly if a − b and a + b have the same sign, so both signs must be clear.
            total = ours.value + theirs.value - 2 * self._target
            excess = float(np.sign(total)) * paired.value
            is_clear &= abs(total) > critical * _error_of_sum(ours, theirs, paired)
        return Standing(WORSE if is_clear and excess > 0 else LEVEL, "", paired.value, paired.mcse), excess


def _error_of_sum(one: Value, other: Value, difference: Value) -> float:
    """It follows from the error of the difference if all three use the same replicates. Otherwise this is a bound."""
    if one.replicates == other.replicates == difference.replicates:
        return math.sqrt(max(2 * one.mcse**2 + 2 * other.mcse**2 - difference.mcse**2, 0))
    return one.mcse + other.mcse
