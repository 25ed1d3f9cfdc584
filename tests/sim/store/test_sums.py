import tracemalloc
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.store.array_pool import ArrayPool
from sim.store.results import Results
from sim.store.sums import SumTree, WaitingSums, block_sums, measure_shapes
from sim.studies.coverage import STUDY
from sim.studies.protocol import Layout


@given(st.randoms(use_true_random=False), st.integers(1, 300))
@pytest.mark.slow
def test_sums_do_not_depend_on_the_blocks_or_their_order(random, replicates):
    scalars = dict.fromkeys(("mean_bandwidth", "unstudentised_points", "failed_resamples"), ())
    variables = dict.fromkeys(("estimate", "lower", "upper"), ("t",)) | scalars
    layout = Layout({"t": [1, 2]}, variables, {"truth": (("t",), [0, 0]), "nominal": ((), 0.05)}, {"": "x"})
    rows = np.random.default_rng(replicates).lognormal(0, 5, (replicates, layout.width))
    rows[:, 0] = np.arange(replicates) % 7 == 3

    rare = np.where(np.arange(replicates)[:, None] % 11 == 5, rows[:, 1:3], np.nan)[:, None, None]

    def total(largest, room):
        blocks, start, tree = [], 0, SumTree(measure_shapes(STUDY, layout), ArrayPool(most_bytes=room), ["bias"])
        while start < replicates:
            size = random.choice(
                [s for s in (1, 2, 4, 8, 64, 256) if s <= min(largest, replicates - start) and start % s == 0]
            )
            blocks.append((start, size))
            start += size
        random.shuffle(blocks)
        for start, size in blocks:
            own = slice(start, start + size)
            (sums,) = block_sums(STUDY, layout, Results(start, (0,), rows[own, None], outputs={"rare": rare[own]}))
            tree.add(start, size, sums)
        measures, outputs = tree.totals()
        assert replicates < 6 or np.allclose(outputs["rare"].mean, np.nanmean(rare, axis=(0, 1)))
        errors = rows[rows[:, 0] == 0, 1:3]
        assert np.allclose(measures["bias"].fourths, ((errors - errors.mean(axis=0)) ** 4).sum(axis=0), 1e-9, 0)
        return [sums.tobytes() for own in (measures | outputs).values() for sums in astuple(own) if sums is not None]

    assert total(1, room=1 << 20) == total(256, room=1000)


def test_the_sums_of_many_waiting_blocks_take_little_memory(tmp_path):
    waiting, values = WaitingSums(tmp_path), 1 << 20
    tracemalloc.start()
    try:
        held = [waiting.put([{"": np.full(values, float(block))}]) for block in range(30)]
        megabytes = tracemalloc.get_traced_memory()[0] >> 20
    finally:
        tracemalloc.stop()
    assert megabytes < 80
    for block, sums in enumerate(held):
        np.testing.assert_array_equal(waiting.take(sums)[0][""], np.full(values, block))
