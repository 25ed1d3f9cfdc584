"""Passing config keys to a function by the names of its parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from estimators.errors import InputError
from sim.config.trees import Tree
from sim.wording import unknown


def wanted(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those offered arguments that the function names. An offer of None leaves its default in place."""
    parameters = inspect.signature(function).parameters
    return {
        name: value
        for name, value in offered.items()
        if name in parameters and (value is not None or parameters[name].default is inspect.Parameter.empty)
    }


def without_defaults(function: Callable[..., Any], config: Tree) -> Tree:
    """null means the argument's default, as a store takes it to be the same as leaving the key out."""
    optional = {name for name, p in inspect.signature(function).parameters.items() if p.default is not p.empty}
    return {key: value for key, value in config.items() if value is not None or key not in optional}


def check_arguments(
    function: Callable[..., Any], arguments: Mapping[str, Any], key: str, offered: Sequence[str] = ()
) -> None:
    """Refuse config keys that the function does not take, and required arguments that nothing supplies."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for name in arguments.keys() - {p.name for p in parameters}:
            raise unknown("key", f"{key}.{name}", [f"{key}.{p.name}" for p in named])
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in arguments:
            hint = f", or use one of the names {', '.join(offered)}" if offered else ""
            raise InputError(f"{key} needs the argument {parameter.name}: set it in its config{hint}")
