"""What a method may take, stated once. The framework sees only the `Method` made here."""

import copy
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators.common import checks
from estimators.errors import InputError
from sim.config.schema import Settings
from sim.config.trees import Tree, stable_hash
from sim.designs.contract import Design
from sim.methods.declare import Declaration, declaration_of
from sim.methods.shared import SharedWork
from sim.usercode import global_generators
from sim.usercode.arguments import check_arguments, wanted, without_defaults
from sim.usercode.finder import Finder
from sim.usercode.fingerprint import fingerprint

_IMMUTABLE = frozenset((type(None), bool, int, float, str, np.float64, np.int64))


@dataclass(frozen=True, eq=False)
class Method:
    """A method with its arguments. It is made from any callable that takes the sample first.

    By naming them, it also gets `grid`, `level`, `n`, `bootstraps`, `rng`, `kernel`, `bandwidth`,
    `support`, `design`, and the keys of its own config. `sim.studies.returns` says what it may return.
    """

    function: Callable[..., Any]
    arguments: dict[str, Any]
    #: Names its random streams.
    stream: int
    takes_rng: bool
    #: A number for a shipped method, else a digest of its source.
    revision: int | str
    takes_shared: bool = False

    @cached_property
    def is_shipped(self) -> bool:
        return isinstance(self.revision, int)

    @property
    def is_oracle(self) -> bool:
        return "design" in self.arguments

    def __call__(self, sample: Any, rng: np.random.Generator | None, shared: SharedWork) -> Any:
        arguments = self.arguments.copy()
        if self.takes_rng:
            arguments["rng"] = rng
        if self.takes_shared:
            arguments["shared"] = shared
        if not self.is_shipped:  # it may change its arguments in place, and other calls share them
            sample = _own_copy(sample)
            for key in self._changeable:
                arguments[key] = _own_copy(arguments[key])
        return self.function(sample, **arguments)

    @cached_property
    def _changeable(self) -> list[str]:
        return [key for key, value in self.arguments.items() if key != "design" and type(value) not in _IMMUTABLE]


def _own_copy(value: Any) -> Any:
    """Arrays, and tuples and dicts of them, are most samples; a deep copy takes ten times as long."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind in _IMMUTABLE:
        return value
    if kind is tuple and _are_flat_and_apart(value):
        return tuple(map(_own_copy, value))
    if kind is dict and _are_flat_and_apart(value.values()):
        return {key: _own_copy(part) for key, part in value.items()}
    shared = global_generators.numpys()  # a frozen law in a sample keeps drawing from it
    return copy.deepcopy(value, {id(shared): shared})


def _are_flat_and_apart(parts: Iterable[Any]) -> bool:
    """An array that occurs twice must stay one array."""
    seen = set()
    for part in parts:
        if type(part) not in _IMMUTABLE:
            if type(part) is not np.ndarray or part.dtype.hasobject or id(part) in seen:
                return False
            seen.add(id(part))
    return True


def bind_method(name: str, settings: Settings, design: Design, finder: Finder) -> Method:
    own = dict(settings.method[name])
    function = finder.find(own.pop("_target_", None), f"method {name}")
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
        "bandwidth": settings.bandwidth,
        "rng": True,
    }
    declaration = declaration_of(function)
    offered |= {} if declaration is None else {"shared": True}
    available = {key: value for key, value in offered.items() if key != sample_name}
    arguments = wanted(function, available) | without_defaults(function, own)
    check_arguments(function, {sample_name: None, **arguments}, f"method.{name}", offered=list(offered))
    takes_rng = arguments.pop("rng", None) is not None
    if "grid" not in arguments:
        design.refuse_reordering(f"method {name} does not take `grid`, so it cannot know that")
    for key in ("bandwidth", "density_bandwidth"):
        if isinstance(arguments.get(key), list) and len(set(map(repr, arguments[key]))) > 1:
            design.refuse_reordering(f"the list {key} could be in either order")
    if declaration is None:
        return Method(function, arguments, stream, takes_rng, fingerprint(function))
    _check_shipped(name, declaration, arguments, settings.study, design)
    takes_shared = arguments.pop("shared", None) is not None
    return Method(function, arguments, stream, takes_rng, declaration.revision, takes_shared)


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
