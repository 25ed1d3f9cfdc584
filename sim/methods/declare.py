"""What a shipped method declares about itself, and how any method receives its arguments."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Declaration:
    #: The kind of data it takes; a design names the kind it draws.
    model: str
    #: Raised whenever the method's numbers change, so that a store never mixes two.
    revision: int
    #: The kind of study its result suits.
    study: str = "coverage"
    #: Raises InputError for settings it cannot use. It takes any of the method's arguments by name.
    check: Callable[..., Any] | None = None


def method(declaration: Declaration) -> Callable[[Function], Function]:
    def declare(function: Function) -> Function:
        function.declaration = declaration  # type: ignore[attr-defined]
        return function

    return declare


def declaration_of(function: Any) -> Declaration | None:
    """None for a user's function, even one that wraps a shipped method and copied its attributes."""
    return None if hasattr(function, "__wrapped__") else getattr(function, "declaration", None)


def wanted(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those offered arguments that the function names. An offer of None leaves its default in place."""
    parameters = inspect.signature(function).parameters
    return {
        name: value
        for name, value in offered.items()
        if name in parameters and (value is not None or parameters[name].default is inspect.Parameter.empty)
    }
