"""Deciding which version of edited code a run uses.

A method's further replicates are computed with its saved code, unless the edited code gives all its stored results.
An edit that is seen to change a result is refused.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from estimators.errors import InputError
from sim.calls import samples
from sim.calls.blame import as_failure
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import DRAWING, IDLE, CallClock
from sim.calls.making import batches
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call, Outcome, was_cut_short
from sim.calls.scenario import Scenario
from sim.config.plan import DESIGN
from sim.execution.messages.payload import Payload
from sim.execution.preflight.local_runner import LocalRunner, spread
from sim.execution.preflight.resume_check import ChangedError, ResumeCheck
from sim.store.comparing import Computed, difference
from sim.store.counts import Counts
from sim.updating.extension import StoreUpdate, ways_on
from sim.usercode.fingerprint import state_digest
from sim.wording import duration, scenario_name

#: All stored replicates are compared if that takes at most this many seconds: for all methods together, or for each
#: method that has no saved version to go on with.
_FOR_ALL_SECONDS, _FOR_EACH_SECONDS = 10.0, 20.0
_PREVIEW_SECONDS, _LONGEST_CALL_SECONDS = 2.0, 600.0
_SAMPLES_AT_ONCE = 1 << 12

#: One version of a study's code: its payloads, and a runner that holds no other version.
Version = tuple[LocalRunner, Sequence[Payload]]
#: The first outcomes of a method in a scenario that has no results of it yet, by scenario index and method.
Previews = dict[tuple[int, str], list[Outcome]]


def compare_all_if_affordable(
    update: StoreUpdate, checks: Mapping[str, ResumeCheck | None], say: Callable[[str], None]
) -> tuple[set[str], dict[str, ChangedError]]:
    """Returns the methods that give all their stored results, and the errors of those that must be refused.

    `checks` has each method's check, whose `compare_some` has passed. It has None for a method that is `unchecked`.
    """
    seconds = {
        name: check.seconds_for_all if check else math.inf
        for name, check in checks.items()
        if update.edit_of(name) or update.edit_of(DESIGN)
    }
    is_affordable = sum(seconds.values()) < _FOR_ALL_SECONDS and not update.corrected
    compared, refused = set[str](), dict[str, ChangedError]()
    for name, cost in seconds.items():
        check = checks[name]
        lasting = [edit for owner, edit in update.edits.items() if owner in (name, DESIGN) and edit.keys is None]
        is_mended = bool(check and update.repair.retry_failed and check.has_failures and update.edit_of(name))
        if is_mended and _FOR_EACH_SECONDS < cost < math.inf:
            say(
                f"warning: method {name} has been edited, so all its stored results are compared with new ones before "
                f"its failures are retried. That takes about {duration(cost)} here. --redo {name} uses all the workers"
            )
        try:
            is_wanted = is_affordable or is_mended or (bool(lasting) and cost < _FOR_EACH_SECONDS)
            if check and is_wanted and check.compare_all():
                compared.add(name)
                say(f"The code has been edited, but method {name} still gives all its stored results.")
            elif lasting:
                finding = f"the stored results of method {name} take too long to compare with new ones"
                raise ChangedError(
                    finding if check else f"method {name} is unchecked",
                    f"The code has been edited ({lasting[0].evidence})",
                    may_retry=bool(check and check.has_failures),
                )
        except ChangedError as error:
            refused[name] = error
    return compared, refused


def require_same_samples(saved: StoreUpdate, theirs: Version, edited: StoreUpdate, ours: Version) -> None:
    """Draw the sample of every stored replicate with both versions of the design. A difference raises InputError."""
    counts, plan = Counts(saved.manifest, saved.markers), edited.manifest.plan
    way_on = f"Add --redo {','.join(plan.methods)} to compute all results again"
    if DESIGN in plan.unchecked:
        raise InputError(f"the design's code has been edited, and its samples are unchecked. {way_on}")
    new_payloads = {scenario.id: payload for scenario, payload in zip(edited.manifest.scenarios, ours[1], strict=True)}
    for scenario, payload in zip(saved.manifest.scenarios, theirs[1], strict=True):
        reached = max(max(cell.edges, default=0) for cell in counts.cells(scenario.id).values())
        replicates = range(0, reached, scenario.stack_sizes.get(DESIGN, 1))
        for start in range(0, len(replicates), _SAMPLES_AT_ONCE):
            calls = [(replicate, DESIGN) for replicate in replicates[start : start + _SAMPLES_AT_ONCE]]
            old = theirs[0].run(_digests, payload, calls, _LONGEST_CALL_SECONDS)
            new = ours[0].run(_digests, new_payloads[scenario.id], calls, _LONGEST_CALL_SECONDS)
            if old is None or new is None:
                raise InputError("the samples of the edited design could not be checked on this machine")
            for (replicate, _), before, now in zip(calls, old, new, strict=True):
                if before.value != now.value and not (before.failure and now.failure):
                    raise InputError(
                        f"the edited design draws another sample in replicate {replicate} of "
                        f"{scenario_name(scenario.labels)}, and a store never mixes two versions. {way_on}"
                    )


def _digests(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """For each call, a digest of its sample or its stack of samples."""
    size = scenario.stack_sizes.get(DESIGN)
    with collecting_warnings(clock) as heard:
        for index, (replicate, _) in enumerate(calls):
            clock.point_at(index, DRAWING)
            try:
                if size:
                    sample = samples.stack(scenario, replicate, size, heard, lambda: None).sample
                else:
                    sample = scenario.sample(replicate)
                batch = Batch(1, [state_digest(sample).encode()])
            except (Exception, SystemExit) as error:
                batch = Batch.failed(as_failure(error, DRAWING_FAILED))
            clock.point_at(index, IDLE)
            yield batch


def previews(update: StoreUpdate, payloads: Sequence[Payload], kept: set[str], runner: LocalRunner) -> Previews:
    """Try the edited code where the store has no results. The edit may be meant for those scenarios or methods."""
    manifest, counts = update.manifest, Counts(update.manifest, update.markers)
    cells = [
        (index, name)
        for index, scenario in enumerate(manifest.scenarios)
        for name, cell in counts.cells(scenario.id).items()
        if not cell.committed and kept & {name, DESIGN} and {name, DESIGN}.isdisjoint(manifest.plan.unchecked)
    ]
    found: Previews = {}
    deadline = math.inf
    for index, name in (cells[k] for k in spread(len(cells))):
        found[index, name] = _first_outcomes(update, payloads[index], name, runner)
        deadline = min(deadline, time.monotonic() + _PREVIEW_SECONDS)  # the first may have had to load much code
        if time.monotonic() > deadline:
            break
    return found


def require_same_previews(
    edited: Previews, update: StoreUpdate, payloads: Sequence[Payload], runner: LocalRunner
) -> None:
    """Raise InputError unless the saved code gives the same outcomes as the edited code has given."""
    for (index, name), outcomes in edited.items():
        saved = _first_outcomes(update, payloads[index], name, runner)
        peers = np.array([outcome.value for outcome in saved if outcome.failure is None])
        exempt = update.manifest.plan.unchecked_outputs(name)
        for replicate, (before, now) in enumerate(zip(saved, outcomes, strict=False)):
            if was_cut_short(before.failure) or was_cut_short(now.failure):
                continue
            if found := difference(Computed.of(before), Computed.of(now), peers, exempt):
                raise InputError(
                    f"the edited code gives other results than the saved code: for method {name}, replicate "
                    f"{replicate} of {scenario_name(update.scenarios[index].labels)} {found.words}. The stored "
                    "results take too long to compare with it, and a store never mixes two versions. "
                    f"{ways_on(Counts(update.manifest, update.markers).proven_methods())}. "
                    "To continue with the saved code instead, use `covsim resume`"
                )


def _first_outcomes(update: StoreUpdate, payload: Payload, name: str, runner: LocalRunner) -> list[Outcome]:
    limit = min(update.manifest.plan.replicate_timeout or math.inf, _LONGEST_CALL_SECONDS)
    return runner.run(batches, payload, [(0, name), (1, name)], limit) or []
