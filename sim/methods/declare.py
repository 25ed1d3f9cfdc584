"""What a shipped method declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Weakness:
    """Where a method is known to miss too often; docs/findings.md has the evidence. `fit` warns of it."""

    where: Literal["everywhere", "ends", "curved"]
    reason: str


SMOOTHING_BIAS = Weakness("curved", "it ignores the bias of smoothing, and the data show that bias there")
AT_THE_ENDS = Weakness("ends", "it misses far too often near the first and last inspection times")


@dataclass(frozen=True)
class Declaration:
    #: The kind of data it takes; a design names the kind it draws.
    model: str
    #: Raised whenever the method's numbers change, so that a store never mixes two.
    revision: int
    #: The kind of study its result suits.
    study: str = "coverage"
    #: Raises InputError for settings it cannot use. It takes any of the method's arguments by name,
    #: with a `Design` as `design`.
    check: Callable[..., Any] | None = None
    #: By the prefix of the estimand.
    weaknesses: dict[str, Weakness] = field(default_factory=dict)


def method(declaration: Declaration) -> Callable[[Function], Function]:
    def declare(function: Function) -> Function:
        function.declaration = declaration  # type: ignore[attr-defined]
        return function

    return declare


def declaration_of(function: Any) -> Declaration | None:
    """None for a user's function, even one that wraps a shipped method and copied its attributes."""
    return None if hasattr(function, "__wrapped__") else getattr(function, "declaration", None)
