"""A reading: which name in a method's result became which part, what covsim made itself, and what it did not use.

Every call of a user's method has a reading. The store counts them, so that tables can say how their numbers were made.
"""

import json
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

#: What covsim did with a result. Stores keep these words.
NORMAL_INTERVAL, T_INTERVAL = "normal interval", "t interval"
WALD_TEST, WALD_TEST_OF_ZERO, TEST_FROM_LIMITS = "wald test", "wald test of 0", "test from limits"
#: The study asks for a test, but the method has only limits, and their level is not 1 − alpha.
NO_TEST_AT_ALPHA = "no test at alpha"
#: The test is the method's own `reject`, and the study has not told it a significance level.
UNKNOWN_LEVEL = "unknown level"
#: The values were taken in their order: because they have no names, although they have names, or because the truth has
#: no labels to match theirs with.
UNNAMED_VALUES, UNREAD_NAMES, UNMATCHED_LABELS = "unnamed values", "unread names", "unmatched labels"
#: The replicate was computed by a release that did not save readings.
UNRECORDED = "unrecorded"

#: Why a shipped method failed. Before store format 4, this was also recorded for a user's method that gave an estimate
#: without limits, or an infinite estimate.
NO_INTERVAL = "no point has an interval: a limit is NaN, or the estimate is not finite"
_MOST_NAMES = 100


class ResultReading(NamedTuple):
    """How a result was read, for one or more estimands."""

    #: Each part that the method gave, with where it came from, such as ("se", "`std.error`").
    sources: tuple[tuple[str, str], ...] = ()
    made: tuple[str, ...] = ()
    #: The further names: those that became outputs, and those that are not stored.
    stored: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    #: The prefix of the estimand's variables.
    prefix: str = ""
    #: The named estimands that were read like this. It is empty if all were.
    estimands: tuple[str, ...] = ()
    #: The names of the values that look like whole results, but were not declared with `_returns_`.
    inner_results: tuple[str, ...] = ()

    @property
    def unused(self) -> tuple[str, ...]:
        return (*self.stored, *self.left_out)

    def without_unused(self) -> "ResultReading":
        return self._replace(stored=(), left_out=(), inner_results=())

    def with_unused_of(self, other: "ResultReading") -> "ResultReading":
        return self._replace(
            stored=_union(self.stored, other.stored),
            left_out=_union(self.left_out, other.left_out),
            inner_results=_union(self.inner_results, other.inner_results),
        )

    def to_json(self) -> dict[str, Any]:
        filled = {name: value for name, value in self._asdict().items() if value}
        return filled | {"sources": dict(self.sources)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "ResultReading":
        lists = {
            name: tuple(stored.get(name, ())) for name in ("made", "stored", "left_out", "estimands", "inner_results")
        }
        return cls(tuple(stored["sources"].items()), prefix=stored.get("prefix", ""), **lists)


def as_text(readings: Iterable[ResultReading]) -> str:
    """The readings of one call, as workers send them and the journal keeps them."""
    return json.dumps([reading.to_json() for reading in readings], separators=(",", ":"))


@lru_cache(maxsize=256)
def from_text(text: str) -> tuple[ResultReading, ...]:
    return tuple(map(ResultReading.from_json, json.loads(text)))


def _union(one: tuple[str, ...], other: tuple[str, ...]) -> tuple[str, ...]:
    """It is sorted, so that it does not depend on the order in which blocks arrive."""
    return tuple(sorted({*one, *other})[:_MOST_NAMES])
