"""From a design's config to a `Design`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.trees import Tree, as_json
from sim.designs.contract import Design
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.usercode.arguments import bound_keywords, check_arguments, without_defaults
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import state_digest
from sim.usercode.imports import activate
from sim.usercode.values import as_given
from sim.wording import describe_error

#: R copies what a function changes, so only code with one of these can pass something on to the truth.
_LASTING_IN_R = re.compile(r"<<-|<environment>|\b(assign|list2env|options|globalenv|GlobalEnv|setenv)\b")


def bind_design(config: Tree, grid: Any, finder: Finder) -> Design:
    arguments = {key: value for key, value in config.items() if key != "_target_"}
    name = config.get("_target_")
    target, project = finder.find(name, "design"), finder.project_of(name, "design")
    activate(project)
    if not isinstance(target, type) and hasattr(target, "sample"):
        changes = as_given({key: value for key, value in arguments.items() if value is not None}, finder, "design")
        revision = finder.revision("design", [name])
        return Design.of(_changed(target, changes) if changes else target, revision, grid, project)
    if _draws_samples(target, arguments):
        return _bind_function(name, arguments, grid, finder)
    if is_shipped(target):
        built = _built(target, without_defaults(target, as_json(arguments)))
        return Design.of(built, built.revision, grid)
    revision = finder.revision("design", [name])
    built = _built(target, as_given(without_defaults(target, arguments), finder, "design"))
    return Design.of(built, revision, grid, project)


def is_shipped(target: Any) -> bool:
    return isinstance(target, type) and target.__module__.startswith("sim.designs.")


def _built(make: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    check_arguments(make, arguments, "design")
    try:
        return make(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the design could not be built: {describe_error(error)}") from None


def _changed(design: Any, changes: dict[str, Any]) -> Any:
    """A design object with other settings. This needs a class whose attributes are its arguments."""
    kind = type(design)
    try:
        own = {name: getattr(design, name) for name in inspect.signature(kind).parameters}
        is_known = state_digest(kind(**own)) == state_digest(design)
    except Exception:
        is_known = False
    if not is_known:
        key = next(iter(changes))
        raise InputError(
            f"design.{key} cannot be set, because the design is an object that is already built. Give its class and "
            f"its settings instead, as design={{'_target_': {kind.__name__}, '{key}': …}}"
        )
    return _built(kind, own | changes)


def _draws_samples(target: Callable[..., Any], arguments: Tree) -> bool:
    """Whether this is a function of n that draws a sample, and not a class or a function that builds a design."""
    takes = inspect.signature(target).parameters
    return "rng" in takes or (not isinstance(target, type) and "n" in takes and "n" not in arguments)


@dataclass(frozen=True, eq=False)
class FunctionDesign:
    """A design written as a plain function of n and rng."""

    draw: Callable[..., Any]
    arguments: dict[str, Any]
    takes_rng: bool

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        return self.draw(n=n, rng=rng, **self.arguments) if self.takes_rng else self.draw(n=n, **self.arguments)


@dataclass(frozen=True, eq=False)
class _WithTruth(FunctionDesign):
    #: A value or a function.
    true_value: Any
    truth_arguments: dict[str, Any]
    #: The name under which that function takes the grid, if it takes it.
    grid_name: str | None

    def truth(self, grid: Floats) -> Any:
        return self._called(grid) if callable(self.true_value) else self.true_value

    def _called(self, grid: Floats, **sample: Any) -> Any:
        if isinstance(self.true_value, RFunction):
            arguments = ({self.grid_name: grid} if self.grid_name else {}) | sample | self.truth_arguments
            return self.true_value(rng=np.random.default_rng(0), **arguments).in_python(as_array=False)
        sample = {key: own.in_python() if isinstance(own, RValue) else own for key, own in sample.items()}
        return self.true_value(*[grid] * bool(self.grid_name), **sample, **self.truth_arguments)


class _WithOwnTruths(_WithTruth):
    def truth(self, grid: Floats, sample: Any) -> Any:  # type: ignore[override]
        return self._called(grid, sample=sample)


def _bind_function(name: Any, config: Tree, grid: Any, finder: Finder) -> Design:
    draw, truth, truth_config, names = finder.find(name, "design"), config.pop("truth", None), {}, [name]
    if isinstance(truth, dict) and "_target_" in truth:
        truth_config = {key: value for key, value in truth.items() if key != "_target_"}
        names.append(truth["_target_"])
        truth = finder.find(truth["_target_"], "design.truth")
    else:
        given, truth = truth, as_given(truth, finder, "design.truth")
        names += [given] if callable(truth) else []
    arguments, bound = as_given(without_defaults(draw, config), finder, "design"), bound_keywords(draw)
    for key in {"n", "rng"} & {*arguments, *bound}:
        raise InputError(f"the design cannot have its own {key}, because the study gives it that for every sample")
    takes = inspect.signature(draw).parameters
    if "n" not in takes and not any(own.kind is own.VAR_KEYWORD for own in takes.values()):
        raise InputError("a design that is a function must take the sample size as its argument n")
    check_arguments(draw, dict.fromkeys(["n", *["rng"] * ("rng" in takes)]) | arguments, "design")
    design = FunctionDesign(draw, arguments, "rng" in takes)
    if callable(truth):
        own = as_given(without_defaults(truth, truth_config), finder, "design.truth")
        design = _with_true_function(design, truth, own, has_grid=grid is not None)
    elif truth is not None:
        design = _WithTruth(draw, arguments, design.takes_rng, truth, {}, None)
    revision = finder.revision("design", names, lambda draw, truth=None: [draw, truth if callable(truth) else None])
    projects = [finder.project_of(own, "design") for own in names]
    found = replace(Design.of(design, revision, grid, projects[0]), truth_project=projects[-1])
    if isinstance(truth, RFunction) and not found.takes_sample:
        has_state = isinstance(draw, RFunction) and bool(_LASTING_IN_R.search(draw.code))
        return replace(found, has_fixed_truth=not has_state, has_hidden_state=has_state)
    is_fixed = isinstance(truth, int | float | None) or (isinstance(draw, RFunction) and not callable(truth))
    return replace(found, has_fixed_truth=is_fixed)


def _with_true_function(design: FunctionDesign, truth: Callable[..., Any], own: Tree, has_grid: bool) -> _WithTruth:
    """It gets the grid first, and then whichever of `sample` and the design's keys it names.

    In R, and where the study has no grid, the first argument can be one of those too.
    """
    offered, is_r = bound_keywords(design.draw) | design.arguments, isinstance(truth, RFunction)
    takes = [name for name in inspect.signature(truth).parameters if not is_r or name not in ("rng", "_others")]
    is_named = not takes or ((is_r or not has_grid) and takes[0] in (*offered, *own, "sample"))
    if is_r and takes[:1] == ["n"]:
        raise InputError("design.truth cannot take n. Take `sample`, and use its size")
    grid_name, others = (None, takes) if is_named else (takes[0], takes[1:])
    arguments = {
        key: value for key, value in offered.items() if key in others and key not in bound_keywords(truth)
    } | own
    per_sample = "sample" in others and "sample" not in arguments
    supplied = filter(None, (grid_name, "sample" * per_sample, "rng" * is_r))
    check_arguments(truth, dict.fromkeys(supplied) | arguments, "design.truth")
    kind = _WithOwnTruths if per_sample else _WithTruth
    return kind(design.draw, design.arguments, design.takes_rng, truth, arguments, grid_name)
