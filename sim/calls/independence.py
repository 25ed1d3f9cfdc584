"""Checking that a vectorised method gives each replicate a result that does not depend on the rest of its stack.

The method is called on a small stack, and again after some rows have been replaced or removed. The rows that have
stayed in place must keep their results. Random numbers may move between rows then, so a random result must only stay
within what another seed changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.common.types import Flags, Floats, Ints
from sim.calls import samples, stacked
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import APPLYING, DRAWING, IDLE, CallClock
from sim.calls.outcomes import Batch, Call
from sim.calls.samples import ONLY_AS_A_STACK, Stack
from sim.calls.scenario import Scenario
from sim.designs.stacks import StackError, row_means

#: With this many rows, chance explains a random result's dependence in fewer than one of a million checks.
_ROWS = 32
_SEEDS = 4
_ADVICE = (
    "In a vectorised function the first axis is the replicate. Look for a missing `axis`, as in x.mean() for "
    "x.mean(axis=-1), for a missing keepdims=True, and for len(x), which is the number of replicates"
)
_ADVICE_IN_R = "A stack has a row per replicate. Look for mean(x) in place of rowMeans(x), and for length(x) or nrow(x)"


class StackFacts(NamedTuple):
    #: Why the method's results are wrong, and what else the user should know.
    mistake: str | None = None
    note: str | None = None


def checked(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """One outcome, whose value is the `StackFacts` of the call's method."""
    ((_, name),), began = calls, clock.wall()
    size = _ROWS if scenario.stack_sizes[name] >= 8 else 2 * scenario.stack_sizes[name]
    scenario = replace(scenario, scores={key: own for key, own in scenario.scores.items() if own.is_vectorised})
    with collecting_warnings(clock) as heard:
        try:
            stack = samples.stack(scenario, 0, size, heard, partial(clock.point_at, 0, DRAWING))
            facts = _Trial(scenario, name, stack, clock, heard).facts()
        except StackError as error:
            facts = StackFacts(f"{error}. A method that is not vectorised can take such samples")
    clock.point_at(0, IDLE)
    yield Batch(1, [facts], seconds=clock.wall() - began)


def shared_in_stacks(means: Sequence[Floats]) -> str | None:
    """A mistake, if a design's stacks differ more than their rows explain. `means` has the `row_means` of each."""
    if len(means) < 2 or len({own.shape[1:] for own in means}) > 1 or not means[0].size:
        return None
    from scipy import stats

    for columns in zip(*(own.T for own in means), strict=True):
        if np.ptp(np.concatenate(columns)) > 0 and stats.kruskal(*columns).pvalue < 1e-12:
            return (
                "the replicates of a stack are not independent, because they share a random value. Draw each random "
                "value `size` times, once for each replicate"
            )
    return None


class _Trial:
    def __init__(self, scenario: Scenario, name: str, stack: Stack, clock: CallClock, heard: list[str]) -> None:
        self._scenario, self._name, self._stack, self._heard = scenario, name, stack, heard
        self._before_each = partial(clock.point_at, 0, APPLYING)
        self._advice = _ADVICE_IN_R if scenario.methods[name].is_in_r else _ADVICE

    def facts(self) -> StackFacts:
        everything = np.arange(len(self._stack.replicates))
        for tried in (everything, everything[1:]):  # one size may happen to be the length of another axis
            problems = (_only_as_a_stack(self._outcomes(tried, seed)) for seed in range(_SEEDS))
            if (problem := next(problems)) and all(problems):
                return StackFacts(f"{problem}. {self._advice}")
        rows = np.delete(everything, list(self._outcomes(everything).failures))
        if len(rows) < 2:
            return StackFacts()
        base, again, reseeded = (self._values(rows, seed) for seed in (0, 0, 1))
        # A value that differs with the same seed, as a timing does, shows nothing.
        base = {key: own for key, own in base.items() if not _changes(own, again.get(key)).any()}
        noise = {key: _changes(own, reseeded.get(key)).max(axis=0) for key, own in base.items()}
        is_random, places = any(own.any() for own in noise.values()), np.arange(len(rows))
        means = row_means(self._stack.taken(rows).sample)
        for index in _variations(np.argsort(means[:, 0]) if means.size else places, is_random):
            kept, varied = np.flatnonzero(index == np.arange(len(index))), self._values(rows[index], 0)
            kept = kept[kept < len(rows)]
            for key, own in base.items():
                changes = _changes(own, None if key not in varied else _padded(varied[key], len(own)))[kept]
                if _is_dependent(changes, noise[key], is_random).any():
                    return StackFacts(
                        f"the {key} of a replicate changes when other replicates of its stack are replaced or "
                        "left out. " + self._advice
                    )
        copies = self._values(rows[0 * places], 0) if is_random else {}
        if len(rows) >= _ROWS // 2 and copies and not any(_changes(own, own[::-1]).any() for own in copies.values()):
            return StackFacts(
                note="it seems to use the same random numbers for all the replicates of a stack. They are then not "
                "independent, so the Monte Carlo errors can be too small. Draw random numbers for each replicate"
            )
        return StackFacts()

    def _outcomes(self, rows: Ints, seed: int = 0) -> Batch:
        places = np.arange(len(rows))
        stack = replace(self._stack.taken(rows), replicates=seed * _ROWS + places)
        found = stacked.Outcomes(Batch.blank(len(rows), self._scenario.layout.width))
        pieces = stacked.applied(self._scenario, self._name, stack, self._heard, self._before_each)
        stacked.record(self._scenario, self._name, stack, pieces, places, found, self._heard, self._before_each)
        return found.batch

    def _values(self, rows: Ints, seed: int) -> dict[str, Floats]:
        """All that would be stored, by name, with a row per replicate. What the method itself returns comes first."""
        batch, columns = self._outcomes(rows, seed), self._scenario.layout.columns
        names = sorted(columns, key=lambda name: not name.endswith(("estimate", "se")))
        found = {name: batch.rows[:, columns[name]] for name in names}
        return found | {name: values.reshape(len(rows), -1) for name, values in batch.outputs.items()}


def _only_as_a_stack(batch: Batch) -> str | None:
    said = (text for own in batch.warnings.values() for text in own)
    return None if batch.failures else next((text for text in said if text.startswith(ONLY_AS_A_STACK)), None)


def _variations(ordered: Ints, is_random: bool) -> Iterator[Ints]:
    """For each varied stack, the rows that it is made of. Copies of the most extreme samples change the most."""
    places = np.arange(len(ordered))
    yield np.where(places % 2 == 0, places, ordered[0])
    yield np.where(places % 2 == 1, places, ordered[-1])
    yield places[: len(places) // 2 + 1] if len(places) > 2 else np.array([0, 1, 0])
    if not is_random:  # half of the rows may well have the same maximum or median as all
        for place in ordered[[0, len(ordered) // 2, -1]]:
            yield np.full_like(places, place)


def _padded(values: Floats, size: int) -> Floats:
    return np.concatenate([values, np.full((size, values.shape[1]), np.nan)])[:size]


def _changes(values: Floats, others: Floats | None) -> Floats:
    """How much each value differs. It is 0 within rounding, or within what a fit gains from one more iteration."""
    others = np.full_like(values, np.nan) if others is None else others
    finite = np.ma.masked_invalid(values)
    with np.errstate(all="ignore"):
        tolerance = (
            1e-4 * finite.std(axis=0).filled(0) + 1e-10 * abs(finite).filled(0) + 1e-14 * abs(finite.filled(0)).max()
        )
        changes = np.nan_to_num(abs(values - others), nan=np.inf)
    return np.where((values == others) | (np.isnan(values) & np.isnan(others)) | (changes <= tolerance), 0, changes)


def _is_dependent(changes: Floats, noise: Floats, is_random: bool) -> Flags:
    """For each column, from the changes in the rows that have stayed in place."""
    if not is_random:
        return changes.any(axis=0)  # type: ignore[return-value]
    has_moved = (changes > noise).mean(axis=0) >= 0.75
    return has_moved if len(changes) >= _ROWS // 2 else has_moved & (noise == 0)  # type: ignore[no-any-return]
