import importlib
import subprocess
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numba
import pytest

import sim
from sim.calls.call_warnings import collecting_warnings
from sim.calls.clock import CallClock
from sim.execution.child.loading import stopped_while_loading


def test_importing_and_compiling_are_marked_as_loading(monkeypatch):
    Path("noisy_module.py").write_text("import warnings\nwarnings.warn('at import')\n")
    monkeypatch.syspath_prepend(Path.cwd())
    clock, steps, finders = CallClock(), [], list(sys.meta_path)
    count = clock.count_loading
    monkeypatch.setattr(clock, "count_loading", lambda step: (steps.append(step), count(step)))
    with stopped_while_loading(clock), collecting_warnings(clock) as heard:
        module = importlib.import_module("noisy_module")
        assert (heard, sum(steps), len(steps) > 0) == ([], 0, True)
        add = numba.njit(lambda x: x + 1)
        steps.clear()
        add(1)
        assert (sum(steps), len(steps) > 0) == (0, True)
    assert type(module.__loader__) is type(module.__spec__.loader) is SourceFileLoader
    assert (sys.meta_path, clock.is_loading) == (finders, False)


LATE = """
import numpy as np, sim
def noise(): return np.random.normal()
def method(x):
    import numba
    return {"estimate": numba.njit(noise)()}
design = {"_target_": lambda n, rng: rng.random(n), "truth": 0}
sim.run(design=design, methods=[method], n=1, replicates=2, out="a.zarr", cluster="serial", progress=False)
"""


@pytest.mark.slow
def test_numba_is_seeded_in_the_call_that_imports_it():
    Path("late.py").write_text(LATE)
    subprocess.run([sys.executable, "late.py"], check=True)  # the check before the run would refuse it otherwise
    assert sim.replay("a.zarr", 0).methods["method"].matches
