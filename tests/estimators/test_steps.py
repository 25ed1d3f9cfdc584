import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from estimators.smoothing import Smoother
from estimators.steps import StepBatch, StepFunction
from tests import plain

seeds = st.integers(0, 2**32)


@given(seeds)
def test_step_batch_equals_its_functions(seed):
    rng = np.random.default_rng(seed)
    times, t = np.sort(rng.random(30)), rng.random(9)
    picks = [np.flatnonzero(rng.random(30) < share) for share in (0, 0.1, 0.5, 1)]
    values = [np.sort(rng.random(pick.size)) for pick in picks]
    batch = StepBatch.gather(times, [(np.array([p.size]), p, v) for p, v in zip(picks, values, strict=True)])
    functions = [StepFunction(times[p], v) for p, v in zip(picks, values, strict=True)]
    t[0] = times[3]
    assert_array_equal(batch(t), [f(t) for f in functions])
    expected = [plain.weights(t, f.times, 0.2, 0, 1) @ f.jumps for f in functions]
    assert_allclose(Smoother.checked(t, 0.2, (0, 1), "triweight").smooth_batch(batch), expected, atol=1e-13)
