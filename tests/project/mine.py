"""Intervals for the means of normal samples, one mean per grid point."""

import contextlib
import errno
import os
import re
import signal
import time
from pathlib import Path

import numpy as np

Z = 1.96


def normal(n, rng, mean):
    return rng.normal(mean, 1, (n, 2))


def half_width(x):
    return Z * x.std(axis=0) / np.sqrt(len(x))


def usual(x):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return x.mean(axis=0), x.mean(axis=0) - half_width(x), x.mean(axis=0) + half_width(x)


def resampled(x, rng, level):
    means = x[rng.integers(len(x), size=(20, len(x)))].mean(axis=1)
    return x.mean(axis=0), *np.quantile(means, [(1 - level) / 2, (1 + level) / 2], axis=0)


def fussy(x, limit):
    if x[0, 0] > limit:
        raise ArithmeticError("<b>too large</b>")
    return usual(x)


def deadly(x):
    if x[0, 0] > 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return usual(x)


def counted(x):
    with Path(__file__).with_name("calls.txt").open("a") as file:
        file.write(".")
    return usual(x)


def exposed(x):
    """Slow while the file `slow` exists. Each file `stale*` is one I/O error."""
    time.sleep(0.05 * Path(__file__).with_name("slow").exists())
    for path in Path(__file__).parent.glob("stale*"):
        with contextlib.suppress(FileNotFoundError):
            path.unlink()
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
    return usual(x)


def stuck(x):
    if x[0, 0] > 2:
        re.fullmatch("(a*)*b", "a" * 99)  # compiled code that holds the GIL
    return usual(x)
