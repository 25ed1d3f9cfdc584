"""The special calls that a `LocalRunner` makes to inspect users' code."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np

from estimators.common.types import Floats
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import DRAWING, IDLE, CallClock
from sim.calls.one_by_one import batches
from sim.calls.outcomes import DRAWING_FAILED, Batch, Call, Probe, as_failure, failure_reason
from sim.calls.scenario import Drawn, Scenario
from sim.not_applicable import NotApplicable
from sim.r.values import RValue
from sim.studies.outputs import Outputs
from sim.studies.protocol import LabelError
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


def probed(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Make the calls, and attach a `Probe` to each outcome."""
    for index in range(len(calls)):
        noting = _Probed(scenario)
        (batch,) = batches(cast(Scenario, noting), calls[: index + 1], clock, index)
        yield replace(batch, probe=noting.probe)


class _Probed:
    """A scenario that notes what one call does."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.probe = scenario, Probe()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scenario, name)

    def draw(self, replicate: int) -> Drawn:
        drawn = self._scenario.draw(replicate)
        self.probe.truth = drawn.truth
        return drawn

    def result(self, name: str, drawn: Drawn) -> Any:
        result = self._scenario.result(name, drawn)
        try:
            self.probe.returned = self._scenario.read(result)
        except LabelError as error:
            self.probe.label_error = str(error)
        return result

    def score(self, name: str, result: Any, drawn: Drawn) -> Outputs:
        self.probe.score_errors[name] = None
        try:
            return self._scenario.score(name, result, drawn)
        except Exception as error:
            self.probe.score_errors[name] = None if isinstance(error, NotApplicable) else failure_reason(error)
            raise


def unseeded(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Make the calls without seeding the global generators per replicate, as store format 1 did."""
    global_generators.seed(random.SystemRandom().getrandbits(64))
    return batches(replace(scenario, seeds_globals=False), calls, clock)


def draws(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Draw the samples only. The value of each outcome is a `SampleFacts`."""
    with collecting_warnings(clock):
        for index, (replicate, _) in enumerate(calls):
            began = clock.wall()
            clock.point_at(index, DRAWING)
            try:
                batch = Batch(1, [_draw(scenario, replicate)])
            except (Exception, SystemExit) as error:
                batch = Batch.failed(as_failure(error, DRAWING_FAILED))
            clock.point_at(index, IDLE)
            yield replace(batch, seconds=clock.wall() - began)


def _draw(scenario: Scenario, replicate: int) -> SampleFacts:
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
