import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.tools import COMMAND

pytestmark = pytest.mark.slow


def test_a_terminal_gets_a_bar(scheduler):
    reader, terminal = pty.openpty()
    words = [*COMMAND, "run", "--config-dir", "conf", "experiment=toy", "replicates=3000", *scheduler]
    with subprocess.Popen(
        words, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ) as driver:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(reader, 4096):
                shown += piece
    os.close(reader)
    assert driver.returncode == 0
    assert all(part in shown.decode() for part in ("━", "3,000/3,000", "/s", "non-coverage 0."))
