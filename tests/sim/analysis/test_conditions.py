import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sim
from tests.tools import ROOT
from tests.toys import NORMAL


def moody(x, grid):
    if x[0] > 1.5:
        raise ArithmeticError
    if x[1] > 0.5:
        warnings.warn("large", stacklevel=1)
    return {"estimate": x[1] * grid, "se": np.ones(2), "rank": int(10 * stats.norm.cdf(x[2]))}


@pytest.fixture
def cube(run):
    return run("n=[3,4] replicates=100 grid=[1,2] null_value=0", design=NORMAL, methods=[moody])


@pytest.mark.slow
def test_the_command_line_selects_replicates(cube, cli):
    assert (cube.replicate_warned.sum("replicate") == cube.warned).all() and cube.warned.all()
    own = cube.sel(n=3, t=2).squeeze().compute()
    estimate, rank = own.estimate.values, own.replicate_rank.values
    for words, kept in (
        ("rejection", abs(estimate) > 1.96),
        ("warned=false", estimate <= 1),
        ("rank!=3 --where estimate>=0", (rank != 3) & (estimate >= 0)),
    ):
        _, text, notes = cli(f"summary a.zarr n=3 t=2 --measures bias --format csv --where {words}")
        row = pd.read_csv(io.StringIO(text)).iloc[0]
        assert_allclose([row.value, row.mcse], [estimate[kept].mean(), stats.sem(estimate[kept])])
        assert f"are used: {kept.sum()} of the {int(own.completed)} completed" in notes
    assert r"\footnotesize Only the replicates with rank" in cli("summary a.zarr --where rank --format latex")[1]
    for words, message in (("rnk", "Did you mean rank"), ("rank>x", "one number"), ("rank>9", "no completed")):
        status, _, errors = cli(f"plot a.zarr --where {words}")
        assert (status, message in errors) == (2, True)


def test_a_store_that_recorded_no_warnings_does_not_deny_them(cli):
    status, _, errors = cli("summary --where warned=0", ROOT / "tests/fixtures/format1.zarr")
    assert (status, "no value of warned" in errors) == (2, True)


@pytest.mark.slow
def test_figures_of_a_part_of_the_replicates(cube):
    cube = cube.compute()
    for part in (cube.where(cube.estimate > -1), cube.isel(replicate=slice(50, None))):
        own = part.sel(n=3, procedure="moody")
        axes, counts = sim.plot(own, "bias"), own.estimate.count("replicate")
        assert_allclose(axes.lines[0].get_ydata(), own.estimate.mean("replicate"))
        assert f"used: {int(counts.min())} " in axes.figure.get_suptitle()
        band = sim.plot(own).collections[0].get_paths()[0].vertices[:, 1].max()
        assert band == pytest.approx(0.05 + 1.96 * np.sqrt(0.0475 / counts.min().item()), rel=1e-4)
    masked = cube.where(cube.estimate > -1)
    misses = ((masked.lower > 0) | (masked.upper < 0)).sum("replicate") / masked.lower.count("replicate")
    assert sim.plot(masked, "heatmap").texts[0].get_text().startswith(f"{float(misses[0].mean()):.3f}")
    for kind in ("zip", "band", "rate", "lollipop", "rank"):
        assert "The cube is masked" in np.ravel(sim.plot(masked, kind))[0].figure.get_suptitle()


@pytest.mark.slow
def test_histograms(cube):
    own = cube.sel(n=3, t=[1]).compute()
    ranks, pvalues = (values[~np.isnan(values)] for values in (own.replicate_rank.values, own.pvalue.values))
    bars, band = (patch.get_data() for patch in sim.plot(own, "histogram", measure="rank", uniform=(0, 9)).patches)
    assert bars.values.tolist() == np.bincount(ranks.astype(int), minlength=10).tolist()
    assert (set(band.baseline), set(band.values)) == tuple({end} for end in stats.binom.interval(0.95, len(ranks), 0.1))
    bars, band = (patch.get_data() for patch in sim.plot(own, "histogram", measure="pvalue").patches)
    assert bars.values.tolist() == np.histogram(pvalues, 20, (0, 1))[0].tolist()
    (constant,) = sim.plot(own, "histogram", measure="length").patches
    assert constant.get_data().values.tolist() == [len(pvalues)]
    with pytest.raises(sim.InputError, match="outside 1 to 9"):
        sim.plot(own, "histogram", measure="rank", uniform=(1, 9))
