"""Checking that the replicates of a stack do not depend on each other.

A method is called on a whole stack, and again on pairs of its rows. Each row must keep its result. But random numbers
move between rows when a stack changes. So for a random result, half of the rows are replaced instead, and the others
must stay within what another seed changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from estimators.common.types import Floats, Ints
from sim.calls import samples, stacked
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import APPLYING, DRAWING, IDLE, CallClock
from sim.calls.outcomes import Batch, Call
from sim.calls.samples import ONLY_AS_A_STACK, Stack
from sim.calls.scenario import Scenario
from sim.designs.stacks import StackError, row_means
from sim.studies.protocol import ContractError

#: The rows that are compared in pairs, unless that takes too long. A decision may change in only a few of them.
_MOST_ROWS, _MOST_SECONDS = 1024, 0.5
#: With these numbers of rows, chance hardly ever makes a random result look dependent.
_RANDOM_ROWS, _CHANGED_ROWS = 32, 24
_SEEDS = 4
_ADVICE = (
    "In a vectorised function the first axis is the replicate. Look for a missing `axis`, as in x.mean() for "
    "x.mean(axis=-1), for a missing keepdims=True, and for len(x), which is the number of replicates"
)
_ADVICE_IN_R = "A stack has a row per replicate. Look for mean(x) in place of rowMeans(x), and for length(x) or nrow(x)"

#: What a method has returned and its scores have given, by name, with a row per replicate.
Values = dict[str, Floats]


class StackFacts(NamedTuple):
    #: Why the method's results are wrong, and what else the user should know.
    mistake: str | None = None
    note: str | None = None


def checked(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """One outcome, whose value is the `StackFacts` of the call's method."""
    ((_, name),), began, facts = calls, clock.wall(), StackFacts()
    size = scenario.stack_sizes[name]
    scenario = replace(scenario, scores={key: own for key, own in scenario.scores.items() if own.is_vectorised})
    size = max(size, _RANDOM_ROWS) if size >= 8 else 2 * size
    with collecting_warnings(clock) as heard:
        for first in range(0, max(_MOST_ROWS, size), size):
            try:
                stack = samples.stack(scenario, first, size, heard, partial(clock.point_at, 0, DRAWING))
            except StackError as error:
                facts = StackFacts(f"{error}. A method that is not vectorised can take such samples")
                break
            found = _Trial(scenario, name, stack, clock, heard).facts(is_first=not first)
            facts = StackFacts(found.mistake, facts.note or found.note)
            if facts.mistake or clock.wall() > began + _MOST_SECONDS:
                break
    clock.point_at(0, IDLE)
    yield Batch(1, [facts], seconds=clock.wall() - began)


def shared_in_stacks(means: Sequence[Floats]) -> str | None:
    """A mistake, if a design's replicates depend on their stack or neighbour. `means` are those of `row_means`."""
    if len(means) < 2 or len({own.shape[1:] for own in means}) > 1 or not means[0].size:
        return None
    from scipy import stats

    for columns in zip(*(own.T for own in means), strict=True):
        joined = np.concatenate(columns)
        if np.ptp(joined[1:-1]) == 0:
            continue
        if stats.kruskal(*columns).pvalue < 1e-12 or stats.kendalltau(joined[1:], joined[:-1]).pvalue < 1e-12:
            return (
                "the replicates of a stack are not independent, because they share a random value. Draw each random "
                "value `size` times, once for each replicate, and compute nothing along the first axis"
            )
    return None


class _Trial:
    def __init__(self, scenario: Scenario, name: str, stack: Stack, clock: CallClock, heard: list[str]) -> None:
        self._scenario, self._name, self._stack, self._clock, self._heard = scenario, name, stack, clock, heard
        self._advice = _ADVICE_IN_R if scenario.methods[name].is_in_r else _ADVICE
        #: Why the latest call failed, if it did so for its size or its shape, and not because of some replicate.
        self._problem: str | None = None

    def facts(self, is_first: bool) -> StackFacts:
        rows = np.arange(len(self._stack.replicates))
        if len(rows) < 3:
            return StackFacts()
        for tried in (rows[:_RANDOM_ROWS], rows[1:_RANDOM_ROWS]):  # one size may be the length of another axis
            if is_first and all(self._fails_only_as_a_stack(tried, seed) for seed in range(_SEEDS)):
                return StackFacts(f"{self._problem}. {self._advice}")
        base, noise = self._base(rows)
        is_random = any(own.any() for own in noise.values())
        mistake = self._in_pairs(rows, base, noise, is_random)
        if mistake is None and is_random and is_first and len(rows) >= _RANDOM_ROWS:
            return self._with_replaced_rows(rows[:_RANDOM_ROWS])
        return StackFacts(mistake)

    def _base(self, rows: Ints) -> tuple[Values, Values]:
        """The values, and the most that another seed changes each column."""
        base, again, reseeded = (self._values(rows, seed) for seed in (0, 0, 1))
        # A value that differs with the same seed, as a timing does, shows nothing.
        base = {key: own for key, own in base.items() if not _changes(own, again.get(key)).any()}
        return base, {key: _changes(own, reseeded.get(key)).max(axis=0) for key, own in base.items()}

    def _in_pairs(self, rows: Ints, base: Values, noise: Values, is_random: bool) -> str | None:
        paired, deadline = {key: own.copy() for key, own in base.items()}, self._clock.wall() + _MOST_SECONDS
        pairs = np.array_split(rows, len(rows) // 2)
        for pair in pairs:
            found = self._values(pair, 0)
            for key, own in paired.items():
                own[pair] = found[key] if key in found and found[key].shape == own[pair].shape else np.nan
            if pair[0] > _RANDOM_ROWS and self._clock.wall() > deadline:
                break
        for key, own in base.items():
            changes = np.where(noise[key] > 0, 0, _changes(own, paired[key]))
            if np.count_nonzero(changes, axis=0).max(initial=0) >= _CHANGED_ROWS:
                return self._dependence(key, changes)
            if changes.any() and not is_random:
                pair = next(pair for pair in pairs if changes[pair].any())
                if self._is_certain(key, pair):
                    return self._dependence(key, changes)
        return None

    def _is_certain(self, key: str, pair: Ints) -> bool:
        """A decision may be random, although one other seed has not changed it."""
        found = [self._values(pair, seed).get(key, np.zeros(0)).tobytes() for seed in range(_CHANGED_ROWS)]
        return len(set(found)) == 1

    def _with_replaced_rows(self, rows: Ints) -> StackFacts:
        """Copies of the most extreme samples change a pooled value the most."""
        (base, noise), means = self._base(rows), row_means(self._stack.taken(rows).sample)
        ordered = np.argsort(means[:, 0]) if means.size else rows
        for parity, copied in enumerate(ordered[[0, -1]]):
            is_kept = rows % 2 == parity
            varied = self._values(np.where(is_kept, rows, copied), 0)
            for key, own in base.items():
                changes = _changes(own, varied.get(key))[is_kept]
                if ((changes > noise[key]).mean(axis=0) >= 0.75).any():
                    return StackFacts(self._dependence(key, changes))
        copies, reseeded = self._values(0 * rows, 0), self._values(0 * rows, 1)
        moved = [
            key for key in base.keys() & copies.keys() if _changes(copies[key], reseeded.get(key)).all(axis=0).any()
        ]
        if not moved or any(_changes(copies[key], copies[key][::-1]).any() for key in moved):
            return StackFacts()
        return StackFacts(
            note="it seems to use the same random numbers for all the replicates of a stack. They are then not "
            "independent, so the Monte Carlo errors can be too small. Draw random numbers for each replicate"
        )

    def _dependence(self, key: str, changes: Floats) -> str:
        size = f" (by up to {changes.max():.2g})" if np.isfinite(changes.max()) else ""
        return (
            f"{key} of a replicate changes{size} when other replicates of its stack are replaced or left out. "
            f"{self._advice}. An `if` or a stopping rule for the whole stack can also cause this. "
            f"If it does not matter, add unchecked={self._name}"
        )

    def _fails_only_as_a_stack(self, rows: Ints, seed: int) -> bool:
        self._values(rows, seed)
        return self._problem is not None

    def _values(self, rows: Ints, seed: int) -> Values:
        scenario, name, places = self._scenario, self._name, np.arange(len(rows))
        stack = replace(self._stack.taken(rows), replicates=seed * _MOST_ROWS + places)
        outcomes = stacked.Outcomes(Batch.blank(len(rows), scenario.layout.width))
        before_each = partial(self._clock.point_at, 0, APPLYING)
        pieces = stacked.applied(scenario, name, stack, self._heard, before_each)
        stacked.record(scenario, name, stack, pieces, places, outcomes, self._heard, before_each)
        said = [text for piece in pieces for text in piece.warnings if text.startswith(ONLY_AS_A_STACK)]
        self._problem = said[0] if said and all(piece.error is None for piece in pieces) else None
        if len(outcomes.errors) == len(rows) and all(
            isinstance(own, ContractError) for own in outcomes.errors.values()
        ):
            self._problem = str(outcomes.errors[0])
        found: Values = {}
        for piece in pieces:
            wanted = scenario.methods[name].returned_as
            result = piece.value.get(wanted) if wanted and piece.error is None else piece.value
            for key, values in _numbers_in(result, len(piece.rows), ()):
                own = found.setdefault(f"the {key}", np.full((len(rows), values.shape[1]), np.nan))
                own[piece.rows] = values if values.shape[1] == own.shape[1] else np.nan
        for key, values in outcomes.batch.outputs.items():
            if f"the {key}" not in found and scenario.scores:
                found[f"the score {key}"] = values.reshape(len(rows), -1)
        return found | {"the failure": 1.0 * np.isin(places, list(outcomes.batch.failures))[:, None]}


def _numbers_in(result: Any, size: int, names: tuple[Any, ...]) -> Iterator[tuple[str, Floats]]:
    """All that it has for each replicate, even what only a score reads."""
    if isinstance(result, dict):
        for name, value in result.items():
            yield from _numbers_in(value, size, (name, *names))
    elif isinstance(result, np.ndarray) and result.dtype.kind in "biuf" and result.size:
        values = np.ma.filled(result.astype(np.float64), np.nan)
        if values.size == 1 or values.shape[0] == size:
            yield " of ".join(map(str, names)), values.reshape(1 if values.size == 1 else size, -1)


def _changes(values: Floats, others: Floats | None) -> Floats:
    """How much each value differs. It is 0 below a hundredth of the spread, as after one more iteration of a fit."""
    others = others if others is not None and others.shape == values.shape else np.full_like(values, np.nan)
    is_same = (values == others) | (np.isnan(values) & np.isnan(others))
    if is_same.all():
        return np.zeros(values.shape)
    finite = np.ma.masked_invalid(values)
    spread, sizes = np.ma.median(abs(finite - np.ma.median(finite, axis=0)), axis=0).filled(0), abs(finite).filled(0)
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(abs(values - others), nan=np.inf, posinf=np.inf)
    return np.where(is_same | (changes <= 0.01 * spread + 1e-10 * sizes + 1e-14 * sizes.max()), 0, changes)
