from pathlib import Path

import pytest

from sim.config.overrides import parse_override
from sim.config.request import new_request


@pytest.mark.parametrize("path", ["a b.zarr", "it's.zarr", 'say "x".zarr', "$HOME/${n}.zarr", "a,b(1)=2.zarr", "12"])
def test_paths_are_taken_as_typed(path):
    assert new_request([parse_override(f"out={path}")]).out == Path(path)
