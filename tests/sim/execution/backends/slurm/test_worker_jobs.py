from pathlib import Path

import pytest

from tests.slurm_tools import SUBMIT, ends_undisturbed, needs_slurm, progress
from tests.tools import edit

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]


def test_a_bad_node_is_left_for_a_good_one(submit, run):
    bad = 'if os.environ.get("SLURMD_NODENAME") == "n1" and "worker" in os.environ["SLURM_JOB_NAME"]:'
    edit("def exposed(x):\n", f"def exposed(x):\n    {bad}\n        raise OSError(errno.EIO, 'bad disk')\n")
    Path("slow").touch()
    _, log = submit(f"{SUBMIT} cluster.command_timeout=6s", "cluster.workers=1")
    progress()
    assert "on n1 only has trouble" in ends_undisturbed(log, run)
