"""What a shipped method declares about itself."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, Literal, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Weakness:
    """Where a method is known to miss too often; docs/findings.md has the evidence. `fit` warns of it."""

    where: Literal["everywhere", "ends", "curved"]
    reason: str


SMOOTHING_BIAS = Weakness("curved", "it ignores the bias of smoothing, and the data show such a bias at these times")
AT_THE_ENDS = Weakness("ends", "its intervals miss far too often near the first and last inspection times")


class Role(IntEnum):
    """`covsim check` runs a model's methods that have a role, in this order."""

    DEFAULT = auto()
    RIVAL = auto()
    #: The default method if the user gives a bandwidth or a kernel.
    DEFAULT_SMOOTHER = auto()


@dataclass(frozen=True)
class ForFit:
    """What `covsim fit` needs to know to apply a method to a user's data."""

    #: Whether it builds on the SMLE. It is then given the bandwidth, kernel and support that `fit` has chosen.
    smooths: bool = False
    resamples: bool = False
    #: Whether it always gives a simultaneous band. Others do if their config sets `simultaneous`.
    is_band: bool = False
    #: Whether it takes `curves`, a list of covariates, and returns the k-th one's interval as `curve{k}_`.
    gives_curves: bool = False
    #: The known weaknesses, by the prefix of the estimand.
    weaknesses: Mapping[str, Weakness] = field(default_factory=dict)
    #: The roles, by the name of a file in conf/method. Several files can use the same function.
    roles: Mapping[str, Role] = field(default_factory=dict)


@dataclass(frozen=True)
class Unchanged:
    """An earlier revision that gave the same numbers on some samples. Stores of those samples still resume."""

    revision: int
    on: Callable[[Any], bool]
    #: Describes the samples on which the numbers have changed, such as "samples with ties".
    other_samples: str


@dataclass(frozen=True)
class Declaration:
    #: The kind of data it takes; a design names the kind it draws.
    model: str
    #: Increase this whenever the method's numbers change, so that a store never mixes results of two revisions.
    revision: int
    #: None if it is for studies only.
    for_fit: ForFit | None = None
    #: The kind of study its result suits.
    study: str = "coverage"
    #: Raises InputError for settings it cannot use. It takes any of the method's arguments by name,
    #: with a `Design` as `design`.
    check: Callable[..., Any] | None = None
    unchanged: Unchanged | None = None
    #: The same method for what a design's `sample_stack` gives. Its result has a row per sample, with exactly the
    #: numbers that the method gives for that sample. It is worth having only if the method takes a few microseconds.
    on_stack: Callable[..., Any] | None = None


def method(declaration: Declaration) -> Callable[[Function], Function]:
    def declare(function: Function) -> Function:
        function.declaration = declaration  # type: ignore[attr-defined]
        return function

    return declare


def building_on(common: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for methods that share their first step, `common`.

    The decorated function receives the result of `common` as its first argument. The resulting method takes the
    arguments of both functions.
    """

    def combine(function: Callable[..., Any]) -> Callable[..., Any]:
        firsts = inspect.signature(common).parameters
        _, *seconds = inspect.signature(function).parameters.values()
        only_first = firsts.keys() - {parameter.name for parameter in seconds}
        own = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in seconds if parameter.name not in firsts]
        signature = inspect.Signature([*firsts.values(), *own])

        def combined(*args: Any, **kwargs: Any) -> Any:
            given = dict(zip(signature.parameters, args, strict=False), **kwargs)
            start = common(**{name: value for name, value in given.items() if name in firsts})
            return function(start, **{name: value for name, value in given.items() if name not in only_first})

        combined.__signature__ = signature  # type: ignore[attr-defined]
        for name in ("__module__", "__name__", "__qualname__", "__doc__"):  # workers find it by these
            setattr(combined, name, getattr(function, name))
        return combined

    return combine


def declaration_of(function: Any) -> Declaration | None:
    """The declaration of a shipped method. None for a user's function, even if it wraps a shipped method."""
    return None if hasattr(function, "__wrapped__") else getattr(function, "declaration", None)
