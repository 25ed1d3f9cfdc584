import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.calls import one_by_one, shipped_stacks, streams
from sim.calls.clock import CallClock
from sim.calls.making import batches
from sim.calls.outcomes import Calls
from sim.designs.current_status import CurrentStatus
from tests.toys import scenario

METHOD = "likelihood_ratio"
REPLICATES = [*range(3, 300), 7, 999_999_999]


def both_ways(words):
    study, calls = scenario(f"methods=[{METHOD}] {words}"), Calls.of([(r, METHOD) for r in REPLICATES])
    assert shipped_stacks.is_suitable(study, calls)
    return list(batches(study, calls, CallClock())), list(one_by_one.batches(study, calls, CallClock(), 0, False, None))


def flattened(found):
    warned = [batch.warnings.get(place) for batch in found for place in range(batch.size)]
    failed = [batch.failures.get(place) for batch in found for place in range(batch.size)]
    return np.concatenate([batch.rows for batch in found]).tobytes(), warned, failed, [*{*found[0].readings}]


@pytest.mark.parametrize(
    "words",
    [
        "n=1000",
        "n=1 grid=[1]",
        "n=30 level=0.9 null_value=0.5 seed=12345678901234",
        f"n=200 design=two_bumps method.{METHOD}.critical_value=3",
        "n=100 design=random_current_status design.seed=94",
        "n=300 design.resolution=0.001",
    ],
)
def test_a_stack_has_the_bits_of_single_calls(words, monkeypatch):
    stacks, singles = both_ways(words)
    assert flattened(stacks) == flattened(singles)
    monkeypatch.delattr(one_by_one, "batches")
    study = scenario(f"methods=[{METHOD}] {words}")
    assert sum(batch.size for batch in batches(study, [(0, METHOD), (1, METHOD)], CallClock())) == 2


def test_a_warning_goes_to_the_replicates_that_cause_it():
    stacks, singles = both_ways("n=20 design.resolution=0.125")
    assert flattened(stacks) == flattened(singles)
    assert 0 < sum(len(batch.warnings) for batch in stacks) < len(REPLICATES)


def test_an_error_fails_only_the_replicates_that_cause_it(monkeypatch):
    def times(self, n, rng):
        return rng.random(n) - 0.001

    monkeypatch.setattr(CurrentStatus, "inspection_times", times)
    stacks, singles = both_ways("n=50")
    assert flattened(stacks) == flattened(singles)
    assert 0 < sum(len(batch.failures) for batch in stacks) < len(REPLICATES) / 2


@given(st.integers(0, 2**140), st.integers(0, 2**64), st.integers(0, 10**9))
def test_each_replicate_keeps_its_stream(seed, data_stream, replicate):
    (rng,) = streams.generators_of_samples(seed, data_stream, np.array([replicate]))
    expected = streams.generator(seed, data_stream, replicate, streams.OF_SAMPLE)
    assert rng.bit_generator.state == expected.bit_generator.state
