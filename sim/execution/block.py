"""What a worker does with one block: draw the samples, apply the methods, pack the arrays."""

import errno
import pickle
import sys
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from estimators._types import Floats
from estimators.errors import InputError
from sim.config.targets import sent_by_value
from sim.methods.declare import declaration_of
from sim.store import chunks
from sim.store.journal import Block, Marker
from sim.store.sums import block_sums
from sim.studies.protocol import ContractError
from sim.studies.scenario import Scenario
from sim.wording import describe_error

WORKER_DIED = "it killed its worker process"
WRONG_RETURN = "wrong return value: "
_MACHINE_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.EIO, errno.ESTALE)

#: A packed row, or the reason why there is none.
Outcome = Floats | str


@dataclass(frozen=True)
class Payload:
    """A scenario as it travels to a worker."""

    scenario: bytes
    #: Where the driver finds modules, for users' code that imports its neighbours.
    search_path: tuple[str, ...]
    covsim_version: str

    @classmethod
    def of(cls, scenario: Scenario, folders: Sequence[str]) -> "Payload":
        try:
            design = getattr(scenario.design, "draw", scenario.design)
            with sent_by_value([design, *(method.function for method in scenario.methods.values())]):
                pickled = cloudpickle.dumps(scenario)
        except Exception as error:
            raise InputError(f"the design or a method cannot be sent to workers: {describe_error(error)}") from None
        return cls(pickled, (*filter(None, sys.path), *folders), version("covsim"))


@dataclass(frozen=True)
class BlockResult:
    marker: Marker
    chunk: bytes
    sums: list[Floats]
    #: None if no worker lived to time it.
    seconds: float | None
    warnings: list[str]


@lru_cache(maxsize=256)
def unpack(payload: Payload) -> Scenario:
    sys.path.extend(folder for folder in payload.search_path if folder not in sys.path)
    scenario: Scenario = pickle.loads(payload.scenario)
    declared = [(declaration_of(m.function), m.revision) for m in scenario.methods.values()]
    if version("covsim") != payload.covsim_version or any(d and d.revision != r for d, r in declared):
        raise RuntimeError(f"a worker has covsim {version('covsim')}, the driver {payload.covsim_version}")
    threadpool_limits(1)
    return scenario


def run_block(payload: Payload, block: Block, methods: Sequence[str]) -> BlockResult:
    scenario = unpack(payload)
    return collect(scenario, block, outcomes(scenario, range(block.start, block.stop), methods))


def outcomes(scenario: Scenario, replicates: range, methods: Sequence[str]) -> Iterator[Outcome]:
    """The outcome of each method on each replicate, in that order."""
    for replicate in replicates:
        try:
            sample = scenario.sample(replicate)
        except (Exception, SystemExit) as error:
            yield from [f"drawing the sample: {failure_reason(error)}"] * len(methods)
            continue
        for name in methods:
            try:
                yield scenario.layout.pack(scenario.apply(name, sample, replicate))
            except (Exception, SystemExit) as error:
                yield failure_reason(error)


def failure_reason(error: BaseException) -> str:
    """Trouble with the machine says nothing about the method, so it stops the run instead of being recorded."""
    if isinstance(error, OSError) and error.errno in _MACHINE_TROUBLE:
        raise error
    return f"{WRONG_RETURN}{error}" if isinstance(error, ContractError) else describe_error(error)


def collect(scenario: Scenario, block: Block, produced: Iterator[Outcome]) -> BlockResult:
    started = time.perf_counter()
    rows = np.full((block.size, len(block.methods), scenario.layout.width), np.nan)
    numbers: dict[tuple[int, str], int] = {}
    counts: Counter[tuple[int, str]] = Counter()
    with warnings.catch_warnings(record=True) as caught:
        for index, outcome in enumerate(produced):
            replicate, method = divmod(index, len(block.methods))
            if isinstance(outcome, str):
                failure = (block.methods[method], outcome)
                rows[replicate, method, 0] = numbers.setdefault(failure, len(numbers) + 1)
                counts[failure] += 1
            else:
                rows[replicate, method] = outcome
    chunk = chunks.encode(rows)
    marker = Marker(block, zlib.crc32(chunk), [(*failure, counts[failure]) for failure in numbers])
    sums = [block_sums(scenario.study, scenario.layout, rows[:, k]) for k in range(len(block.methods))]
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))[:5]
    return BlockResult(marker, chunk, sums, time.perf_counter() - started, messages)
