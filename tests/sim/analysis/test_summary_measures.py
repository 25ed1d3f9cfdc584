import numpy as np
import pandas as pd
import pytest

import sim
from sim.analysis.bootstrapped import STATISTICS
from sim.analysis.measures import MEASURES
from sim.store import reader

QUICK = [name for name in MEASURES if name not in STATISTICS]


def draw(n, rng):
    return rng.exponential(size=n)


def wald(x, grid):
    scale = 1 + grid
    return {
        "estimate": x.mean() * scale,
        "se": x.std(ddof=1) / len(x) ** 0.5 * scale,
        "most": x.max(),
        "own": x[0] * scale,
    }


def patchy(x, grid):
    if x[0] > 2:
        raise ArithmeticError
    found = wald(x, grid)
    found["se"][0] = np.nan if x[1] > 1 else found["se"][0]
    found["estimate"][-1] = np.inf if x[2] > 2 else found["estimate"][-1]
    return found


def far_off(x, grid):
    return wald(x + 1e9, grid)


def limits(x, grid):
    return {"lower": x.min() + grid, "upper": x.max() + grid, "pvalue": np.exp(-x[0] - grid)}


@pytest.fixture
def reads(monkeypatch):
    """The chunks that are read."""
    found, read = [], reader.read_chunk
    monkeypatch.setattr(reader, "read_chunk", lambda *given: found.append(given) or read(*given))
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no truth")
@pytest.mark.parametrize("grid", [None, [0, 1, 2]])
@pytest.mark.parametrize("truth", [lambda grid: 1 + grid, lambda sample, grid: np.median(sample) + grid, None])
def test_the_summary_gives_what_the_replicates_give(run, grid, truth):
    methods = [wald, patchy, far_off, limits]
    cube = run(design={"_target_": draw, "truth": truth}, methods=methods, n=[5, 9], grid=grid, replicates=60)
    parts = [cube, cube.sel(procedure="wald", n=5), cube.sel(procedure=["limits", "wald"]), cube.isel(t=[0])]
    for part, options in [*((part, {}) for part in parts), (cube, {"at": [0]}), (parts[2], {"between": (0, 1)})]:
        quick, slow = (
            sim.summarise(own, measures=[*QUICK, "most", "own"], **options) for own in (part, part.compute())
        )
        is_far = quick.method == "far_off"
        pd.testing.assert_frame_equal(quick[~is_far], slow[~is_far], rtol=1e-9, atol=1e-12)
        pd.testing.assert_frame_equal(quick[is_far], slow[is_far], rtol=1e-4, atol=1e-4)


def test_a_default_table_reads_no_replicate(run, reads):
    cube = run(design={"_target_": draw, "truth": 1}, methods=[wald, limits], n=[5, 9], replicates=50)
    shipped = run("experiment=banerjee_wellner n=50 replicates=20", out="b.zarr")
    for source in ("a.zarr", cube, cube.sel(procedure="wald", n=9), shipped):
        reads.clear()
        quick = sim.table(source)
        assert not reads
        assert quick == sim.table((cube if isinstance(source, str) else source).compute())
    sim.table("a.zarr", versus="wald")
    assert reads


def test_coverage_from_the_summary_is_the_exact_share(run):
    design = {"_target_": draw, "truth": 1}
    cube = run(design=design, methods=[wald], n=list(range(3, 9)), level=0.3, replicates=30)
    quick, slow = (sim.summarise(own, measures=["coverage"]).value for own in (cube, cube.compute()))
    assert quick.tolist() == slow.tolist()
    assert quick.tolist() != cube.coverage.values.ravel().tolist()


def test_a_changed_cube_is_measured_as_it_is(run):
    cube = run(design={"_target_": draw, "truth": 1}, methods=[wald], n=5, replicates=50)

    def bias(source):
        return sim.summarise(source, measures=["bias"]).value.item()

    usual, in_place = bias(cube), cube.copy(deep=True)
    in_place["estimate"] += 3
    assert bias(in_place) == pytest.approx(usual + 3)
    assert bias(cube.assign(truth=cube.truth + 1)) == pytest.approx(usual - 1)
    assert bias(cube.assign(estimate=cube.upper)) == pytest.approx(cube.upper.mean().values - 1)
    assert bias(cube.assign(bias=cube.bias * 100)) == pytest.approx(usual)
    assert bias(cube.isel(replicate=slice(9))) == pytest.approx(cube.estimate.values.ravel()[:9].mean() - 1)
    assert bias(cube.drop_vars("bias")) == pytest.approx(usual)
