"""The special calls that a `LocalRunner` makes to inspect users' code."""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np

from estimators.common.types import Floats
from sim.calls import samples, stacked
from sim.calls.blame import as_failure
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import DRAWING, IDLE, CallClock
from sim.calls.making import batches
from sim.calls.outcomes import DRAWING_FAILED, SCORE_FAILED, Batch, Call, Probe
from sim.calls.scenario import Drawn, Scenario, results_in
from sim.config.plan import DESIGN
from sim.config.variants import BOOTSTRAP
from sim.designs.stacks import row_means
from sim.r.values import RValue
from sim.studies.protocol import ContractError, LabelError
from sim.usercode import global_generators

_MOST_NUMBERS = 1000  # the most numbers that are kept of each array


@dataclass(frozen=True, eq=False)
class SampleFacts:
    #: The numbers in the sample. A long array is represented by its first numbers and its sum.
    numbers: Floats
    uses_rng: bool
    #: The positions, after the draw, of the global generators that it used. Code that sets a seed always leaves them at
    #: the same position.
    positions: tuple[int, ...]
    #: For a vectorised design, the `row_means` of the sample's stack.
    stack_means: Floats | None = None


def probed(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Make the calls, and attach a `Probe` to each outcome."""
    for index, (replicate, name) in enumerate(calls):
        noting = _Probed(scenario)
        if size := scenario.stack_sizes.get(name):
            (batch,) = batches(scenario, calls[: index + 1], clock, index)
            with collecting_warnings(clock) as heard:
                example = stacked.outcomes_of(scenario, name, replicate - replicate % size, clock, heard).example
            if example is not None and isinstance(example.value, dict):
                with suppress(ContractError):
                    noting.note(name, example.value, len(example.rows))
        else:
            (batch,) = batches(cast(Scenario, noting), calls[: index + 1], clock, index)
        if not batch.failures:
            layout, said = scenario.layout, batch.warnings.get(0, ())
            if layout.holds_own_truth(batch.rows[0]):
                noting.probe.truth = {key: layout.unpack(batch.rows[0])[key] for key in layout.truths}
            for score in scenario.scores:
                start = f"{SCORE_FAILED}{score}: "
                errors = (text.removeprefix(start) for text in said if text.startswith(start))
                noting.probe.score_errors[score] = next(errors, None)
        yield replace(batch, probe=noting.probe)


class _Probed:
    """A scenario that notes what one call returns."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.probe = scenario, Probe()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scenario, name)

    def draw(self, replicate: int) -> Drawn:
        drawn = self._scenario.draw(replicate)
        self.probe.truth = drawn.truth
        return drawn

    def result(self, name: str, drawn: Drawn) -> Any:
        function = self._scenario.methods[name].function
        if self._scenario.settings.method[name].get("_target_") == BOOTSTRAP:
            self.probe.doubt = cast(Any, function).doubt_about(drawn.sample)
        return self._scenario.result(name, drawn)

    def own_result(self, name: str, returned: Any) -> Any:
        return self.note(name, returned, None)

    def note(self, name: str, returned: Any, size: int | None) -> Any:
        result = self._scenario.own_result(name, returned)
        if self._scenario.methods[name].returned_as and self._scenario.settings.method[name]["_target_"] != BOOTSTRAP:
            self.probe.result_names = tuple(map(str, results_in(returned)))
        try:
            self.probe.returned = self._scenario.read(result, size)
        except LabelError as error:
            self.probe.label_error = str(error)
        return result


def unseeded(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Make the calls without seeding the global generators per replicate, as store format 1 did."""
    global_generators.seed(random.SystemRandom().getrandbits(64))
    return batches(replace(scenario, seeds_globals=False), calls, clock)


def draws(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Draw the samples only. The value of each outcome is a `SampleFacts`."""
    with collecting_warnings(clock) as heard:
        for index, (replicate, _) in enumerate(calls):
            began = clock.wall()
            clock.point_at(index, DRAWING)
            try:
                batch = Batch(1, [_draw(scenario, replicate, heard)])
            except (Exception, SystemExit) as error:
                batch = Batch.failed(as_failure(error, DRAWING_FAILED))
            clock.point_at(index, IDLE)
            yield replace(batch, seconds=clock.wall() - began)


def _draw(scenario: Scenario, replicate: int, heard: list[str]) -> SampleFacts:
    if size := scenario.stack_sizes.get(DESIGN):
        stack = samples.stack(scenario, replicate - replicate % size, size, heard, lambda: None)
        numbers = np.concatenate([[], *_numbers(samples.one(scenario, replicate, heard).sample, 6)])
        return SampleFacts(numbers, False, (), row_means(stack.sample))
    scenario.truth.before_sampling()
    scenario.seed_globals(replicate)
    seeded, rng = global_generators.position(), scenario.generator(replicate)
    sample = scenario.design.sample(scenario.settings.n, rng)
    # covsim seeds R's generator for the draw, so the Python generators say nothing about its source.
    if isinstance(sample, RValue):
        return SampleFacts(np.concatenate([[], *_numbers(sample.in_python(), 6)]), False, ())
    numbers, positions = np.concatenate([[], *_numbers(sample, 6)]), global_generators.moved_since(seeded)
    spawned = rng.bit_generator.seed_seq.n_children_spawned  # type: ignore[attr-defined]
    uses_rng = bool(spawned) or rng.bit_generator.state != scenario.generator(replicate).bit_generator.state
    return SampleFacts(numbers, uses_rng, positions)


def _numbers(thing: Any, depth: int) -> Iterator[Floats]:
    """The numbers in arrays, tables, containers and objects' attributes."""
    if isinstance(thing, Real):
        yield np.array([thing], dtype=np.float64)
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biuf":
        values = np.asarray(thing, dtype=np.float64).ravel()
        yield values if values.size <= _MOST_NUMBERS else np.append(values[:_MOST_NUMBERS], _sum(values))
    elif depth:
        for part in _parts(thing)[:_MOST_NUMBERS]:
            yield from _numbers(part, depth - 1)


def _sum(values: Floats) -> float:
    return float(values[np.isfinite(values)].sum())


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, np.ndarray):
        return [thing[name] for name in thing.dtype.names] if thing.dtype.names else thing.ravel().tolist()
    if isinstance(thing, Mapping):
        return list(thing.values())
    if hasattr(thing, "__array__"):
        return [np.asarray(thing)]
    slots = [name for kind in type(thing).__mro__ for name in vars(kind).get("__slots__", ())]
    values = [*getattr(thing, "__dict__", {}).values(), *(getattr(thing, name, None) for name in slots)]
    return [] if callable(thing) else values
