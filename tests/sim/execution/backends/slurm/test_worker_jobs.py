from pathlib import Path

import pytest

from tests.slurm_tools import SMALL, SUBMIT, drained, ends_undisturbed, needs_slurm, progress
from tests.tools import edit

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]


def test_a_bad_node_is_left_for_a_good_one(submit, run):
    bad = 'if os.environ.get("SLURMD_NODENAME") == "n1" and "worker" in os.environ["SLURM_JOB_NAME"]:'
    edit("def exposed(x):\n", f"def exposed(x):\n    {bad}\n        raise OSError(errno.EIO, 'bad disk')\n")
    Path("slow").touch()
    _, log = submit(f"{SUBMIT} cluster.command_timeout=6s", "cluster.workers=1")
    progress()
    assert "on n1 keeps failing" in ends_undisturbed(log, run)


def test_a_node_on_which_jobs_die_at_once_is_named_and_avoided(submit):
    # The driver dies on n1, and the workers on whichever node the first of them gets.
    Path("setup.sh").write_text(
        """
        if [ "$SLURM_JOB_NAME" = "${SLURM_JOB_NAME%worker*}" ]; then
            [ "$SLURMD_NODENAME" != n1 ] || exit 1
        else
            [ -e bad ] || echo "$SLURMD_NODENAME" > bad
            [ "$(cat bad)" != "$SLURMD_NODENAME" ] || exit 1
        fi
        """
    )
    text = drained(submit(SMALL, "cluster.workers=1", f"cluster.setup=source {Path('setup.sh').resolve()}")[1])
    bad = Path("bad").read_text().strip()
    assert (text.count("Requeueing it"), text.count(f"ended on {bad} before it reached the driver")) == (1, 1)
    assert "Saved in" in text
