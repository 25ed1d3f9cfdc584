from pathlib import Path


def test_dry_run_counts_what_is_missing_and_writes_nothing(run, cli):
    status, output, _ = cli("run --config-dir conf experiment=toy out=a.zarr --dry-run")
    assert (status, Path("a.zarr").exists()) == (0, False)
    assert all(part in output for part in ("100 replicates to run", "core-hours", "MB of disk"))
    run("experiment=toy")
    assert "150 replicates to run" in cli("resume a.zarr replicates=250 --dry-run")[1]
