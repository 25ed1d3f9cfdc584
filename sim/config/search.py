"""A search is a study that chooses its next replicates to answer a question. `vary` or `worst` asks for one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from estimators.common import checks
from estimators.errors import InputError
from sim.config.trees import Tree

SEARCH_KEYS = ("vary", "target", "worst", "within")
#: The replicates of each scenario in the first round, and the default of `replicates`.
FIRST_REPLICATES, MOST_REPLICATES = 128, 100_000
_FIRST_VALUES = 9
_ALWAYS_WHOLE = ("n", "bootstraps")


@dataclass(frozen=True)
class Worst:
    """Find the largest value of a rate over all scenarios and grid points."""

    measure: str
    within: float


@dataclass(frozen=True)
class Solve:
    """Find the value of `key` from `low` to `high` at which a measure equals `target`."""

    key: str
    low: float
    high: float
    measure: str
    target: float
    within: float

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int)

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 5 * self.low

    def scaled(self, value: float) -> float:
        """The scale on which the search spaces its values and fits its curve."""
        return math.log(value) if self.is_logarithmic else value

    def unscaled(self, position: float) -> float:
        return math.exp(position) if self.is_logarithmic else position

    def rounded(self, value: float, step: float) -> float:
        """A value in the range that has few digits, and differs from this one by at most half of `step`."""
        if self.is_whole:
            return int(min(max(round(value), self.low), self.high))
        return min(max(round(value, -math.floor(math.log10(step))), self.low), self.high) + 0.0

    def spread_between(self, low: float, high: float, count: int) -> list[float]:
        """Up to `count` values that are evenly spaced between these two."""
        first, step = self.scaled(low), (self.scaled(high) - self.scaled(low)) / (count + 1)
        values = [self.unscaled(first + k * step) for k in range(count + 1)]
        inner = {self.rounded(value, (value - before) / 4) for before, value in pairwise(values)}
        return sorted(value for value in inner if low < value < high)

    def first_values(self) -> list[float]:
        return [self.low, *self.spread_between(self.low, self.high, _FIRST_VALUES - 2), self.high]


def search_from(keys: Tree) -> Solve | Worst | None:
    """The search that these keys ask for, once `checked_keys` has accepted them."""
    if "worst" in keys:
        return Worst(keys["worst"], keys["within"])
    if "vary" in keys:
        ((key, (low, high)),), ((measure, target),) = keys["vary"].items(), keys["target"].items()
        return Solve(key, low, high, measure, target, keys["within"])
    return None


def checked_keys(tree: Tree, value_of: Callable[[str], Any]) -> Tree:
    """The keys of a config that define its search. `value_of` gives the config's own value of a dotted key."""
    keys = {key: tree[key] for key in SEARCH_KEYS if tree.get(key) not in (None, {})}
    if not keys.keys() & {"vary", "worst"}:
        for key in keys:
            raise InputError(f"{key} belongs to a search, so it needs `vary` or `worst` too")
        return {}
    if "worst" in keys:
        for key in keys.keys() & {"vary", "target"}:
            raise InputError(f"a study can have only one search, so it cannot have both worst and {key}")
        if not isinstance(keys["worst"], str):
            raise InputError(f"worst must name one rate, such as noncoverage, not {keys['worst']!r}")
        within: Any = keys.get("within", 0.01)
        if not (checks.is_number(within) and 0 < within < 0.5):
            raise InputError(f"within must be a number between 0 and 0.5, such as 0.01, not {within!r}")
        return keys | {"within": within}
    key, ends = _only_entry(keys["vary"], "vary must give one key and its range, as in vary.n=[5,200]")
    if not (isinstance(ends, list) and len(ends) == 2 and all(map(_is_finite, ends)) and ends[0] < ends[1]):
        raise InputError(f"vary.{key} must be a lowest and a highest number, such as [5,200], not {ends!r}")
    measure, target = _only_entry(keys.get("target"), "vary needs one target, as in target.rejection=0.8")
    if not _is_finite(target):
        raise InputError(f"target.{measure} must be a number, not {target!r}")
    if key in _ALWAYS_WHOLE:
        ends = [checks.whole_number(end, f"vary.{key}", 1, checks.MAX_SUBJECTS) for end in ends]
    within = keys.get("within", 0.5 if key in _ALWAYS_WHOLE else None)
    if not (_is_finite(within) and within > 0):
        raise InputError(f"within must be a positive number. It says how precisely {key} is to be found")
    # A range such as (0, 2) is often meant for an effect, and a whole number is seldom wanted to within 0.1.
    is_written_whole = all(isinstance(end, int) for end in ends) and not isinstance(value_of(key), float)
    if key not in _ALWAYS_WHOLE and not (is_written_whole and within >= 0.1):
        ends = [float(end) for end in ends]
    return {"vary": {key: ends}, "target": {measure: target}, "within": within}


def _only_entry(given: Any, message: str) -> tuple[str, Any]:
    """A nested dict is read as a dotted key."""
    if not (isinstance(given, dict) and len(given) == 1):
        raise InputError(message)
    ((key, value),) = given.items()
    if isinstance(value, dict):
        inner, value = _only_entry(value, message)
        return f"{key}.{inner}", value
    return str(key), value


def _is_finite(value: Any) -> bool:
    return checks.is_number(value) and math.isfinite(value)
