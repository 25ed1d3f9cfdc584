"""Checking, before a store is extended, that users' code still gives the stored results.

Some committed replicates are computed again and compared. That detects changes in things that the store does not keep,
such as libraries and data files that were not listed. Edited code may add to a store only if all replicates agree.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.calls import probes
from sim.calls.making import batches
from sim.calls.outcomes import Outcome, was_cut_short
from sim.config.plan import DESIGN
from sim.execution.messages.payload import Payload
from sim.execution.preflight.local_runner import LocalRunner, spread
from sim.execution.reporting import runlog
from sim.store import legacy
from sim.store.chunks import DamagedChunkError, read_chunk
from sim.store.comparing import Computed, difference
from sim.store.journal import Block, Marker
from sim.store.manifest import GROUP, JUDGED_BY_ONE_TRUTH
from sim.store.results import Results
from sim.updating.extension import StoreUpdate
from sim.wording import scenario_name

#: The number of replicates to compare in the first scenario, and in each other scenario.
_FIRST, _OTHERS = 6, 2
#: The time budget of a method's usual check. At least one replicate is always compared, unless it takes longer than
#: `_LONGEST_CALL_SECONDS`.
_BUDGET_SECONDS, _LONGEST_CALL_SECONDS = 1.0, 600.0
#: What it costs to send a single call to another process.
_MESSAGE_SECONDS = 0.002


class UncheckableError(InputError):
    """This machine lacks something that a method needs. Another machine may have it."""


class ChangedError(InputError):
    """A method's code does not reproduce its stored results."""

    def __init__(self, finding: str, cause: str, may_retry: bool) -> None:
        super().__init__(f"{finding}. {cause}")
        #: Whether it is possible that the edit only fixed the method's failures.
        self.may_retry = may_retry


@dataclass(frozen=True)
class _Case:
    """A committed call."""

    scenario: int
    marker: Marker
    replicate: int


class ResumeCheck:
    """The check of one method. It also checks the design, which draws the method's samples."""

    def __init__(
        self,
        name: str,
        update: StoreUpdate,
        payloads: Sequence[Payload],
        runner: LocalRunner,
        say: Callable[[str], None],
    ) -> None:
        self._name, self._update, self._payloads, self._runner, self._say = name, update, payloads, runner, say
        manifest = update.manifest
        self._id = manifest.method_ids[name]
        self._limit = min(manifest.plan.replicate_timeout or _LONGEST_CALL_SECONDS, _LONGEST_CALL_SECONDS)
        self._edit = update.edit_of(name) or update.edit_of(DESIGN)
        self._elsewhere = runlog.differences_from(manifest.runs, update.sources.r_packages)
        places = {scenario.id: index for index, scenario in enumerate(manifest.scenarios)}
        self._markers: dict[int, list[Marker]] = {}
        for marker in sorted(update.markers, key=lambda marker: (places[marker.block.scenario], marker.block.start)):
            if self._id in marker.block.methods:
                self._markers.setdefault(places[marker.block.scenario], []).append(marker)
        self._stored, self._peers = lru_cache(maxsize=8)(self._read), lru_cache(maxsize=1)(self._read_peers)
        self._seconds, self._compared = 0.0, 0
        self._skips_format_1 = self._failures_differ = self._is_inconclusive = self._has_warned_of_outputs = False

    @property
    def has_failures(self) -> bool:
        markers = (marker for own in self._markers.values() for marker in own)
        return any(method == self._id for marker in markers for method, _, _ in marker.failures)

    @property
    def seconds_for_all(self) -> float:
        """How long `compare_all` would take, judging by `compare_some`."""
        if self._is_inconclusive or not self._compared:
            return math.inf
        total = sum(marker.block.size for markers in self._markers.values() for marker in markers)
        return total * self._seconds / self._compared

    def compare_some(self) -> None:
        """Raises InputError if a replicate differs."""
        for case in self._some_cases():
            if self._is_inconclusive or (self._compared and self._seconds > _BUDGET_SECONDS):
                break
            self._compare([case])
        for index in sorted(self._update.respelled & self._markers.keys()):
            marker = self._markers[index][-1]
            self._compare([_Case(index, marker, marker.block.start)])
        self._judge_failures()

    def compare_all(self) -> bool:
        """Raises InputError if a replicate differs. Returns whether all of them could be compared."""
        for index, markers in self._markers.items():
            for marker in markers:
                self._compare([_Case(index, marker, r) for r in range(marker.block.start, marker.block.stop)])
        self._judge_failures()
        return not self._is_inconclusive

    def _judge_failures(self) -> None:
        if not self._failures_differ or self._update.repair.retry_failed:
            return
        if self._edit is not None:
            self._refuse(f"method {self._name} now completes replicates that failed before", retry=True)
        self._failures_differ = False
        self._say(
            f"Method {self._name} now completes a replicate that failed before. "
            "Add --retry-failed to compute the failed replicates again."
        )

    def _some_cases(self) -> Iterator[_Case]:
        """The calls to compare. They are spread over the scenarios and replicates, and include one that failed."""
        indices = list(self._markers)
        for turn, index in enumerate(indices[k] for k in spread(len(indices))):
            markers = self._markers[index]
            ends = np.cumsum([marker.block.size for marker in markers])
            wanted = min(_OTHERS if turn else _FIRST, int(ends[-1]))
            places = np.linspace(ends[-1] - 1, 0, wanted).astype(int)
            for place in places[spread(wanted)].tolist():
                k = int(np.searchsorted(ends, place, side="right"))
                yield _Case(index, markers[k], markers[k].block.stop - int(ends[k]) + place)
            failing = next((m for m in markers if any(method == self._id for method, _, _ in m.failures)), None)
            stored = self._stored(index, failing.block) if failing and turn == 0 else None
            if failing and stored:
                yield _Case(index, failing, min(r for r, method in stored.failures if method == self._id))
        # A method that nearly always fails may have shown no result yet.
        for index, markers in self._markers.items():
            for marker in markers:
                if self._compared:
                    return
                if stored := self._stored(index, marker.block):
                    completed = np.flatnonzero(stored.rows[:, stored.methods.index(self._id), 0] == 0)
                    yield from (_Case(index, marker, stored.start + int(k)) for k in completed[:1])

    def _read(self, index: int, block: Block) -> Results | None:
        """The stored results of a block. None if the block is damaged; the run then computes it again."""
        marker = next(marker for marker in self._markers[index] if marker.block == block)
        try:
            chunk = read_chunk(self._update.root / GROUP, marker)
        except DamagedChunkError:
            return None
        return Results.decode(marker, chunk, self._payloads[index].layout.width)

    def _compare(self, cases: Sequence[_Case]) -> None:
        """Compute these cases again and compare them with the store. They must all belong to one block."""
        index, marker = cases[0].scenario, cases[0].marker
        stored, is_format_1 = self._stored(index, marker.block), legacy.is_of_format_1(marker, self._id)
        if stored is None or (is_format_1 and self._skips_format_1):
            return
        reasons = {case.replicate: stored.failures.get((case.replicate, self._id)) for case in cases}
        skipped = {r for r, why in reasons.items() if was_cut_short(why) or why in legacy.OUTDATED_FAILURES}
        calls = [(replicate, self._name) for replicate in reasons if replicate not in skipped]
        make = probes.probed if len(cases) == 1 else batches
        found = self._runner.run(make, self._payloads[index], calls, self._limit)
        self._is_inconclusive |= found is None
        for (replicate, _), outcome in zip(calls, found or (), strict=False):
            self._seconds += outcome.seconds
            if len(cases) == 1 and self._edit is None:
                self._seconds += _MESSAGE_SECONDS
            if outcome.probe and outcome.probe.label_error and not (outcome.failure or self._compared):
                self._say(
                    f"warning: method {self._name}: {outcome.probe.label_error}. Its stored results were read by "
                    f"position, and the new ones will be too. If that order is wrong, correct the labels and add "
                    f"--redo {self._name}"
                )
            if was_cut_short(outcome.failure):
                self._is_inconclusive = True
                self._say(f"warning: method {self._name} could not be checked against the store: {outcome.failure}")
            elif reasons[replicate] is not None:
                self._failures_differ |= outcome.failure is None and not marker.retry
            elif outcome.is_doubtful:
                raise UncheckableError(
                    f"method {self._name} fails on {runlog.node()} in a replicate that it has completed before: "
                    f"{outcome.failure}. It may need a file or module that is missing here. If only the workers have "
                    f"that, add unchecked={self._name}; to go on without the method, add --drop {self._name}"
                )
            elif words := self._difference(index, marker, Computed.among(stored, (replicate, self._id)), outcome):
                if is_format_1 and self._edit is None and self._was_left_to_chance(index, replicate, outcome):
                    return
                where = f"replicate {replicate} of {scenario_name(self._update.scenarios[index].labels)}"
                finding = f"method {self._name} no longer gives its stored results: {where} {words}"
                self._refuse(finding, is_old=self._is_from_earlier_release(marker))
            else:
                self._compared += 1

    def _difference(self, index: int, marker: Marker, saved: Computed, now: Outcome) -> str | None:
        manifest, layout = self._update.manifest, self._payloads[index].layout
        if now.failure is None:
            if layout.holds_own_truth(now.value) and manifest.scenarios[index].has_unchecked_truths:
                raise InputError(JUDGED_BY_ONE_TRUTH)
            now = self._as_stored(index, marker, saved.row, now)
        exempt = manifest.plan.unchecked_outputs(self._name)
        if self._name in manifest.outdated_scores:  # a score can return any names
            exempt = [*saved.outputs, *now.outputs]
        found = difference(saved, Computed.of(now), self._peers(index), exempt, bool(self._elsewhere))
        if found is not None and found.outputs:
            return self._other_outputs(index, saved, found.outputs)
        return None if found is None else found.words

    def _read_peers(self, index: int) -> Floats:
        blocks = sorted((marker.block for marker in self._markers[index]), key=lambda block: -block.size)
        stored = [self._stored(index, block) for block in blocks[:8]]
        rows = [own.rows[:64, own.methods.index(self._id)] for own in stored if own]
        return np.concatenate(rows or [np.zeros((1, self._payloads[index].layout.width))])

    def _as_stored(self, index: int, marker: Marker, row: Floats, now: Outcome) -> Outcome:
        """The outcome without the parts that an earlier release did not store."""
        layout = self._payloads[index].layout
        is_inherited = legacy.lacks_decisions(marker, layout) or self._name in self._update.manifest.inherited_methods
        kept = now
        if is_inherited or (now.outputs and not marker.outputs):
            kept = now._replace(value=legacy.as_stored(layout, now.value, row))
        elif self._is_from_earlier_release(marker):
            kept = now._replace(value=legacy.without_new_decisions(layout, now.value, row))
        if not self._compared and not _same(kept, now):
            self._say(
                f"warning: the stored replicates of method {self._name} have no se or pvalue, or lack a part "
                "of a test's result. The measures that need these values use only the new replicates. "
                f"Add --redo {self._name} to compute all replicates again."
            )
        return kept

    def _is_from_earlier_release(self, marker: Marker) -> bool:
        is_shipped = self._update.scenarios[0].methods[self._name].is_shipped
        return not is_shipped and all(method != self._id for method, _, _ in marker.readings)

    def _other_outputs(self, index: int, saved: Computed, names: Sequence[str]) -> str | None:
        """Describe the outputs that differ from the stored ones, or return None if they are acceptable.

        A timing with a coarse resolution can look repeatable in the trial. So if the code and the estimates are
        unchanged, a difference causes only a warning.
        """
        is_vouched_for = self._edit is None and not self._update.scenarios[index].scores
        if not (is_vouched_for and self._payloads[index].layout.holds_values(saved.row)):
            return f"differs in {', '.join(names)} (if that is a timing, add unchecked={self._name}.{names[0]})"
        if not self._has_warned_of_outputs:
            self._has_warned_of_outputs = True
            finding = "have other values of" if saved.outputs else "were computed by a covsim that did not store"
            self._say(
                f"warning: stored replicates of method {self._name} {finding} {', '.join(names)}. "
                f"Add --redo {self._name} to compute all replicates again."
            )
        return None

    def _was_left_to_chance(self, index: int, replicate: int, now: Outcome) -> bool:
        """Store format 1 did not seed the global generators, so what was drawn from them cannot be drawn again."""
        other = self._runner.run(probes.unseeded, self._payloads[index], [(replicate, self._name)], self._limit)
        if other is None or _same(other[0], now):
            return False
        self._skips_format_1 = True
        self._say(
            f"warning: the stored results of method {self._name} come from a global random generator that was not "
            "seeded per replicate. They cannot be checked or replayed. If the code used a frozen scipy distribution "
            f"or called seed(), some of their samples repeat. Add --redo {self._name} to compute them again."
        )
        return True

    def _refuse(self, finding: str, retry: bool = False, is_old: bool = False) -> None:
        scenario = self._update.scenarios[0]
        if self._edit is not None:
            cause = f"The code has been edited ({self._edit})"
        else:
            suspects = "it" if scenario.design.is_shipped else "it or the design"
            cause = (
                f"Something that {suspects} uses has changed outside the saved code, such as a data file or a library"
            )
            cause += f" ({'; '.join(self._elsewhere[:3])})" if self._elsewhere else ""
            if is_old:
                misread = "An earlier covsim may have misread the method's result; the changelog lists those cases"
                cause = f"{misread}. Or s{cause[1:]}"
        raise ChangedError(finding, cause, retry)


def _same(one: Outcome, other: Outcome) -> bool:
    if one.failure is None and other.failure is None:
        return np.array_equal(one.value, other.value, equal_nan=True)
    return one.failure == other.failure
