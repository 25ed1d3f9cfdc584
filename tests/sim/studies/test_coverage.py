import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import sim


def test_a_point_without_an_interval_costs_only_that_point(run, cli):
    def whole(x):
        return x.mean(0), x.mean(0) - 0.5, x.mean(0) + 0.5

    def gappy(x):
        estimate, lower, upper = whole(x)
        return estimate, [lower[0], np.nan if estimate[0] > 0.1 else lower[1]], upper

    cube = run("experiment=toy", methods=[whole, gappy]).compute().sel(n=10)
    present = cube.estimate[0, :, 0].values <= 0.1
    assert cube.point_completed.values.tolist() == [[100, 100], [100, present.sum()]]
    assert (cube.failed.sum(), cube.no_interval_count.sum()) == (0, 100 - present.sum())
    misses = (abs(cube.estimate[0]) > 0.5).values
    assert_allclose(cube.noncoverage[1], [misses[:, 0].mean(), misses[present, 1].mean()])
    assert_array_equal(cube.bias[0], cube.bias[1])
    within = np.where(present, misses.mean(axis=1), misses[:, 0])
    averaged = sim.summarise(cube, measures="noncoverage").iloc[1]
    assert_allclose([cube.mean_noncoverage[1], averaged.value], within.mean())
    assert_allclose([cube.mean_noncoverage_mcse[1], averaged.mcse], within.std(ddof=1) / 10)
    assert (averaged.completed, averaged.fewest_at_a_point) == (100, present.sum())
    paired = sim.summarise(cube, at=2, versus="whole", measures=["noncoverage"])
    assert paired[["value", "completed"]].values.tolist() == [[0, present.sum()]]
    note = f"as few as {present.sum()} of 100"
    assert all(note in cli(words)[1] for words in ("summary a.zarr", "summary a.zarr --at 2"))
    assert f" {present.sum()}  " in cli("summary a.zarr --at 2 method=gappy")[1].splitlines()[1]
    assert note in sim.plot(cube).figure.get_suptitle().replace("\n", " ")


def test_unbounded_intervals(run, cli):
    methods = {
        "one_sided": lambda x: (x.mean(0), -np.inf, x.mean(0) + 0.5),
        "at_times": lambda x: (x.mean(0), x.mean(0) - 0.5, x.mean(0) + (np.inf if x[0, 0] > 1 else 0.5)),
        "bounded": lambda x: (x.mean(0), x.mean(0) - 0.5, x.mean(0) + 0.5),
    }
    cube = run("experiment=toy", methods=methods)
    paired = sim.summarise(cube, measures=["length"], versus="one_sided")
    assert_array_equal(paired[["value", "completed"]], [[np.nan, 100], [-np.inf, 100]])
    assert "undefined" in cli("summary a.zarr --versus one_sided")[1].splitlines()[1]
    for axes in sim.plot(cube, "zip", at=1):
        segments = np.array([segment for lines in axes.collections for segment in lines.get_segments()])
        assert (segments.shape, np.isfinite(segments).all()) == ((100, 2, 2), True)
    assert "infinite" in [text.get_text() for text in sim.plot(cube, "length").figure.legends[0].get_texts()]
    assert all(np.isfinite(axes.collections[0].get_paths()[0].vertices).all() for axes in sim.plot(cube, "band"))
