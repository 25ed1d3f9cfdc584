import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.config.trees import stable_hash
from tests.toys import scenario

WORD = st.one_of(st.integers(0, 3), st.integers(2**32 - 2, 2**32 + 1), st.integers(0, 2**63 - 1))


@settings(max_examples=15)
@given(st.integers(0, 2**63 - 1), st.integers(0, 2**32 - 1), WORD)
def test_streams_are_numpys(seed, replicate, stream):
    study = scenario(f"experiment=toy seed={seed}")
    key = (stable_hash([{"_target_": "mine.normal", "mean": 0, "truth": 0}, 10]), replicate, stream)
    theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    ours = study.generator(replicate, stream)
    assert (ours.random(), ours.spawn(1)[0].random()) == (theirs.random(), theirs.spawn(1)[0].random())
