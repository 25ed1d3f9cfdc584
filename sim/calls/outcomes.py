"""The outcome of a call: a row for the store, or a failure with its reason."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from estimators.common.types import Flags, Floats, Ints
from sim.studies.outputs import Outputs, outputs_at, put_outputs

#: How the reasons for failures begin.
DRAWING_FAILED = "drawing the sample: "
SCORE_FAILED = "a score failed: "
WRONG_RETURN = "wrong return value: "
KILLED = "it killed its worker process"
TIMED_OUT = "timed out: it ran for longer than replicate_timeout="

#: The kinds of reply from a child. BATCH carries outcomes, and VERSION names a package that differs from the driver's.
#: DONE says that there are no more outcomes. NO_MEMORY and TROUBLE say why the child cannot continue.
BATCH, VERSION, DONE, NO_MEMORY, TROUBLE = range(5)

#: A replicate and the name of a method.
Call = tuple[int, str]


@dataclass(frozen=True, eq=False)
class Calls(Sequence[Call]):
    """Many calls as arrays. For a vectorised method, a tuple per call would take longer than the call itself."""

    replicates: Ints
    #: The methods' numbers, and their names by number.
    methods: Ints
    names: Mapping[int, str]

    @classmethod
    def of(cls, calls: Sequence[Call]) -> "Calls":
        if isinstance(calls, Calls):
            return calls
        names = list(dict.fromkeys(name for _, name in calls))
        replicates, methods = np.array([(replicate, names.index(name)) for replicate, name in calls]).reshape(-1, 2).T
        return cls(replicates, methods, dict(enumerate(names)))

    def __len__(self) -> int:
        return len(self.replicates)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Calls(self.replicates[index], self.methods[index], self.names)
        return self.replicates.item(index), self.names[self.methods.item(index)]


@dataclass
class Probe:
    """What the checks before a run learn about a call, in addition to its result."""

    #: How the study understood the return value.
    returned: Any = None
    #: Why the labels of the return value do not match, if they do not.
    label_error: str | None = None
    truth: dict[str, Floats] = field(default_factory=dict)
    #: The names of the results that the function returned, if it returns several.
    result_names: tuple[str, ...] = ()
    #: Why the method may not treat the sample as the user means it.
    doubt: str | None = None
    #: By score, why it failed; None if it did not.
    score_errors: dict[str, str | None] = field(default_factory=dict)


class Failure(NamedTuple):
    reason: str
    #: Whether the failure might not occur on another machine, as with a missing file.
    is_doubtful: bool = False


class Outcome(NamedTuple):
    """The outcome of one call."""

    #: A packed row, or the reason why there is none.
    value: Any
    seconds: float = 0.0
    is_doubtful: bool = False
    probe: Probe | None = None
    outputs: Outputs = {}  # noqa: RUF012
    #: Whether the method and all scores succeeded.
    is_flawless: bool = False
    reading: str | None = None

    @property
    def failure(self) -> str | None:
        return self.value if isinstance(self.value, str) else None


@dataclass
class Batch:
    """The outcomes of consecutive calls, as sent between processes.

    `failures` and `warnings` are keyed by a call's index in the batch.
    """

    size: int
    #: A row per call, NaN for a failure; None if there are only failures.
    values: Floats | Sequence[Any] | None = None
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    #: `cpu_seconds` is each method's own CPU time. `seconds` is the batch's wall time, including drawing the samples.
    cpu_seconds: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    probe: Probe | None = None
    #: The first axis of each output indexes the calls.
    outputs: Outputs = field(default_factory=dict)
    #: For each way in which a result was read, the calls of users' methods that completed and were read like that.
    readings: dict[str, Flags] = field(default_factory=dict)

    @classmethod
    def blank(cls, size: int, width: int) -> Self:
        return cls(size, np.full((size, width), np.nan))

    @property
    def rows(self) -> Floats:
        assert isinstance(self.values, np.ndarray)
        return self.values

    def read_as(self, reading: str) -> Flags:
        """The flags of the calls that were read like this. They can be set in place."""
        if reading not in self.readings:
            self.readings[reading] = np.zeros(self.size, bool)
        return self.readings[reading]

    @classmethod
    def failed(cls, failure: Failure) -> Self:
        return cls(1, failures={0: failure})

    def flawed(self) -> set[int]:
        """The calls in which the method or a score has failed."""
        scored_badly = (place for place, said in self.warnings.items() if any(s.startswith(SCORE_FAILED) for s in said))
        return {*self.failures, *scored_badly}

    def part(self, places: Ints) -> "Batch":
        """The outcomes of these calls, with their share of the CPU time."""
        found = Batch(len(places), self.rows[places], outputs=outputs_at(self.outputs, places))
        found.readings = {reading: flags[places] for reading, flags in self.readings.items()}
        found.cpu_seconds = {name: seconds * len(places) / self.size for name, seconds in self.cpu_seconds.items()}
        if self.failures or self.warnings:
            numbered = list(enumerate(places.tolist()))
            found.failures = {k: self.failures[place] for k, place in numbered if place in self.failures}
            found.warnings = {k: self.warnings[place] for k, place in numbered if place in self.warnings}
        return found

    def put(self, places: Ints, other: "Batch") -> None:
        """Insert the outcomes of calls that have none yet."""
        self.rows[places] = other.rows
        self.failures |= {int(places[k]): failure for k, failure in other.failures.items()}
        self.warnings |= {int(places[k]): said for k, said in other.warnings.items()}
        for reading, flags in other.readings.items():
            self.read_as(reading)[places] = flags
        for name, seconds in other.cpu_seconds.items():
            self.cpu_seconds[name] = self.cpu_seconds.get(name, 0) + seconds
        put_outputs(self.outputs, (self.size,), places, other.outputs)

    def take_instead(self, place: int, single: "Batch") -> None:
        """Replace the outcome of one call, but keep its time."""
        self.failures.pop(place, None)
        self.warnings.pop(place, None)
        for flags in self.readings.values():
            flags[place] = False
        for values in self.outputs.values():
            values[place] = np.nan
        self.put(np.array([place]), replace(single, cpu_seconds={}))

    def outcomes(self) -> Iterator[Outcome]:
        flawed = self.flawed()
        for index in range(self.size):
            reason, is_doubtful = self.failures.get(index, (None, False))
            value = self.values[index] if reason is None and self.values is not None else reason
            yield Outcome(
                value,
                self.seconds / self.size,
                is_doubtful,
                self.probe,
                outputs_at(self.outputs, index),
                index not in flawed,
                next((reading for reading, flags in self.readings.items() if flags[index]), None),
            )


def was_cut_short(reason: str | None) -> bool:
    """Whether making the call again might hang or end the process."""
    return (reason or "").removeprefix(DRAWING_FAILED).startswith((KILLED, TIMED_OUT))
