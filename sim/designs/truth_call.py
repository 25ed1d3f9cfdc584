"""How a truth function is called. It gets its arguments by name, but it may take the grid first, under any name."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import Parameter
from typing import Any, Self

import numpy as np

from estimators.common.types import Floats
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.usercode.arguments import bound_keywords, check_arguments
from sim.usercode.values import in_short


@dataclass(frozen=True, eq=False)
class TruthCall:
    #: The names under which it takes the grid and the sample, if it takes them.
    grid_name: str | None = "grid"
    sample_name: str | None = None
    #: Whether the grid is its first argument, which is then passed by position.
    is_grid_first: bool = True
    arguments: dict[str, Any] = field(default_factory=dict)
    #: An argument of the design that is its first argument, although the study has a grid that it does not take.
    in_place_of_grid: str | None = None

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        offered: Mapping[str, Any],
        own: Mapping[str, Any],
        has_grid: bool,
        is_member: bool = False,
    ) -> Self:
        """`offered` has n and the design's arguments, and `own` has the truth's own config.

        In a class, whose truth `is_member`, a second argument that is not offered gets the sample.
        """
        try:
            parameters = dict(inspect.signature(function).parameters)
        except (TypeError, ValueError):  # a built-in
            return cls("x")
        is_r, bound = isinstance(function, RFunction), bound_keywords(function)
        names = [name for name, one in parameters.items() if one.kind is not Parameter.VAR_KEYWORD]
        names = [name for name in names if name not in bound and not (is_r and name == "rng")]
        known = {*offered, *own, "sample"}
        if is_member and has_grid and names[:1] not in (["n"], ["sample"]):  # it has its settings in `self`
            known.difference_update(names[:1])
        grid_name = _grid_name([parameters[name] for name in names], known, has_grid, is_r)
        sample_name = "sample" if "sample" in names and "sample" not in (*offered, *own) else None
        if is_member and len(names) > 1 and names[1] not in (*known, grid_name) and _is_required(parameters[names[1]]):
            sample_name = names[1]
        arguments = {name: offered[name] for name in names if name in offered and name != grid_name}
        arguments = {name: value for name, value in arguments.items() if value is not Parameter.empty} | dict(own)
        if not is_r:
            arguments = {name: _in_python(value) for name, value in arguments.items()}
        supplied = [name for name in (grid_name, sample_name) if name is not None]
        if is_r:
            supplied.append("rng")
        choices = [name for name, value in offered.items() if value is not Parameter.empty]
        check_arguments(function, dict.fromkeys(supplied) | arguments, "design.truth", [*choices, "grid", "sample"])
        is_first = names[:1] == [grid_name] and parameters[names[0]].kind is not Parameter.KEYWORD_ONLY
        is_doubtful = has_grid and not is_r and grid_name is None and bool(names) and names[0] in offered
        return cls(grid_name, sample_name, is_first, arguments, names[0] if is_doubtful else None)

    def __call__(self, function: Callable[..., Any], grid: Floats, sample: Any = None) -> Any:
        arguments = dict(self.arguments)
        if self.sample_name is not None:
            arguments[self.sample_name] = sample
        if isinstance(function, RFunction):
            arguments["rng"] = np.random.default_rng(0)
        if self.is_grid_first:
            return function(grid, **arguments)
        if self.grid_name is not None:
            arguments[self.grid_name] = grid
        return function(**arguments)

    def in_words(self, name: str) -> str:
        """The call, such as truth(grid, delta=0.5)."""
        shown = []
        if self.grid_name is not None:
            shown.append("grid" if self.grid_name == "grid" else f"{self.grid_name}=grid")
        if self.sample_name is not None:
            shown.append("sample" if self.sample_name == "sample" else f"{self.sample_name}=sample")
        shown += (f"{key}={in_short(_in_python(value))}" for key, value in self.arguments.items())
        return f"{name}({', '.join(shown)})"


def _grid_name(parameters: list[Parameter], known: set[str], has_grid: bool, is_r: bool) -> str | None:
    if not parameters:
        return None
    first = parameters[0]
    if "grid" not in known and any(one.name == "grid" for one in parameters):
        return "grid"
    if first.name == "grid" and has_grid and not is_r:
        return "grid"
    if first.name in known or (first.kind is Parameter.KEYWORD_ONLY and not is_r):
        return None
    return first.name if has_grid or first.default is Parameter.empty else None


def _in_python(value: Any) -> Any:
    return value.in_python(as_array=False) if isinstance(value, RValue) else value


def _is_required(parameter: Parameter) -> bool:
    return parameter.kind is Parameter.POSITIONAL_OR_KEYWORD and parameter.default is Parameter.empty


def arguments_of(make: Callable[..., Any], given: Mapping[str, Any], n: int) -> dict[str, Any]:
    """What a design's function or class gets, including its defaults.

    covsim knows an R function's default only if it is a constant. Any other is `Parameter.empty` here.
    """
    found = {}
    for name, parameter in inspect.signature(make).parameters.items():
        if name != "rng" and parameter.default is not Parameter.empty:
            is_unknown = isinstance(make, RFunction) and parameter.default is None
            found[name] = Parameter.empty if is_unknown else parameter.default
    return found | bound_keywords(make) | dict(given) | {"n": n}
