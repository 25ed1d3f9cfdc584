"""Passing config keys to a function by the names of its parameters."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from estimators.errors import InputError
from sim.config.trees import Tree
from sim.config.variants import RETURNS
from sim.vectorising import VECTORISED
from sim.wording import unknown


def wanted(function: Callable[..., Any], offered: Mapping[str, Any]) -> dict[str, Any]:
    """The offered arguments that the function has parameters for, except those bound with `functools.partial`.

    An offered value of None is left out if the parameter has a default.
    """
    parameters, bound = inspect.signature(function).parameters, bound_keywords(function)
    return {
        name: value
        for name, value in offered.items()
        if name in parameters.keys() - bound.keys()
        and (value is not None or parameters[name].default is inspect.Parameter.empty)
    }


def bound_keywords(function: Any) -> dict[str, Any]:
    """What `functools.partial` has bound, also under a decorator."""
    if isinstance(function, functools.partial):
        return bound_keywords(function.func) | function.keywords
    return bound_keywords(function.__wrapped__) if hasattr(function, "__wrapped__") else {}


def without_defaults(function: Callable[..., Any], config: Tree) -> Tree:
    """Remove the null values for which the function has a default.

    In YAML and on the command line, null means the argument's default. A None that is given in Python is passed on as a
    value.
    """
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
            choices = [VECTORISED, RETURNS] if name.startswith("_") else [p.name for p in named]
            raise unknown("key", f"{key}.{name}", [f"{key}.{choice}" for choice in choices])
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in arguments:
            hint = f", or use one of the names {', '.join(offered)}" if offered else ""
            raise InputError(f"{key} needs the argument {parameter.name}: set it in its config{hint}")
