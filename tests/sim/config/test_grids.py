from sim.config.grids import make_grid
from sim.config.schema import seconds


def test_grids_and_durations():
    assert make_grid({"start": 0.1, "stop": 0.5, "step": 0.1}, "grid").tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert make_grid({"points": 3}, "grid", (0, 2)).tolist() == [0.5, 1, 1.5]
    assert make_grid({"step": 0.5}, "grid", (0, 2)).tolist() == [0.5, 1, 1.5]
    assert make_grid({"start": 0, "stop": 1, "points": 3}, "grid").tolist() == [0, 0.5, 1]
    assert [seconds(text, "") for text in ("8h", "1h30m", "90", "05:00", "1-00:00:10")] == [28800, 5400, 90, 300, 86410]
