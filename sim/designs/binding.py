"""From a design's config to an object with `sample(n, rng)` and `truth(grid)`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators._types import Floats
from estimators.errors import InputError
from sim.config.fingerprint import fingerprint
from sim.config.targets import Targets
from sim.config.trees import Tree
from sim.methods.declare import wanted
from sim.wording import describe_error, unknown


def bind_design(config: Tree, targets: Targets) -> tuple[Any, int | str]:
    """The design, and its revision: a number for a shipped one, else a digest of its source."""
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    target = targets.find(config.get("_target_"), "design")
    if not isinstance(target, type) and hasattr(target, "sample"):
        design = target
    elif "rng" in inspect.signature(target).parameters:
        return _bind_function(target, arguments, targets)
    else:
        arguments = without_defaults(target, arguments)
        check_arguments(target, arguments, "design")
        try:
            design = target(**arguments)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the design could not be built: {describe_error(error)}") from None
    if not (hasattr(design, "sample") and hasattr(design, "truth")):
        raise InputError("a design needs sample(n, rng) and truth(grid), or is a function of n and rng")
    shipped = isinstance(target, type) and target.__module__.startswith("sim.designs.")
    return design, design.revision if shipped else fingerprint(target)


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


@dataclass(frozen=True, eq=False)
class FunctionDesign:
    """A design written as a plain function of n and rng. Its truth is a value or another function."""

    draw: Callable[..., Any]
    arguments: dict[str, Any]
    true_value: Any

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        return self.draw(n=n, rng=rng, **self.arguments)

    def truth(self, grid: Floats) -> Any:
        if callable(self.true_value):
            return self.true_value(grid, **wanted(self.true_value, self.arguments))
        return self.true_value


def _bind_function(draw: Callable[..., Any], arguments: Tree, targets: Targets) -> tuple[FunctionDesign, str]:
    truth = arguments.pop("truth", None)
    if truth is None:
        raise InputError("a design that is a function needs design.truth: a number, a list or {_target_: function}")
    if isinstance(truth, dict):
        truth = targets.find(truth.get("_target_"), "design.truth")
    arguments = without_defaults(draw, arguments)
    check_arguments(draw, {"n": None, "rng": None, **arguments}, "design")
    return FunctionDesign(draw, arguments, truth), fingerprint([draw, truth if callable(truth) else None])
