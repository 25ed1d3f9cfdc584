import os
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sim.execution.worker.pool import collect_seldom

# Two test processes and their workers share few cores, where pools of BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_seldom()

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of simulated samples and independent programs' results."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def public():
    """The folder of other people's data sets, which covsim does not distribute."""
    folder = Path(os.environ.get("COVSIM_PUBLIC_DATA", ROOT.parent / "shared" / "reference" / "public"))
    if not folder.is_dir():
        pytest.skip("the public data sets are not present")
    return folder


def wait_for(condition, seconds=120):
    deadline, asked = time.monotonic() + seconds, time.monotonic()
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05 + min(2 * (time.monotonic() - asked), 0.25))  # asking takes a core from what is waited for
        asked = time.monotonic()
    return found
