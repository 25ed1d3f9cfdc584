"""Whole commands: start-up, scaling, throughput and memory."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

import sim
from benchmarks.intervals import per_replicate
from benchmarks.measuring import COVSIM, PUBLIC, ROOT, Row, Usage, scenario, watch
from sim.execution.driver.planner import Planner


def _covsim(words: str, folder: str) -> Usage:
    return watch([*COVSIM, *words.split()], folder)


def _to_next_block(words: str, folder: str, store: str) -> float:
    journal = Path(folder, store, "replicates/journal.txt")

    def size() -> int:
        return journal.stat().st_size if journal.exists() else 0

    before = size()
    return watch([*COVSIM, *words.split(), "replicates=2000000"], folder, lambda: size() > before).seconds


def _figure(name: str, value: str) -> Row:
    return {"figure": name, "measured": value}


def startup() -> Iterator[Row]:
    """From the command to its first result."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, COVSIM_CACHE_DIR=folder):
        yield _figure("`covsim --help`", f"{_covsim('--help', folder).seconds:.2f} s")
        for state, store in (("first ever, with compiling", "a"), ("warm", "b")):
            took = _to_next_block(f"run experiment=compare out={store}", folder, store)
            yield _figure(f"`compare` to its first committed block, {state}", f"{took:.1f} s")
        for state in ("first ever", "warm"):
            took = _covsim(f"fit {ROOT / 'tests/reference/current_status.csv'}", folder).seconds
            yield _figure(f"`covsim fit`, n = 1,000, {state}", f"{took:.1f} s")


def public() -> Iterator[Row]:
    """A warm `covsim fit` with its defaults, on the data sets in COVSIM_PUBLIC_DATA."""
    names = "rubella.txt hepatitis_a.txt turbine.csv bangkok.txt competing_25000.txt menopause_age_cause.csv"
    if not PUBLIC.is_dir():
        return
    for name in (*names.split(), "tooth.csv", "miceData.csv", "bcos.csv", "yoghurt.csv", "Hemophilia.csv --no-event 0"):
        yield _figure(name, f"{min(_covsim(f'fit {name}', str(PUBLIC)).seconds for _ in range(2)):.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        took = min(_covsim(f"check {PUBLIC / 'rubella.txt'} --out {store}", folder).seconds for store in "ab")
    yield _figure("`covsim check` of rubella.txt", f"{took:.0f} s")


def workers() -> Iterator[Row]:
    """Whole runs of the pair bootstrap on the standard design, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        _covsim("run experiment=naive_bootstrap replicates=2 out=warm", folder)
        times = {}
        for replicates, count in ((1000, 2), (12_000, 2), (12_000, 1)):
            words = f"run experiment=naive_bootstrap {replicates=} cluster.workers={count} out={replicates}-{count}"
            times[count] = _covsim(words, folder).seconds
            yield _figure(f"{replicates:,} replicates on {count} worker{'s' * (count > 1)}", f"{times[count]:.1f} s")
        yield _figure("speed-up from the second worker", f"{times[1] / times[2]:.2f}×")


def commits() -> Iterator[Row]:
    """The driver's cost per block, with blocks held to one replicate that takes no time."""
    take, blocks = Planner.take, 4000
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Planner, "take", lambda self, workers, _: take(self, 1, 0)),
    ):
        words = ("experiment=banerjee_wellner", "n=10", f"out={folder}/a")
        with patch("sim.execution.driver.planner._SHORTEST_BLOCK_SECONDS", 0):
            sim.run(*words, replicates=4, progress=False)
            wall, cpu = time.perf_counter(), time.process_time()
            sim.run(*words, replicates=blocks, progress=False)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    yield _figure("blocks committed per second, sharing the cores with the workers", f"{blocks / wall:.0f}")
    yield _figure("driver CPU per block, scheduler included", f"{1000 * cpu / blocks:.1f} ms")


def million() -> Iterator[Row]:
    """1,000,000 likelihood-ratio replicates."""
    alone = per_replicate("", "likelihood_ratio", 2048)()
    with tempfile.TemporaryDirectory() as folder:
        run = _covsim("run experiment=banerjee_wellner replicates=1000000 cluster.workers=2 out=a", folder)
        yield _figure("whole run on 2 workers", f"{run.seconds:.0f} s")
        yield _figure("its replicates alone, in one process, halved", f"{alone * 1e6 / 2:.0f} s")
        yield _figure(
            "driver's share of all CPU time", f"{run.cpu_seconds / (run.cpu_seconds + run.child_cpu_seconds):.1%}"
        )
        yield _figure("driver's peak memory", f"{run.megabytes:.0f} MB")
        entries = list(Path(folder, "a").rglob("*"))
        yield _figure(
            "store", f"{len(entries):,} files and folders, {sum(p.stat().st_size for p in entries) / 1e9:.1f} GB"
        )
        yield _figure("`covsim status`", f"{_covsim('status a', folder).seconds:.1f} s")
        yield _figure("a resume, to its first new block", f"{_to_next_block('resume a', folder, 'a'):.1f} s")


def memory() -> Iterator[Row]:
    """Peak memory of large jobs."""
    with tempfile.TemporaryDirectory() as folder:
        usage = _covsim("run experiment=compare n=10000 replicates=16", folder)
        yield _figure("a worker, `compare` at n = 10,000", f"{usage.child_megabytes:.0f} MB")
        for name, experiment, call in (
            ("Cox fit, n = 100,000", "cox_bandwidth n=100000", "cox.fit"),
            ("competing risks MLE, n = 250,000", "competing_risks n=250000", "competing_risks.mle"),
        ):
            code = (
                "import time, estimators; from benchmarks.measuring import scenario;"
                f"estimators.{call}(scenario('experiment={experiment}').sample(0)); time.sleep(0.3)"
            )
            yield _figure(name, f"{watch([sys.executable, '-c', code], str(ROOT)).megabytes:.0f} MB")
        columns = vars(scenario("n=1000000").sample(0))
        table = np.column_stack(list(columns.values()))
        np.savetxt(Path(folder, "big.csv"), table, "%.8g", ",", header=",".join(columns), comments="")
        for method in ("robust", "naive_bootstrap"):
            usage = _covsim(f"fit big.csv --method {method}", folder)
            yield _figure(f"`covsim fit`, 1,000,000 rows, {method}", f"{usage.megabytes:.0f} MB, {usage.seconds:.0f} s")
