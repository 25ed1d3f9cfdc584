"""From a design's config to a `Design`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.plan import STREAM
from sim.config.trees import Tree, as_json
from sim.designs.contract import Design
from sim.designs.truth_call import TruthCall, arguments_of
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.usercode.arguments import bound_keywords, check_arguments, without_defaults
from sim.usercode.descriptions import description_of
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import state_digest
from sim.usercode.imports import activate
from sim.usercode.values import as_given, name_of
from sim.vectorising import VECTORISED, marking_of
from sim.wording import describe_error

#: R copies what a function changes, so only code with one of these can pass something on to the truth.
_LASTING_IN_R = re.compile(r"<<-|<environment>|\b(assign|list2env|options|globalenv|GlobalEnv|setenv)\b")


def bind_design(config: Tree, grid: Any, n: int, finder: Finder) -> Design:
    target = finder.find(config.get("_target_"), "design")
    design = _bind(target, config, grid, n, finder)
    draw = design.given.draw if design.is_function else design.given.sample
    marking = marking_of(draw, config.get(VECTORISED), "design")
    if marking and "size" not in inspect.signature(draw).parameters:
        raise InputError("a vectorised design must take the number of replicates as its argument size")
    if marking and design.is_function and "size" in design.given.arguments | bound_keywords(draw):
        raise InputError("a vectorised design cannot have its own size, because that is the number of replicates")
    if not marking and marking_of(getattr(design.given, "true_value", getattr(design.given, "truth", None))):
        raise InputError(
            "the truth is vectorised, but the design is not. A truth gets its sample as the design draws it"
        )
    description = description_of(target)
    if not description and not design.is_function:  # the target may be a function that builds the design
        description = description_of(design.given)
    return replace(design, vectorised=marking, description=description)


def _bind(target: Any, config: Tree, grid: Any, n: int, finder: Finder) -> Design:
    arguments = {key: value for key, value in config.items() if key not in ("_target_", STREAM, VECTORISED)}
    name = config.get("_target_")
    activate(finder.project_of(name, "design"))
    if not isinstance(target, type) and hasattr(target, "sample"):
        changes = as_given({key: value for key, value in arguments.items() if value is not None}, finder, "design")
        offered = {key: getattr(target, key) for key in _arguments_kept(target)} | changes
        build = partial(_changed, target, changes) if changes else lambda: target
        return _bind_object(name, build, offered | {"n": n}, grid, finder)
    if _draws_samples(target, arguments):
        return _bind_function(
            name, arguments, grid, n, finder, bool(marking_of(target, config.get(VECTORISED), "design"))
        )
    if is_shipped(target):
        built = _built(target, without_defaults(target, as_json(arguments)))
        return Design.of(built, built.revision, grid)
    given = as_given(without_defaults(target, arguments), finder, "design")
    return _bind_object(name, lambda: _built(target, given), arguments_of(target, given, n), grid, finder)


def _arguments_kept(design: Any) -> list[str]:
    """The arguments of a design's class that the object still has as attributes."""
    try:
        return [name for name in inspect.signature(type(design)).parameters if hasattr(design, name)]
    except ValueError:  # a built-in class, such as SimpleNamespace
        return []


def _bind_object(name: Any, build: Callable[[], Any], offered: dict[str, Any], grid: Any, finder: Finder) -> Design:
    """The digest is taken before the object is built, because building it may change its class."""
    revision = finder.revision("design", [name])
    design = Design.of(build(), revision, grid, finder.project_of(name, "design"))
    truth = getattr(design.given, "truth", None)
    if not callable(truth):
        return design
    call = TruthCall.of(truth, offered, {}, design.has_grid, is_member=True)
    source = call.in_words(f"{type(design.given).__name__}.truth")
    return replace(design, truth_call=call, users_truth_call=call, truth_source=source)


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

    def sample(self, n: int, rng: np.random.Generator, **size: int) -> Any:
        if self.takes_rng:
            return self.draw(n=n, rng=rng, **size, **self.arguments)
        return self.draw(n=n, **size, **self.arguments)


@dataclass(frozen=True, eq=False)
class _WithTruth(FunctionDesign):
    #: A value or a function.
    true_value: Any
    call: TruthCall

    def truth(self, grid: Floats) -> Any:
        return self._called(grid) if callable(self.true_value) else self.true_value

    def _called(self, grid: Floats, sample: Any = None) -> Any:
        if isinstance(self.true_value, RFunction):
            return self.call(self.true_value, grid, sample).in_python(as_array=False)
        return self.call(self.true_value, grid, sample.in_python() if isinstance(sample, RValue) else sample)


class _WithOwnTruths(_WithTruth):
    def truth(self, grid: Floats, sample: Any) -> Any:  # type: ignore[override]
        return self._called(grid, sample)


def _bind_function(name: Any, config: Tree, grid: Any, n: int, finder: Finder, is_vectorised: bool) -> Design:
    draw, truth, truth_config, names = finder.find(name, "design"), config.pop("truth", None), {}, [name]
    if isinstance(truth, dict) and "_target_" in truth:
        truth_config = {key: value for key, value in truth.items() if key not in ("_target_", VECTORISED)}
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
    if (
        not is_vectorised
        and "size" in takes.keys() - {*arguments, *bound}
        and takes["size"].default is takes["size"].empty
    ):
        raise InputError(
            "design needs the argument size: set it in its config. If that is the number of replicates, "
            f"mark it with @sim.vectorised or {VECTORISED}: true"
        )
    supplied = {"n"} | takes.keys() & ({"rng", "size"} if is_vectorised else {"rng"})
    check_arguments(draw, dict.fromkeys(supplied) | arguments, "design")
    design, call, source = FunctionDesign(draw, arguments, "rng" in takes), None, "design.truth"
    if callable(truth):
        own = as_given(without_defaults(truth, truth_config), finder, "design.truth")
        call = TruthCall.of(truth, arguments_of(draw, arguments, n), own, has_grid=grid is not None)
        kind = _WithTruth if call.sample_name is None else _WithOwnTruths
        design = kind(draw, arguments, design.takes_rng, truth, call)
        source = call.in_words(name_of(truth).replace("<lambda>", "truth"))
    elif truth is not None:
        design = _WithTruth(draw, arguments, design.takes_rng, truth, TruthCall())
    projects = [finder.project_of(own, "design") for own in names]
    found = replace(
        Design.of(design, finder.revision("design", names, _both), grid, projects[0]),
        truth_project=projects[-1],
        truth_call=TruthCall(sample_name="sample" if isinstance(design, _WithOwnTruths) else None),
        users_truth_call=call,
        truth_source=source,
        is_function=True,
    )
    if isinstance(truth, RFunction) and not found.takes_sample:
        has_state = isinstance(draw, RFunction) and bool(_LASTING_IN_R.search(draw.code))
        return replace(found, has_fixed_truth=not has_state, has_hidden_state=has_state)
    is_fixed = isinstance(truth, int | float | None) or (isinstance(draw, RFunction) and not callable(truth))
    return replace(found, has_fixed_truth=is_fixed)


def _both(draw: Callable[..., Any], truth: Any = None) -> list[Any]:
    """What the digest of a design that is a function covers."""
    return [draw, truth if callable(truth) else None]
