"""From a design's config to a `Design`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.trees import Tree, as_json
from sim.designs.contract import Design
from sim.usercode.arguments import bound_keywords, check_arguments, without_defaults
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import state_digest
from sim.usercode.imports import activate
from sim.usercode.values import as_given
from sim.wording import describe_error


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
    """A design object with other settings. It is built anew, if building it from its own attributes gives it back."""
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
    """A design written as a plain function of n and rng. Its truth is a value or another function."""

    draw: Callable[..., Any]
    arguments: dict[str, Any]
    true_value: Any
    truth_arguments: dict[str, Any]
    takes_rng: bool

    def sample(self, n: int, rng: np.random.Generator) -> Any:
        return self.draw(n=n, rng=rng, **self.arguments) if self.takes_rng else self.draw(n=n, **self.arguments)

    def truth(self, grid: Floats) -> Any:
        if callable(self.true_value):
            return self.true_value(grid, **self.truth_arguments)
        return self.true_value


class _FunctionDesignWithOwnTruths(FunctionDesign):
    def truth(self, grid: Floats, sample: Any) -> Any:  # type: ignore[override]
        return self.true_value(grid, sample=sample, **self.truth_arguments)


def _bind_function(name: Any, config: Tree, grid: Any, finder: Finder) -> Design:
    draw, truth, truth_config, names = finder.find(name, "design"), config.pop("truth", None), {}, [name]
    if as_json(truth) is None:
        raise InputError("a design that is a function needs design.truth: a number, a list or {_target_: function}")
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
    offered = {"n": None} | ({"rng": None} if "rng" in inspect.signature(draw).parameters else {})
    check_arguments(draw, offered | arguments, "design")
    for_truth, per_sample = {}, False
    if callable(truth):
        takes = inspect.signature(truth).parameters
        for_truth = {key: value for key, value in (bound | arguments).items() if key in list(takes)[1:]}
        for_truth = {key: value for key, value in for_truth.items() if key not in bound_keywords(truth)}
        for_truth |= as_given(without_defaults(truth, truth_config), finder, "design.truth")
        per_sample = "sample" in takes.keys() - for_truth.keys()
        supplied = dict.fromkeys([*list(takes)[:1], *["sample"] * per_sample])
        check_arguments(truth, supplied | for_truth, "design.truth")
    kind = _FunctionDesignWithOwnTruths if per_sample else FunctionDesign
    revision = finder.revision("design", names, lambda draw, truth=None: [draw, truth if callable(truth) else None])
    projects = [finder.project_of(own, "design") for own in names]
    design = kind(draw, arguments, truth, for_truth, "rng" in offered)
    found = Design.of(design, revision, grid, projects[0])
    return replace(found, truth_project=projects[-1], has_fixed_truth=isinstance(truth, int | float))
