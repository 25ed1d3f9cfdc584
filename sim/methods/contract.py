"""The arguments that a method may take. The rest of covsim sees only the `Method` that is made here."""

import copy
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.errors import InputError
from sim.config.schema import Settings
from sim.config.trees import Tree, as_json, plain, spelling, stable_hash
from sim.config.variants import RETURNS
from sim.designs.contract import Design
from sim.methods.declare import Declaration, Unchanged, declaration_of
from sim.methods.shared import SharedWork
from sim.r.function import RFunction
from sim.r.values import RValue
from sim.usercode import global_generators
from sim.usercode.arguments import bound_keywords, check_arguments, wanted, without_defaults
from sim.usercode.descriptions import description_of
from sim.usercode.finder import Finder
from sim.usercode.imports import activate
from sim.usercode.project import Project
from sim.usercode.values import as_given
from sim.vectorising import VECTORISED, marking_of

_IMMUTABLE = frozenset((type(None), bool, int, float, str, np.float64, np.int64))


@dataclass(frozen=True, eq=False)
class Method:
    """A method with its arguments. It is made from any callable that takes the sample first.

    By naming them, it also gets `grid`, `level`, `n`, `bootstraps`, `rng`, `kernel`, `bandwidth`,
    `support`, `design`, the keys of its own config, and `null_value` and `alpha` if the study sets them.
    `sim.calls.reading.returns` says what it may return.
    """

    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: The number that identifies its random streams.
    stream: int
    takes_rng: bool
    #: A number for a shipped method, else a digest of its source.
    revision: int | str
    takes_shared: bool = False
    #: The user's files that it may import from.
    project: Project | None = None
    #: The function's own defaults for the study's keys, where the study has another value.
    replaced_defaults: dict[str, Any] = field(default_factory=dict)
    #: Whether it takes stacks; see `marking_of`.
    vectorised: bool | int = False
    #: If the function returns several results, the name of this method's. Methods with the same `call_key` share a
    #: call.
    returned_as: str | None = None
    call_key: str = ""
    description: str = ""

    @cached_property
    def is_shipped(self) -> bool:
        return isinstance(self.revision, int)

    @cached_property
    def is_users_python(self) -> bool:
        return not self.is_shipped and not self.is_in_r

    @property
    def is_in_r(self) -> bool:
        return isinstance(self.function, RFunction)

    @property
    def unchanged(self) -> Unchanged | None:
        declared = declaration_of(self.function)
        return declared.unchanged if declared else None

    @property
    def on_stack(self) -> Callable[..., Any] | None:
        declared = declaration_of(self.function)
        return declared.on_stack if declared else None

    @property
    def is_oracle(self) -> bool:
        return "design" in self.arguments

    @property
    def level(self) -> float | None:
        """The level that it is given, by the study or by `functools.partial`."""
        return (bound_keywords(self.function) | self.arguments).get("level")

    def __call__(self, sample: Any, rng: np.random.Generator | None, shared: SharedWork) -> Any:
        arguments = self.arguments.copy()
        if self.takes_rng:
            arguments["rng"] = rng
        if self.takes_shared:
            arguments["shared"] = shared
        if isinstance(sample, RValue):
            sample = sample if isinstance(self.function, RFunction) else sample.in_python()
        elif self.is_users_python:  # it may change its arguments in place, and other calls share them
            sample = own_copy(sample)
        if not self.is_shipped:
            activate(self.project)
            for key in self._changeable:
                arguments[key] = own_copy(arguments[key])
        return self.function(sample, **arguments)

    @cached_property
    def _changeable(self) -> list[str]:
        return [key for key, value in self.arguments.items() if key != "design" and type(value) not in _IMMUTABLE]


def own_copy(value: Any) -> Any:
    """Copy a sample. Most are arrays, or tuples or dicts of arrays, for which `deepcopy` is ten times slower."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind in _IMMUTABLE:
        return value
    if kind is tuple and _are_flat_and_apart(value):
        return tuple(map(own_copy, value))
    if kind is dict and _are_flat_and_apart(value.values()):
        return {key: own_copy(part) for key, part in value.items()}
    if isinstance(value, ModuleType):
        return value
    shared = (
        global_generators.numpys(),
        global_generators.pythons(),
    )  # a frozen SciPy distribution keeps drawing from these
    return copy.deepcopy(value, {id(generator): generator for generator in shared})


def _are_flat_and_apart(parts: Iterable[Any]) -> bool:
    """An array that occurs twice must stay one array."""
    seen = set()
    for part in parts:
        if type(part) not in _IMMUTABLE:
            if type(part) is not np.ndarray or part.dtype.hasobject or id(part) in seen:
                return False
            seen.add(id(part))
    return True


def bind_method(name: str, settings: Settings, design: Design, finder: Finder, is_scored: bool = False) -> Method:
    """`is_scored` says that some score takes the whole result."""
    own = dict(settings.method[name])
    target, owner = own.pop("_target_", None), f"method {name}"
    function, returned_as = finder.find(target, owner), own.pop(RETURNS, None)
    marking = marking_of(function, own.pop(VECTORISED, None), f"method.{name}")
    if not callable(function):
        raise InputError(f"method {name}: its _target_ is not a function")
    stream = stable_hash(own.pop("stream", None) or name)
    for key in own.keys() & {"grid", "level", "n", "design", "rng"}:
        raise InputError(f"method.{name}.{key}: {key} belongs to the study, which judges every method by it")
    sample_name = next(iter(inspect.signature(function).parameters), None)
    if sample_name is None:
        raise InputError(f"method {name} must take the sample as its first argument")
    offered = {
        "grid": design.grid,
        "design": design.given,
        "support": design.support,
        "n": settings.n,
        "level": settings.level,
        "bootstraps": settings.bootstraps,
        "kernel": settings.kernel,
        "bandwidth": as_json(settings.bandwidth),
        "rng": True,
    }
    declaration = declaration_of(function)
    offered |= settings.for_tests() if declaration is None else {"shared": True}
    if declaration is None:
        offered["bandwidth"] = as_given(settings.bandwidth, finder, "bandwidth")
        own = as_given(without_defaults(function, own), finder, f"method.{name}")
    else:
        own = without_defaults(function, as_json(own))
    if not np.array_equal(bound_keywords(function).get("grid", design.grid), design.grid):
        raise InputError(f"method {name} is bound to its own grid, but it is judged on the study's. Set grid instead")
    if sample_name in own:
        raise InputError(f"method.{name}.{sample_name} cannot be set, because that argument is the sample")
    arguments = wanted(function, {key: value for key, value in offered.items() if key != sample_name}) | own
    usable = [key for key in offered if not (isinstance(function, RFunction) and key in ("rng", "design"))]
    check_arguments(function, {sample_name: None, **arguments}, f"method.{name}", offered=usable)
    takes_rng = arguments.pop("rng", None) is not None
    if "grid" not in arguments:
        design.refuse_reordering(f"method {name} does not take `grid`, so it cannot know that")
    for key in ("bandwidth", "density_bandwidth"):
        values = plain(arguments.get(key))
        if isinstance(values, list) and len(set(map(repr, values))) > 1:
            design.refuse_reordering(f"the list {key} could be in either order")
    description = description_of(function)
    if declaration is None:
        replaced = _replaced_defaults(function, {key: arguments[key] for key in arguments.keys() - own.keys()})
        revision, project = finder.revision(owner, [target]), finder.project_of(target, owner)
        function = replace(function, returns="both") if is_scored and isinstance(function, RFunction) else function
        found = Method(function, arguments, stream, takes_rng, revision, project=project, replaced_defaults=replaced)
        key = call_key(settings.method[name], stream, project)
        return replace(found, vectorised=marking, returned_as=returned_as, call_key=key, description=description)
    if marking or returned_as:
        raise InputError(f"method {name} is one of covsim's own, so it takes neither {VECTORISED} nor {RETURNS}")
    _check_shipped(name, declaration, arguments, settings.study, design)
    takes_shared = arguments.pop("shared", None) is not None
    return Method(function, arguments, stream, takes_rng, declaration.revision, takes_shared, description=description)


def call_key(config: Tree, stream: int, project: Project | None) -> str:
    """It is the same for two methods only if their functions get the same arguments and run the same code."""
    return f"{spelling(config | {RETURNS: None})} {stream} {id(project)}"


def _replaced_defaults(function: Callable[..., Any], from_study: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    defaults = {key: parameters[key].default for key in ("bootstraps", "level", "n", "alpha") if key in from_study}
    return {key: own for key, own in defaults.items() if checks.is_number(own) and own != from_study[key]}


def _check_shipped(name: str, declaration: Declaration, arguments: Tree, study: str, design: Design) -> None:
    if design.model not in (None, declaration.model):
        raise InputError(f"method {name} is for {declaration.model} data, but the design draws {design.model} data")
    if study != declaration.study:
        raise InputError(f"method {name} is for a {declaration.study} study, but this is a {study} study")
    if arguments.get("support", ()) is None:
        raise InputError(f"method {name} needs a design with a support attribute, (a, b)")
    try:
        checks.bootstraps(arguments.get("bootstraps", 1), design.grid.size)
        if declaration.check is not None:
            declaration.check(**wanted(declaration.check, arguments | {"design": design}))
    except InputError as error:
        raise InputError(f"method {name}: {error}") from None
