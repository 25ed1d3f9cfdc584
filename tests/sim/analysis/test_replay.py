import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from tests.tools import edit
from tests.toys import TOY


def test_replay(run, cli):
    cube = run("experiment=toy n=5,10 methods=[fussy,resampled]")
    failed = int(cube.replicate_failed.sel(n=10)[0].values.argmax())
    status, output, _ = cli(f"replay a.zarr --replicate {failed} n=10 --save x.csv --plot x.png")
    assert status == 0
    assert all(part in output for part in ("fails as it did", "Traceback", "in fussy", "resampled: matches"))
    assert_allclose(pd.read_csv("x.csv").mean(), cube.estimate.sel(n=10, replicate=failed)[1])
    assert Path("x.png").exists()
    Path("elsewhere").mkdir()
    for name in ("conf", "mine.py"):
        shutil.move(name, "elsewhere")
    assert cli("replay a.zarr --replicate 1 --method resampled --config-dir elsewhere/conf")[0] == 0


def test_replay_tells_rounding_from_a_change(run, cli):
    edit("    return Z *", '    return float(Path(__file__).with_name("z.txt").read_text()) *')
    Path("z.txt").write_text("1.96")
    run(f"{TOY} methods=[usual] replicates=8")
    manifest = Path("a.zarr/replicates/study.json")
    manifest.write_text(manifest.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    Path("z.txt").write_text("1.960000000001")
    status, output, _ = cli("replay a.zarr --replicate 3")
    assert (status, "rounding: it differs by up to" in output, "e-13" in output) == (0, True, True)
    assert f"numpy was 1.0 and is {np.__version__} here" in output
    assert_array_equal(run(f"{TOY} methods=[usual] replicates=12").completed, 12)
    Path("z.txt").write_text("1.97")
    status, output, _ = cli("replay a.zarr --replicate 3")
    assert (status, "DIFFERS from the stored result by up to 0.00" in output) == (1, True)
