"""From a design's config to a `Design`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.trees import Tree
from sim.designs.contract import Design
from sim.usercode.arguments import check_arguments, wanted, without_defaults
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import fingerprint
from sim.wording import describe_error


def bind_design(config: Tree, grid: Any, finder: Finder) -> Design:
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    target = finder.find(config.get("_target_"), "design")
    if not isinstance(target, type) and hasattr(target, "sample"):
        return Design.of(target, fingerprint(target), grid)
    if _draws_samples(target, arguments):
        return _bind_function(target, arguments, grid, finder)
    arguments = without_defaults(target, arguments)
    check_arguments(target, arguments, "design")
    try:
        built = target(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the design could not be built: {describe_error(error)}") from None
    shipped = isinstance(target, type) and target.__module__.startswith("sim.designs.")
    return Design.of(built, built.revision if shipped else fingerprint(target), grid)


def _draws_samples(target: Callable[..., Any], arguments: Tree) -> bool:
    """Whether this is a function of n that draws a sample, and not a class or a function that builds a design."""
    takes = inspect.signature(target).parameters
    return "rng" in takes or (not isinstance(target, type) and "n" in takes and "n" not in arguments)


@dataclass(frozen=True, eq=False)
class FunctionDesign:
    """A design written as a plain function of n and rng. Its truth is a value or another function."""

    draw: Callable[..., Any]
    arguments: dict[str, Any]
    true_value: Any
    takes_rng: bool

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        return self.draw(n=n, rng=rng, **self.arguments) if self.takes_rng else self.draw(n=n, **self.arguments)

    def truth(self, grid: Floats) -> Any:
        if callable(self.true_value):
            return self.true_value(grid, **wanted(self.true_value, self.arguments))
        return self.true_value


class _FunctionDesignWithOwnTruths(FunctionDesign):
    def truth(self, grid: Floats, sample: Any) -> Any:  # type: ignore[override]
        return self.true_value(grid, sample=sample, **wanted(self.true_value, self.arguments))


def _bind_function(draw: Callable[..., Any], arguments: Tree, grid: Any, finder: Finder) -> Design:
    truth = arguments.pop("truth", None)
    if truth is None:
        raise InputError("a design that is a function needs design.truth: a number, a list or {_target_: function}")
    if isinstance(truth, dict) and "_target_" in truth:
        truth = finder.find(truth["_target_"], "design.truth")
    arguments = without_defaults(draw, arguments)
    offered = {"n": None} | ({"rng": None} if "rng" in inspect.signature(draw).parameters else {})
    check_arguments(draw, offered | arguments, "design")
    per_sample = callable(truth) and "sample" in inspect.signature(truth).parameters.keys() - arguments.keys()
    kind = _FunctionDesignWithOwnTruths if per_sample else FunctionDesign
    revision = fingerprint([draw, truth if callable(truth) else None])
    return Design.of(kind(draw, arguments, truth, "rng" in offered), revision, grid, (draw, truth))
