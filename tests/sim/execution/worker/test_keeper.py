import os
import signal
from pathlib import Path

import psutil
import pytest

from tests.tools import done, needs_r, start, wait_for

UNTIDY = """
import subprocess, sys, time
def untidy(x):
    print("iteration " * 10_000)
    if not hasattr(sys, "helper"):
        sys.helper = subprocess.Popen(["sleep", "300"], start_new_session=True)
    time.sleep(0.01)
    return {"estimate": x.mean(axis=0)}
"""


@pytest.mark.slow
@needs_r
def test_a_killed_run_leaves_no_process_no_folder_and_no_huge_log():
    Path("untidy.py").write_text(UNTIDY)
    Path("untidy.R").write_text("f <- function(x) list(estimate = colMeans(x))\n")
    (temporary := Path("tmp").absolute()).mkdir()
    words = "run --config-dir conf experiment=toy methods=[py,r] replicates=100000 out=a.zarr cluster.workers=1"
    targets = ["method.py._target_=untidy.untidy", "method.r._target_=untidy.R::f"]
    with Path("log").open("w") as log:
        driver = start(words, *targets, stdout=log, env=os.environ | {"TMPDIR": str(temporary)})

    def left():
        return [
            p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get("TMPDIR") == str(temporary)
        ]

    wait_for(lambda: done("a.zarr") > 20)
    assert "sleep" in [process.name() for process in left()] and list(temporary.glob("*/Rtmp*"))
    driver.send_signal(signal.SIGKILL)
    driver.wait()
    wait_for(lambda: not left(), 20)
    assert list(temporary.rglob("Rtmp*")) == []
    assert "prints too much" in Path("log").read_text() and Path("log").stat().st_size < 400_000
