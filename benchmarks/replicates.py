"""The cost of a replicate of a very quick method: a z-interval on 50 normals."""

import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import sim
from benchmarks import rivals
from benchmarks.measuring import COVSIM, ROOT, Row, watch
from benchmarks.turns import Timer, Turns, timer
from benchmarks.z_interval import z

_Z_INTERVAL = ROOT / "benchmarks/z_interval"
_VECTORISED = "design=normals methods=[stacked]"
_R_STUDIES = f"source('{_Z_INTERVAL / 'z.R'}'); source('{_Z_INTERVAL / 'loops.R'}')"


def added(command: Callable[[int], list[str]], replicates: int) -> Timer:
    """The seconds that a replicate adds to a command. The time of the command with two replicates is subtracted."""

    def seconds(size: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return watch(command(size), folder).seconds

    seconds(2)
    return lambda: (seconds(replicates + 2) - seconds(2)) / replicates


def _covsim(words: str, replicates: int) -> Timer:
    study = ["run", f"--config-dir={_Z_INTERVAL / 'conf'}", "experiment=z", *words.split(), "cluster.workers=1"]
    return added(lambda size: [*COVSIM, *study, f"replicates={size}"], replicates)


def _rows(turns: Turns, title: str) -> Iterator[Row]:
    loop = next(iter(turns.rounds))
    for name in turns.rounds:
        yield {"through": name, title: turns.time(name), "against the loop": turns.ratio(name, loop)}


@contextmanager
def on_one_core() -> Iterator[None]:
    """Otherwise covsim's driver, its worker and R could work at the same time, while the rivals use one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def in_python() -> Iterator[Row]:
    """Whole commands on one core, without their start-up."""
    script = [sys.executable, str(_Z_INTERVAL / "z.py")]
    ways = {
        "a plain loop, with one generator": added(lambda size: [*script, "loop", str(size)], 200_000),
        "joblib, with a generator per replicate": added(lambda size: [*script, "joblib", str(size)], 100_000),
        "covsim, vectorised": _covsim(_VECTORISED, 3_000_000),
        "covsim": _covsim("", 50_000),
    }
    with on_one_core():
        yield from _rows(Turns.of(ways, 3), "a replicate")


def in_r() -> Iterator[Row]:
    """The same study with the method in R."""
    if not rivals.has_r():
        return
    with (
        on_one_core(),
        rivals.r_session("base", _R_STUDIES, _Z_INTERVAL) as base,
        rivals.r_session("SimDesign", _R_STUDIES, _Z_INTERVAL) as sim_design,
    ):
        ways = {
            "a plain R loop": rivals.asking(base, "timed(plain_loop(100000)) / 100000"),
            "SimDesign": rivals.asking(sim_design, "timed(in_sim_design(20000)) / 20000"),
            "covsim, vectorised": _covsim("design=normals_in_r methods=[stacked_in_r]", 1_000_000),
            "covsim, with the design in R": _covsim("design=normal_in_r methods=[z_in_r]", 30_000),
            "covsim, with the design in Python": _covsim("methods=[z_in_r]", 30_000),
        }
        yield from _rows(Turns.of(ways, 3), "a replicate")


def small_study() -> Iterator[Row]:
    """A whole study of 1,000 replicates, in a process that has run one before."""
    design, stores, rng = {"_target_": z.normal, "truth": 0}, itertools.count(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder, rivals.r_session("SimDesign", _R_STUDIES, Path(folder)) as sim_design:

        def study(cluster: str) -> None:
            out = f"{folder}/{next(stores)}"
            sim.run(design=design, methods=[z.z_interval], n=z.N, cluster=cluster, out=out, progress=False)

        ways = {
            "a plain loop": timer(lambda: [z.z_interval(z.normal(z.N, rng)) for _ in range(1000)], 5),
            "`cluster=serial`": timer(lambda: study("serial")),
            "`cluster=local`, the default": timer(lambda: study("local")),
            "SimDesign": rivals.asking(sim_design, "timed(in_sim_design(1000))"),
        }
        Turns.of(ways, 1)
        yield from _rows(Turns.of(ways, 11), "the whole study")


def many() -> Iterator[Row]:
    """The vectorised study with more and more replicates: its peak memory, and the time of its default table."""
    sizes = (10_000, 1_000_000, 10_000_000)
    with tempfile.TemporaryDirectory() as folder:
        study = ["run", f"--config-dir={_Z_INTERVAL / 'conf'}", "experiment=z", *_VECTORISED.split()]
        runs = {size: watch([*COVSIM, *study, f"replicates={size}", f"out={size}"], folder) for size in sizes}
        tables = {str(size): timer(partial(sim.table, Path(folder, str(size))), 3) for size in sizes}
        turns = Turns.of(tables, 5)
    for size, run in runs.items():
        memory = {"driver": f"{run.megabytes:.0f} MB", "a worker": f"{run.child_megabytes:.0f} MB"}
        table = turns.beside(str(size), str(sizes[0]))
        yield {"replicates": f"{size:,}", "whole run": f"{run.seconds:.1f} s", **memory, "`sim.table`": table}
