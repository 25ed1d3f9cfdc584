from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sim
from sim.calls.reading import returns
from sim.calls.reading.returns import Points
from sim.calls.reading.review import review
from sim.studies.protocol import ContractError


def reviewed(pack, truth, seed):
    """Eight replicates of an exact interval, returned as `pack` has it."""
    truth, estimates = np.array(truth, float), np.random.default_rng(seed).normal(truth, 0.14, (8, len(truth)))
    return review([returns.read(pack(e, e - 0.28, e + 0.28), Points(truth.shape)) for e in estimates], [truth] * 8)


@pytest.mark.parametrize("truth", [(0, 1), (0, 0), (1, 0), (5, 50), (0, 1, 2), (0, 0, 0)])
def test_square_returns_are_read_rightly_or_refused(truth):
    def parts(*three):
        return three[-len(truth) :]

    for seed in range(40):
        for right in (parts, lambda *three: np.array(parts(*three))):
            assert reviewed(right, truth, seed) == []
        for by_point in (np.column_stack, lambda own: list(zip(*own, strict=True))):
            with pytest.raises(ContractError, match="row per grid point"):
                reviewed(lambda *three, by_point=by_point: by_point(parts(*three)), truth, seed)


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda e, lower, upper: (lower, e, upper), r"\(lower, estimate, upper\)"),
        (lambda e, lower, upper: (np.minimum(lower, 0), np.maximum(e, 0), upper + 0.3), r"\(lower, estimate, upper\)"),
        (lambda e, lower, upper: (e, (upper - lower) / 4), "standard error"),
    ],
)
def test_returns_that_would_be_misread(pack, message):
    with pytest.raises(ContractError, match=message):
        reviewed(pack, [0.1], 1)


def test_unusual_but_right_returns_pass():
    assert reviewed(lambda e, lower, upper: (lower - 0.005, lower, upper), [1], 1) == []  # as for a maximum


def test_a_misreading_is_refused_before_the_run(run):
    with pytest.raises(sim.InputError, match="method table: it returns 2 × 2"):
        run("experiment=toy", methods={"table": lambda x: np.column_stack([x.mean(0) - 0.6, x.mean(0) + 0.6])})
    assert not Path("a.zarr").exists()


def test_a_test_by_position_is_not_taken_for_an_interval():
    with pytest.raises(ContractError, match="looks like a p-value"):
        reviewed(lambda e, lower, upper: (e / 0.14, 2 * stats.norm.sf(abs(e / 0.14)), e * 0 + 9), [0], 1)
    assert reviewed(lambda e, lower, upper: (e, e - 0.1, e * 0 + 1), [0.6], 1) == []  # one-sided, for a proportion
