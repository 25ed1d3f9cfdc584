"""The current status intervals on one core."""

import cProfile
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import rivals
from benchmarks.measuring import Row, scenario
from benchmarks.turns import Timer, Turns, duration, timer
from sim.calls.clock import CallClock
from sim.calls.making import batches
from sim.calls.scenario import Scenario
from sim.execution.messages.orders import Order
from sim.execution.messages.payload import payloads
from sim.execution.worker.collecting import collect
from sim.store.journal import Block
from sim.usercode.finder import Finder
from tests import plain

#: The number of replicates in a block.
_SIZES = {"naive_bias_corrected": 32, "smooth_bootstrap": 32, "sen_xu": 64, "likelihood_ratio": 1024, "robust": 64}
_STUDY_SIZES = [*((method, 1000) for method in _SIZES), ("sen_xu", 5000), ("likelihood_ratio", 50_000)]
_WHOLE_STUDY = """
import tempfile, time, sim
def study(method, replicates):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        sim.run(methods=[method], replicates=replicates, cluster="serial", out=folder + "/a", progress=False)
        return time.perf_counter() - began
"""


def block(study: Scenario, method: str, size: int) -> Callable[[], object]:
    """All that a worker does: the samples, the intervals, the sums and the compressed chunk. It is run once here."""
    (payload,), order = payloads([study], Finder.in_folders([]).sources), Order(Block(0, (0,), 0, size), {0: method})

    def compute() -> object:
        return collect(payload, order, lambda calls: batches(study, calls, CallClock()))

    compute()
    return compute


def per_replicate(words: str, method: str, size: int) -> Timer:
    return timer(block(scenario(f"methods=[{method}] {words}"), method, size), 9, size)


def _plain_versions(study: Scenario) -> dict[str, Callable[[], object]]:
    data, t, rng = study.sample(0), study.grid, np.random.default_rng(1)
    sample, smoothing = (data.time, data.status), (2 * data.n**-0.2, 0, 2)

    def pairs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((data.time[rows], data.status[rows]) for rows in rng.integers(data.n, size=(1000, data.n)))

    def smooth() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((data.time, 1 * row) for row in rng.random((1000, data.n)) < plain.smle(*sample, data.time, *smoothing))

    return {
        "naive_bias_corrected": lambda: plain.studentised(
            *sample, pairs(), plain.smle(*sample, t, *smoothing), t, *smoothing
        ),
        "smooth_bootstrap": lambda: plain.studentised(
            *sample, smooth(), plain.twice_smoothed(*sample, t, *smoothing, 400), t, *smoothing
        ),
        "sen_xu": lambda: plain.basic_around_mle(*sample, smooth(), plain.smle(*sample, t, *smoothing), t),
        "likelihood_ratio": lambda: plain.likelihood_ratio(*sample, t),
    }


def speed() -> Iterator[Row]:
    """Whole serial studies of the standard design, in a Python as a user has it. Nothing is subtracted."""
    plain_versions = _plain_versions(scenario("methods=[likelihood_ratio]"))
    with rivals.ordinary_python(_WHOLE_STUDY) as covsim:
        for method, replicates in _STUDY_SIZES:
            covsim(f"study('{method}', 8)")
            turns = Turns.of(
                {
                    "covsim": rivals.asking(covsim, f"study('{method}', {replicates}) / {replicates}"),
                    "C++": rivals.program(method),
                    "plain NumPy": timer(plain_versions[method]) if method in plain_versions else None,
                },
                rounds=3,
            )
            yield {
                "method": method,
                "replicates": f"{replicates:,}",
                "the study": duration(replicates * turns.seconds("covsim")),
                "a replicate": turns.time("covsim"),
                **{name: turns.beside(name, "covsim") for name in ("C++", "plain NumPy")},
            }


def profile() -> Iterator[Row]:
    """The functions that take the most time, without the time of those that they call."""
    studies = {method: ("", size) for method, size in _SIZES.items()} | {"cox_basic": ("design=cox_thesis", 1)}
    for method, (words, size) in studies.items():
        compute = block(scenario(f"methods=[{method}] {words}"), method, 4 * size)
        with cProfile.Profile() as profiler:
            compute()
        entries = sorted(profiler.getstats(), key=lambda entry: -entry.inlinetime)
        total = sum(entry.inlinetime for entry in entries)
        shares = (f"{getattr(own.code, 'co_qualname', own.code)} {own.inlinetime / total:.0%}" for own in entries[:5])
        yield {"method": method, "functions": ", ".join(shares)}
