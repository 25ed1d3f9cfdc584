import json
from pathlib import Path

import pytest

from tests.toys import TOY


@pytest.mark.parametrize("file", [".zattrs", "replicates/study.json"])
def test_a_newer_format_is_refused_by_name(run, cli, file):
    run(f"{TOY} replicates=4")
    path = Path("a.zarr", file)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 5}))
    for command in ("status a.zarr", "summary a.zarr", "resume a.zarr", "run out=a.zarr"):
        status, _, errors = cli(command)
        assert (status, "format version 5" in errors) == (2, True)
