from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import sim
from sim.analysis import figures
from sim.analysis.figures.style import method_styles
from tests.toys import MEAN, student


@pytest.mark.slow
def test_figures(run, cli):
    cube = run("methods=[sen_xu,likelihood_ratio] n=50,100 replicates=30 bootstraps=20 grid.points=9")
    panels = sim.plot(cube)
    lines = {line.get_label(): line for line in panels[1].lines}
    assert [axes.get_title() for axes in panels] == ["n = 50", "n = 100"]
    assert_array_equal(lines["sen_xu"].get_ydata(), cube.noncoverage[1, 0])
    assert set(lines["nominal"].get_ydata()) == {0.05}
    assert_allclose(
        panels[1].collections[0].get_paths()[0].vertices[:, 1].max(), 0.05 + 1.96 * np.sqrt(0.0475 / 30), rtol=1e-4
    )
    own = pyplot.subplots()[1]
    assert sim.plot(cube.sel({"n": 100, "method": "sen_xu"}), "length", ax=own) is own
    assert own.lines[0].get_color() == lines["sen_xu"].get_color()
    assert "length" in own.get_ylabel()
    slope = np.log2(np.sqrt(cube.mse[1, 0].mean() / cube.mse[0, 0].mean()))
    assert f"{slope:.2f}" in sim.plot(cube, "rate").get_legend().get_texts()[0].get_text()
    assert {"MLE", "SMLE", "truth"} <= {line.get_label() for line in sim.plot(cube, "band", replicate=3)[0].lines}
    missed = sim.plot(cube, "zip", at=1)[0].collections[1].get_segments()
    assert len(missed) == cube.noncoverage_count.sel(t=1)[0, 0]
    assert len(sim.plot(xr.open_zarr("a.zarr"), "bias")) == 2
    for suffix, start in ((".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        assert cli(f"plot a.zarr --kind heatmap --out f{suffix}")[0] == 0
        assert Path(f"f{suffix}").read_bytes().startswith(start)


def test_eight_methods_have_eight_colours():
    names = ["sen_xu", "robust", "likelihood_ratio", *"abcde"]
    assert len({style["color"] for style in method_styles(names).values()}) == 8


@pytest.mark.slow
def test_many_scenarios_stay_readable(run, cli):
    listed = [{"n": n, "design.mean": m / 10, "design.sd": sd} for n in (10, 20, 40) for m in range(6) for sd in (1, 2)]
    cube = run(design=MEAN, methods=[student], replicates=32, scenarios=listed)
    assert cli("summary a.zarr")[1].split("Over all 36 scenarios:")[1].count("\n") < 9
    axes = sim.plot(cube, measure="rejection", x="design.mean")
    own = cube.rejection.where((cube.n == 10) & (cube["design.sd"] == 1), drop=True).squeeze()
    assert (len(axes), axes[0].get_title(), axes[0].lines[0].get_ydata().tolist()) == (
        6,
        "n = 10, sd = 1",
        own.values.tolist(),
    )
    loops = sim.plot(cube)
    assert sorted(loops.patches[0].get_data().values) == sorted(cube.noncoverage.values.ravel())
    for drawn in (axes, loops, sim.plot(cube, "lollipop", measure="bias")):
        assert figures.as_png(drawn).startswith(b"\x89PNG")
    assert cli("plot a.zarr --x design.men")[2].count("Did you mean design.mean") == 1
