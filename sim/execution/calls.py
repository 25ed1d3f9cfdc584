"""Making calls: drawing a replicate's sample, applying a method to it, and saying what came of it."""

import errno
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from estimators.common.types import Floats
from sim.config import generators
from sim.execution.gauge import APPLYING, DRAWING, IDLE, Gauge
from sim.execution.surroundings import surroundings
from sim.studies.protocol import ContractError
from sim.studies.scenario import Scenario
from sim.wording import describe_error, kind_of

#: How the reasons for failures begin.
DRAWING_FAILED = "drawing the sample: "
WRONG_RETURN = "wrong return value: "
KILLED = "it killed its worker process"
TIMED_OUT = "timed out: it ran for longer than replicate_timeout="

_TROUBLE_NAMES = (
    *("ENOSPC", "EDQUOT", "EROFS", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN", "ENOLCK", "EIO", "EREMOTEIO", "ESTALE"),
    *("ETIMEDOUT", "ENOTCONN", "ESHUTDOWN", "EHOSTDOWN", "EHOSTUNREACH", "ENETDOWN", "ENETUNREACH", "ECOMM"),
)
_MACHINE_TROUBLE = {number for number, name in errno.errorcode.items() if name in _TROUBLE_NAMES}
_MOST_HEARD, _MOST_KINDS = 1000, 10  # of one call's warnings

#: A replicate and the name of a method.
Call = tuple[int, str]


@dataclass
class Probe:
    """What a trial learns of a call, beyond its result."""

    uses_globals: bool = False
    #: How the study understood the return value.
    reading: Any = None
    truth: dict[str, Floats] = field(default_factory=dict)


class Outcome(NamedTuple):
    #: A packed row, or the reason why there is none.
    value: Any
    warnings: tuple[str, ...] = ()
    #: Of the method alone; and on the clock, drawing included.
    cpu_seconds: float = 0.0
    seconds: float = 0.0
    #: Whether it is a failure that another machine might not have, as a missing file.
    is_doubtful: bool = False
    probe: Probe | None = None

    @property
    def failure(self) -> str | None:
        return self.value if isinstance(self.value, str) else None


def was_cut_short(reason: str | None) -> bool:
    """Whether making the call again might hang or end the process."""
    return (reason or "").removeprefix(DRAWING_FAILED).startswith((KILLED, TIMED_OUT))


def machine_trouble(error: BaseException | None) -> OSError | None:
    """The cause, if it says nothing about the code that met it. Libraries often wrap it in an error of their own."""
    for _ in range(10):
        if error is None or (isinstance(error, OSError) and error.errno in _MACHINE_TROUBLE):
            return error
        error = error.__cause__ or error.__context__
    return None


def failure_reason(error: BaseException) -> str:
    return f"{WRONG_RETURN}{error}" if isinstance(error, ContractError) else describe_error(error)


def failed(error: BaseException, prefix: str = "") -> Outcome:
    """Trouble with the machine, and a lack of memory, are raised for the supervisor to judge."""
    if trouble := machine_trouble(error):
        raise trouble
    if isinstance(error, MemoryError):
        raise error
    return Outcome(prefix + failure_reason(error), is_doubtful=isinstance(error, OSError | ImportError))


def outcomes(scenario: Scenario, calls: Sequence[Call], gauge: Gauge, probing: bool = False) -> Iterator[Outcome]:
    """One per call. Calls in a row with one replicate share its sample."""
    with surroundings() as heard:
        filters, drawn = list(warnings.filters), None
        for index, (replicate, name) in enumerate(calls):
            began = gauge.wall()
            if drawn is None or drawn.replicate != replicate:
                gauge.point_at(index, DRAWING)
                drawn = _draw(scenario, replicate, probing)
                drawn.warnings = _take(heard, filters, DRAWING_FAILED) if heard or warnings.filters != filters else ()
            gauge.point_at(index, APPLYING)
            cpu = gauge.cpu()
            outcome = drawn.failure or _apply(scenario, name, drawn, probing)
            cpu = gauge.cpu() - cpu
            gauge.point_at(index, IDLE)
            said = drawn.warnings + (_take(heard, filters) if heard or warnings.filters != filters else ())
            yield Outcome(outcome.value, said, cpu, gauge.wall() - began, outcome.is_doubtful, outcome.probe)


@dataclass(slots=True)
class _Drawn:
    replicate: int
    sample: Any = None
    truth: dict[str, Floats] = field(default_factory=dict)
    failure: Outcome | None = None
    warnings: tuple[str, ...] = ()
    uses_globals: bool = False


def _draw(scenario: Scenario, replicate: int, probing: bool) -> _Drawn:
    drawn = _Drawn(replicate)
    before = seeded_position(scenario, replicate) if probing else ()
    try:
        with np.errstate():  # what the code sets here must not reach the next call
            drawn.sample = scenario.sample(replicate)
            drawn.truth = scenario.own_truth(drawn.sample)
    except (Exception, SystemExit) as error:
        drawn.failure = failed(error, DRAWING_FAILED)
    drawn.uses_globals = probing and bool(generators.moved_since(before))
    return drawn


def _apply(scenario: Scenario, name: str, drawn: _Drawn, probing: bool) -> Outcome:
    study, layout = scenario.study, scenario.layout
    probe = Probe(truth=drawn.truth) if probing else None
    before = seeded_position(scenario, drawn.replicate, name) if probing else ()
    try:
        with np.errstate():
            result = scenario.result(name, drawn.sample, drawn.replicate)
        if probe is not None:
            probe.reading = study.read(result, layout)
        outcome = Outcome(layout.pack({**study.arrays(result, layout), **drawn.truth}))
    except (Exception, SystemExit) as error:
        outcome = failed(error)
    if probe is None:
        return outcome
    probe.uses_globals = drawn.uses_globals or bool(generators.moved_since(before))
    return outcome._replace(probe=probe)


def seeded_position(scenario: Scenario, replicate: int, method: str | None = None) -> tuple[int, ...]:
    """Where the global generators will stand after a call that leaves them alone."""
    scenario.seed_globals(replicate, method)
    return generators.position()


def _take(heard: list[str], filters: list[Any], prefix: str = "") -> tuple[str, ...]:
    """A call's warnings, one of each kind. Filters that it set must not silence the next."""
    if warnings.filters != filters:
        warnings.resetwarnings()
        warnings.filters.extend(filters)  # type: ignore[attr-defined]
    kinds = {kind_of(message): prefix + message for message in reversed(heard[:_MOST_HEARD])}
    heard.clear()
    return tuple(sorted(kinds.values())[:_MOST_KINDS])
