import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("summary a.zarr --at 1.4", "the nearest is 1"),
        ("summary a.zarr --range 5,6", "no grid point"),
        ("summary a.zarr --measures power", "unknown measure"),
        ("summary a.zarr n=11", "no n=11"),
        ("summary a.zarr size=1", "unknown dimension"),
        ("summary nowhere.zarr", "there is no store"),
        ("status conf", "not a covsim store"),
        ("plot a.zarr --kind pie", "unknown figure"),
        ("plot a.zarr --kind rate", "two sample sizes"),
        ("plot a.zarr --kind heatmap --at 1", "takes no option at"),
        ("plot a.zarr --out a.doc", "cannot tell the format"),
        ("plot a.zarr --out mine.py/a.png", "cannot write"),
        ("export a.zarr --out a.zarr/x.csv", "would change the input"),
        ("replay a.zarr --replicate 4", "from 0 to 3"),
    ],
)
def test_bad_requests(run, cli, words, message):
    run("experiment=toy replicates=4")
    status, _, errors = cli(words)
    assert (status, message in errors, errors.count("\n")) == (2, True, 1)
