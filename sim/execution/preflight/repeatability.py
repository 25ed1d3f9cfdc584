"""The trial before a run. It checks that users' code is repeatable, and that its return values are understood.

Each replicate must depend on its index alone. To test that, a few replicates are computed in one process, and again in
another process in the opposite order.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sim.calls import independence, probes
from sim.calls.outcomes import WRONG_RETURN, Outcome, Probe, was_cut_short
from sim.calls.probes import SampleFacts
from sim.calls.scenario import Scenario
from sim.config.plan import DESIGN
from sim.execution.messages.payload import Payload
from sim.execution.preflight.local_runner import LocalRunner, spread
from sim.execution.worker.supervisor import Maker
from sim.store.comparing import Computed, difference
from sim.studies.protocol import ContractError
from sim.studies.readings import ResultReading, from_text
from sim.wording import count, scenario_name

#: The number of replicates to try in the first scenario of a design, and in each other scenario.
_FIRST, _OTHERS = 8, 3
_REVIEWED = 4
#: After two replicates, a method's trial ends when it has used `_BUDGET_SECONDS`. A call that takes longer than
#: `_LONGEST_CALL_SECONDS` is stopped.
_BUDGET_SECONDS, _LONGEST_CALL_SECONDS = 0.5, 20.0
_OVERHEAD_SECONDS = 0.002

#: By scenario index, the outcomes of its first replicates.
Tried = dict[int, dict[int, Outcome]]


@dataclass
class Findings:
    """What the trial has found out about the design or about one method."""

    #: The replicate that gave a different result the second time, in words. None if all were repeatable.
    unrepeatable: str | None = None
    #: Why its results are probably wrong.
    mistake: str | None = None
    notes: list[str] = field(default_factory=list)
    #: The approximate time of one replicate.
    seconds: float | None = None
    #: By scenario index, the replicates that completed.
    completed: dict[int, list[tuple[int, Computed]]] = field(default_factory=dict)
    #: How its results were read.
    readings: list[ResultReading] = field(default_factory=list)
    has_own_truths: bool = False
    has_unstated_level: bool = False
    has_parts: bool = False
    #: The names of its outputs and scores, and those that gave another value the second time.
    outputs: set[str] = field(default_factory=set)
    varying_outputs: set[str] = field(default_factory=set)
    #: Why it may not treat the samples as the user means it.
    doubts: set[str] = field(default_factory=set)
    #: If its function returns several results, their names.
    result_names: set[str] = field(default_factory=set)


class RepeatabilityCheck:
    def __init__(
        self, runners: tuple[LocalRunner, LocalRunner], scenarios: Sequence[Scenario], limit: float | None
    ) -> None:
        self._runners, self._scenarios = runners, scenarios
        self._limit = min(limit or _LONGEST_CALL_SECONDS, _LONGEST_CALL_SECONDS)

    def of_design(self, indices: Sequence[int], payloads: Sequence[Payload]) -> Findings:
        """Try the design in these scenarios, which must share one design class or function."""
        tried, again = self._twice(probes.draws, DESIGN, indices, payloads, 2 * _BUDGET_SECONDS)
        findings = Findings(notes=_unchecked(tried))
        for index, outcomes in tried.items():
            drawn = [outcome.value for outcome in outcomes.values() if outcome.failure is None]
            _judge_repeats(drawn, self._scenarios[index], findings)
            means = [draw.stack_means for draw in drawn if draw.stack_means is not None]
            findings.mistake = findings.mistake or independence.shared_in_stacks(means)
        if any(self._scenarios[index].truth.is_random for index in indices):
            findings.notes.append(
                "its truth is different each time it is computed, but one value is used for all replicates. If each "
                "replicate has its own truth, draw it with the sample, and give the truth the argument `sample`"
            )

        def same(first: SampleFacts, second: SampleFacts, _: Sequence[SampleFacts]) -> bool:
            one, other = first.numbers, second.numbers
            return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)

        findings.unrepeatable = self._difference(tried, again, same)
        return findings

    def of_method(self, name: str, payloads: Sequence[Payload]) -> Findings:
        tried, again = self._twice(probes.probed, name, range(len(payloads)), payloads, _BUDGET_SECONDS)
        findings = Findings(notes=_unchecked(tried))
        everything = [outcome for outcomes in tried.values() for outcome in outcomes.values()]
        if len(everything) >= _REVIEWED and all(
            (outcome.failure or "").startswith(WRONG_RETURN) for outcome in everything
        ):
            findings.mistake = everything[0].value.removeprefix(WRONG_RETURN)
        for outcome in everything:  # a label error is a mistake even if only one replicate shows it
            if outcome.probe and outcome.probe.label_error and outcome.failure:
                findings.mistake = findings.mistake or outcome.probe.label_error
        findings.readings = [own for outcome in everything for own in from_text(outcome.reading or "[]")]
        findings.has_own_truths = any(outcome.probe and outcome.probe.truth for outcome in everything)
        findings.seconds = min((outcome.seconds for outcome in everything if outcome.failure is None), default=None)
        for index, outcomes in tried.items():
            findings.completed[index] = [(k, Computed.of(own)) for k, own in outcomes.items() if own.is_flawless]
            self._review(self._scenarios[index], [o.probe for o in outcomes.values() if o.probe], findings)
        findings.unrepeatable = self._difference(
            tried, again, lambda a, b, peers: not difference(Computed(a), Computed(b), np.array(peers))
        )
        self._compare_outputs(tried, again, findings)
        if self._scenarios[0].methods[name].vectorised and not (findings.mistake or findings.unrepeatable):
            self._check_stacks(name, payloads, findings)
        findings.doubts = {outcome.probe.doubt for outcome in everything if outcome.probe and outcome.probe.doubt}
        findings.result_names = {own for outcome in everything if outcome.probe for own in outcome.probe.result_names}
        for score in self._scenarios[0].scores:
            errors = [o.probe.score_errors[score] for o in everything if o.probe and score in o.probe.score_errors]
            if len(errors) > 1 and all(errors):
                findings.mistake = findings.mistake or (
                    f"the score {score} fails on each of its results: {errors[0]}. If the score does not apply to "
                    "this method, let it return None (in R, NULL)"
                )
        return findings

    def _check_stacks(self, name: str, payloads: Sequence[Payload], findings: Findings) -> None:
        spent = 0.0
        for index in spread(len(payloads)):
            if findings.mistake or spent > 2 * _BUDGET_SECONDS:
                return
            outcomes = self._runners[0].run(independence.checked, payloads[index], [(0, name)], self._limit)
            if outcomes is None or outcomes[0].failure:
                findings.notes.append("covsim could not check that its results do not depend on the rest of a stack")
                return
            findings.mistake, note = outcomes[0].value
            if note is not None and note not in findings.notes:
                findings.notes.append(note)
            spent += outcomes[0].seconds + _OVERHEAD_SECONDS

    def _compare_outputs(self, tried: Tried, again: Tried, findings: Findings) -> None:
        """Note the outputs that differ between the two computations.

        A varying output may be just a timing. But if all outputs vary and the method returns nothing else, the method
        is not repeatable.
        """
        for index, outcomes in tried.items():
            for replicate, one in outcomes.items():
                findings.outputs |= one.outputs.keys()
                other = again[index].get(replicate)
                if other is None or one.failure or other.failure:
                    continue
                found = difference(Computed.of(one), Computed(one.value, other.outputs), one.value[None])
                findings.varying_outputs.update(found.outputs if found else ())
        if findings.varying_outputs and findings.varying_outputs >= findings.outputs and not findings.has_parts:
            findings.unrepeatable = findings.unrepeatable or "a replicate"

    def _twice(
        self, make: Maker, name: str, indices: Sequence[int], payloads: Sequence[Payload], budget: float
    ) -> tuple[Tried, Tried]:
        def backward(index: int, replicates: Sequence[int]) -> dict[int, Outcome]:
            found = self._runners[1].run(make, payloads[index], [(r, name) for r in replicates], self._limit)
            return dict(zip(replicates, found or (), strict=False))

        # Slow code is tried on these two replicates only.
        first_two = self._runners[1].meanwhile(
            lambda: backward(indices[0], self._replicates(name, indices[0], 2)[::-1])
        )
        tried = self._forward(make, name, indices, payloads, budget)
        again, early = {}, first_two.result()
        for index in reversed(tried):
            done = early if index == indices[0] else {}
            wanted = [r for r, outcome in reversed(tried[index].items()) if not was_cut_short(outcome.failure)]
            again[index] = done | backward(index, [replicate for replicate in wanted if replicate not in done])
        return tried, again

    def _replicates(self, name: str, index: int, count: int) -> range:
        """For vectorised code, each is in a stack of its own, so that each needs a call."""
        step = self._scenarios[index].stack_sizes.get(name, 1)
        return range(0, count * step, step)

    def _forward(
        self, make: Maker, name: str, indices: Sequence[int], payloads: Sequence[Payload], budget: float
    ) -> Tried:
        tried: Tried = {}
        spent, calls, limit, is_reviewed = 0.0, 0, self._limit, False
        for index in (indices[k] for k in spread(len(indices))):
            for replicate in self._replicates(name, index, _OTHERS if tried else _FIRST):
                if calls >= 2 and spent > (8 if is_reviewed else 1) * budget:
                    return tried
                began = time.monotonic()
                outcomes = self._runners[0].run(make, payloads[index], [(replicate, name)], limit)
                if outcomes is None:
                    return tried
                (outcome,) = outcomes
                tried.setdefault(index, {})[replicate] = outcome
                calls += 1
                # The review of return values needs several of them, so it gets a larger time budget.
                is_reviewed = name != DESIGN and calls < _REVIEWED
                if not was_cut_short(outcome.failure):
                    spent += outcome.seconds + _OVERHEAD_SECONDS
                    limit = min(self._limit, 2 + 10 * spent)
                else:
                    spent += time.monotonic() - began
                    if spent > _LONGEST_CALL_SECONDS:
                        return tried
        return tried

    def _difference(self, tried: Tried, again: Tried, same: Callable[..., bool]) -> str | None:
        """The first replicate whose two outcomes differ, in words. None if there is none."""
        for index, outcomes in tried.items():
            peers = [outcome.value for outcome in outcomes.values() if outcome.failure is None]
            for replicate in sorted(outcomes.keys() & again[index].keys()):
                one, other = outcomes[replicate], again[index][replicate]
                if was_cut_short(one.failure) or was_cut_short(other.failure) or (one.failure and other.failure):
                    continue
                if one.failure or other.failure or not same(one.value, other.value, peers):
                    return f"replicate {replicate} of {scenario_name(self._scenarios[index].labels)}"
        return None

    @staticmethod
    def _review(scenario: Scenario, probed: Sequence[Probe], findings: Findings) -> None:
        read = [probe for probe in probed if probe.returned is not None]
        try:
            remarks = scenario.reader.review([p.returned for p in read], [p.truth for p in read], scenario.layout)
        except ContractError as error:
            findings.mistake = findings.mistake or str(error)
        else:
            findings.notes += [note for note in dict.fromkeys(remarks.warnings) if note not in findings.notes]
            findings.has_parts |= remarks.has_parts
            findings.has_unstated_level |= remarks.has_unstated_level


def _unchecked(tried: Tried) -> list[str]:
    outcomes = [outcome for own in tried.values() for outcome in own.values()]
    if outcomes and all(was_cut_short(outcome.failure) for outcome in outcomes):
        return ["its first replicate did not return in the trial before the run, so its code has not been checked"]
    return []


def _judge_repeats(draws: Sequence[SampleFacts], scenario: Scenario, findings: Findings) -> None:
    """Look for replicates that have the same sample.

    Discrete samples may be equal by chance. Other samples are equal only if the same random numbers were used.
    """
    distinct = list({draw.numbers.tobytes(): draw.numbers for draw in draws}.values())
    if len(distinct) == len(draws):
        return
    advice = "or makes a generator of its own. Draw from the argument `rng` of sample(n, rng) instead"
    if scenario.design_in_r:
        advice = "with set.seed(). Remove that call, because covsim seeds R for each replicate"
    samples = count(len(distinct), "distinct sample")
    finding = f"{len(draws)} replicates gave only {samples}. It probably sets a seed, {advice}"
    fine = [set(values[np.isfinite(values) & (np.round(values, 6) != values)].tolist()) for values in distinct]
    first, uses_rng = distinct[0], any(draw.uses_rng for draw in draws)
    if len(distinct) > 1:
        repeats = len(fine[0] - set().union(*fine[1:])) >= _FIRST
    elif any(draw.positions for draw in draws):
        repeats = len({draw.positions for draw in draws}) == 1 and bool(first.size or not uses_rng)
    # A constant sample may be a placeholder, if the methods draw the data themselves.
    elif uses_rng or set(first.tolist()) <= {0, scenario.settings.n} or (first == 1).all():
        repeats = False
    else:
        repeats = bool(fine[0]) or np.unique(np.diff(first)).size > 1
        findings.notes += [] if repeats or findings.notes else [finding]
    findings.mistake = findings.mistake or (finding if repeats else None)
