"""The cost of a replicate as a user meets it: from the command, on one worker."""

import itertools
import sys
import tempfile
from collections.abc import Callable, Iterator

from benchmarks.kernels import QUOTED, ROOT
from benchmarks.measuring import COVSIM, Row, beside, ms, watch

_Z_INTERVAL = ROOT / "benchmarks/z_interval"
_REPLICATES = {"likelihood_ratio": 131_072, "naive_bias_corrected": 2048, "smooth_bootstrap": 2048, "sen_xu": 8192}

#: From a number of replicates to a command line.
Command = Callable[[int], list[str]]
_stores = itertools.count()


def _covsim(*words: str) -> Command:
    return lambda size: [*COVSIM, "run", *words, f"replicates={size}", "cluster.workers=1", f"out={next(_stores)}"]


def _timed(command: Command, replicates: int) -> tuple[float, float]:
    """The seconds of a command with hardly any replicates, and those that each replicate adds. The best of two."""
    with tempfile.TemporaryDirectory() as folder:
        start, whole = (min(watch(command(size), folder).seconds for _ in range(2)) for size in (2, replicates + 2))
    return start, (whole - start) / replicates


def own_method() -> Iterator[Row]:
    """A z-interval on 50 normals, 1,000,000 times."""
    script, replicates = [sys.executable, str(_Z_INTERVAL / "z.py")], 1_000_000
    commands: dict[str, Command] = {
        "a plain loop, with one generator": lambda size: [*script, "loop", str(size)],
        "joblib, with a generator per replicate": lambda size: [*script, "joblib", str(size)],
        "covsim": _covsim(f"--config-dir={_Z_INTERVAL / 'conf'}", "experiment=z"),
    }
    loop = None
    for name, command in commands.items():
        start, each = _timed(command, replicates)
        whole = start + each * replicates
        loop = loop or (each, whole)
        yield {
            "through": name,
            "start-up": f"{start:.1f} s",
            "a replicate": f"{1e6 * each:.1f} µs ({each / loop[0]:.1f}×)",
            "whole command": f"{whole:.1f} s ({whole / loop[1]:.1f}×)",
        }


def shipped_methods() -> Iterator[Row]:
    """One replicate of the standard design."""
    for method, replicates in _REPLICATES.items():
        start, each = _timed(_covsim(f"methods=[{method}]"), replicates)
        row = {"method": method, "start-up": f"{start:.1f} s", "a replicate": ms(each)}
        yield row | {"C++ (quoted)": beside(QUOTED[method], each)}
